"""Checks of the CN, the node's own public address, and the clock. A stand-alone node calls nobody."""

from collections.abc import AsyncIterator

from cryptography import x509

from d1_mn.auth.certificates import node_subject
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.http import Http
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.federation.registration import standing_of
from d1_mn.node.capabilities import node_document
from d1_mn.operations.doctor.certificates import SERVER_NOTICE_DAYS, validity
from d1_mn.operations.doctor.findings import Finding, fine, problem, warning
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import DataOneError
from d1_mn.settings import ConfigError, Settings

_NOTABLE_SKEW = 5_000
_HARMFUL_SKEW = 60_000


async def check_federation(settings: Settings) -> AsyncIterator[Finding]:
    if not settings.cn_url:
        yield fine("cn_url is not set, so the node stands alone and its clock is not compared")
        return
    try:
        http = Http.as_node(settings)
    except ConfigError:
        yield warning(
            "the CN was not tried, as the node's certificates cannot be used", "mend them, and run this again"
        )
        return
    async with http:
        async for finding in _coordinator(settings, CoordinatingNodeClient(http, settings.cn_url)):
            yield finding
        if settings.base_url:
            yield await _public_address(settings, MemberNodeClient(http, settings.base_url))


async def _coordinator(settings: Settings, cn: CoordinatingNodeClient) -> AsyncIterator[Finding]:
    try:
        asked = now()
        clock = await cn.ping()
        answered = now()
        yield fine(f"the CN at {cn.base_url} answers")
        yield _skew(clock, asked, answered)
        if not settings.node_cert:
            return
        standing = await standing_of(node_document(settings, node_subject(settings)), cn)
    except DataOneError as error:
        untrusted = "CERTIFICATE_VERIFY_FAILED" in error.description
        yield problem(
            f"the CN at {cn.base_url} cannot be used: {error}",
            "set server_ca to the authority of its certificate" if untrusted else "check cn_url, DNS and the firewall",
        )
        return
    for objection in standing.problems:
        cause, _, advice = objection.partition("; ")
        yield problem(cause, advice or "change that setting, then run d1-mn register")
    if not standing.is_registered:
        yield warning(f"{settings.node_id} is not registered", "run d1-mn register")
    elif not standing.is_approved:
        yield warning(f"{settings.node_id} is registered but not yet approved", "ask the CN's operators to approve it")
    elif not standing.problems:
        yield fine(f"{settings.node_id} is registered and approved")


def _skew(clock: Millis | None, asked: Millis, answered: Millis) -> Finding:
    if clock is None:
        return warning("the CN sent no date, so the clock is not compared", "check that this machine runs NTP")
    # The CN's date is cut to the second, and was read at some moment during the call.
    ahead, behind = asked - (clock + 1000), clock - answered
    if (skew := max(ahead, behind)) < _NOTABLE_SKEW:
        return fine("the clock agrees with the CN's")
    return (problem if skew >= _HARMFUL_SKEW else warning)(
        f"the clock is {skew // 1000:,} seconds {'ahead of' if ahead > 0 else 'behind'} the CN's",
        "keep it right with NTP, for example: timedatectl set-ntp true",
    )


async def _public_address(settings: Settings, node: MemberNodeClient) -> Finding:
    try:
        answering = (await node.get_capabilities()).identifier
        certificate = await node.http.server_certificate(node.base_url)
    except DataOneError as error:
        return warning(
            f"{node.base_url} does not answer from here: {error}",
            "start the node; if it runs, check base_url, the proxy and its certificate",
        )
    if answering != settings.node_id:
        return problem(f"{node.base_url} is answered by {answering}", "correct base_url, or the proxy behind it")
    if not certificate:
        return fine(f"{node.base_url} answers")
    name = f"the certificate that {node.base_url} shows"
    renewal = "renew it, then restart the node or its proxy"
    return validity(name, x509.load_pem_x509_certificate(certificate), SERVER_NOTICE_DAYS, renewal)
