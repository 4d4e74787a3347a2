"""Checks for settings that are valid one by one, but probably not what the operator meant."""

import difflib
import os
import resource
from collections.abc import Iterator

from d1_mn.operations.doctor.findings import Finding, problem, warning
from d1_mn.operations.doctor.metacatui import check_metacatui
from d1_mn.protocol.types import AUTHENTICATED_USER, PUBLIC
from d1_mn.settings import Settings

_PREFIX = "D1MN_"
# Read by commands, and not settings of the node.
_CLIENT_VARIABLES = ("token", "source_token", "node", "cert", "key", "traceback")
_LOOPBACK = ("127.", "::1", "localhost")
_HANDLES_A_REQUEST = 2


def check_settings(settings: Settings) -> Iterator[Finding]:
    yield from _misspelt_variables()
    yield from _exposure(settings)
    yield from _federation(settings)
    yield from check_metacatui(settings)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most != resource.RLIM_INFINITY and most <= _HANDLES_A_REQUEST * settings.max_requests_in_flight:
        yield warning(
            f"a process may open only {most} files, too few for {settings.max_requests_in_flight} requests at once",
            "raise the hard limit to 65536: LimitNOFILE in a systemd unit, or --ulimit nofile for Docker",
        )


def _misspelt_variables() -> Iterator[Finding]:
    for variable in sorted(os.environ):
        name = variable.lower().removeprefix(_PREFIX.lower())
        unknown = variable.upper().startswith(_PREFIX) and name not in (*Settings.model_fields, *_CLIENT_VARIABLES)
        if unknown and (nearest := difflib.get_close_matches(name, Settings.model_fields, n=1, cutoff=0.8)):
            yield warning(f"{variable} is not a setting, and is ignored", f"rename it to {_PREFIX}{nearest[0].upper()}")


def _exposure(settings: Settings) -> Iterator[Finding]:
    for subject in sorted({PUBLIC, AUTHENTICATED_USER}.intersection(settings.admins)):
        yield problem(f"admins includes {subject}, so strangers may delete objects", "list particular subjects")
    if any(network.prefixlen == 0 for network in settings.trusted_proxies):
        yield problem(
            "trusted_proxies covers every address, so any client can claim any identity",
            "list only the addresses of your own proxies",
        )
    if settings.host.startswith(_LOOPBACK):
        return
    if not settings.api_url.startswith("https:"):
        yield warning(
            f"the node listens on {settings.host} without TLS, so tokens cross the network in the clear",
            "set tls_cert, or put a TLS proxy in front and set base_url to its https address",
        )
    if not settings.base_url and settings.host in ("0.0.0.0", "::"):
        yield warning(f"the node gives its address as {settings.api_url}", "set base_url to its public address")


def _federation(settings: Settings) -> Iterator[Finding]:
    if not settings.cn_url:
        if settings.accept_replicas:
            yield warning("accept_replicas is on, but no CN can order a replica", "set cn_url")
        return
    if settings.node_id == Settings.model_fields["node_id"].default:
        yield problem(f"node_id is still {settings.node_id}", "set it to the identifier agreed with DataONE")
    if not settings.node_cert:
        yield problem("the CN takes a node without node_cert for anonymous", "set it to the certificate from DataONE")
    if not (settings.tls_cert and settings.client_ca) and not settings.trusted_proxies:
        yield problem(
            "the node cannot see client certificates, so the CN can harvest only public objects",
            "set tls_cert and client_ca, or set trusted_proxies to a proxy that passes certificates on",
        )
