"""Checks of the configured subjects against the CN's accounts, and of access that is withheld from other copies."""

import shlex
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack

from d1_mn.auth.accounts import SYMBOLIC
from d1_mn.auth.admins import Checked, Standing, standing_at
from d1_mn.auth.trust import Trust
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.http import Http
from d1_mn.federation.coordinator import RemoteCoordinator
from d1_mn.node.withholding import all_withheld
from d1_mn.operations.doctor.findings import Finding, fine, problem, warning
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.protocol.subjects import canonical_subject, is_node_subject
from d1_mn.settings import ConfigError, Settings
from d1_mn.store.backends import Store

_ROLES = ("admins", "writers", "metrics_readers")
_PATIENCE_SECONDS = 5


async def check_trust(settings: Settings) -> AsyncIterator[Finding]:
    patient = settings.model_copy(update={"database_timeout": min(settings.database_timeout, _PATIENCE_SECONDS)})
    async with AsyncExitStack() as stack:
        try:
            store = await stack.enter_async_context(Store(patient, create=False))
            http = await stack.enter_async_context(Http.as_node(settings)) if settings.cn_url else None
        except (ConfigError, DataOneError, OSError):
            # The checks of storage and certificates have said why.
            return
        try:
            async for finding in _withheld(store):
                yield finding
            if http and settings.cn_url:
                cn = CoordinatingNodeClient(http, settings.cn_url)
                source = RemoteCoordinator(cn=cn, catalog=store.catalog, node_id=settings.node_id, fresh_seconds=1)
                trust = Trust(settings=settings, catalog=store.catalog, source=source)
                async for finding in _subjects(settings, trust, source):
                    yield finding
        except (ConfigError, DataOneError, OSError) as error:
            yield warning(f"subjects and withheld access were not checked: {error}", "mend that, and run this again")


async def _withheld(store: Store) -> AsyncIterator[Finding]:
    async with store.catalog.snapshot() as view:
        withheld = await all_withheld(view)
    if withheld:
        yield warning(
            f"objects that the CN or an import's source would open more widely: {len(withheld):,}, "
            f"such as {withheld[0].pid} ({withheld[0].reason})",
            "d1-mn trust lists them. Mend what d1-mn jobs reports and --retry, or take the wider rules with "
            "d1-mn trust --accept PID",
        )


async def _subjects(settings: Settings, trust: Trust, source: RemoteCoordinator) -> AsyncIterator[Finding]:
    for role in _ROLES:
        names = dict.fromkeys(map(canonical_subject, getattr(settings, role)))
        kinds, checked = await trust.kinds_of(names), await trust.admins.checked(names)
        for name in names:
            if name in SYMBOLIC or is_node_subject(name):
                continue
            try:
                standing = await standing_at(source, name)
            except DataOneError as error:
                yield warning(f"the CN cannot say who {name} in {role} is: {error}", "run this again when it answers")
                if isinstance(error, Unavailable):
                    return
                continue
            entry = f"{name} in {role}"
            recheck = f"d1-mn trust --recheck {shlex.quote(name)}"
            if name in kinds:
                yield _known_person(entry, standing, recheck)
            elif role == "admins" and name in checked:
                yield _checked_admin(entry, standing, checked[name], recheck)
            else:
                yield _as_it_stands(entry, standing)


def _group(standing: Standing) -> str:
    return f"a group of {'; '.join(standing.names[:5])}"


def _known_person(entry: str, standing: Standing, recheck: str) -> Finding:
    if standing.kind == "group":
        return warning(
            f"{entry} is known here as a person, but at the CN it is {_group(standing)}. Its members get nothing here",
            f"if the group is yours, run {recheck}; otherwise ask DataONE to remove it, as other nodes honour it",
        )
    if standing.kind == "unclaimed":
        return fine(f"{entry} is known here as a person. Anyone could claim the name at the CN, to no effect here")
    return fine(f"{entry} is a person")


def _checked_admin(entry: str, standing: Standing, checked: Checked, recheck: str) -> Finding:
    if standing.kind == "group" and not checked.following(standing).admits_members():
        was = {"group": "another group", "person": "a person", "unclaimed": "a free name"}[checked.kind]
        return problem(
            f"{entry} is {_group(standing)}, but was {was} when the node first checked it. Its members are not admins",
            f"if the group is yours, run {recheck}; otherwise take it out of admins",
        )
    if standing.kind == "person" and (new := [name for name in standing.names if not checked.admits_equivalent(name)]):
        return warning(
            f"{entry} has been linked to {'; '.join(new[:5])} since the node first checked it, which makes no admin",
            f"if that is the same person, run {recheck}",
        )
    if standing.kind == "unclaimed":
        return warning(
            f"{entry} has no account or group at the CN, so anyone could claim it, though not become an admin by that",
            f"register the account or found the group, then run {recheck}; for a local user, make a token",
        )
    return _as_it_stands(entry, standing)


def _as_it_stands(entry: str, standing: Standing) -> Finding:
    if standing.kind == "unclaimed":
        return warning(
            f"{entry} has no account or group at the CN, so anyone could claim it by founding a group of that name",
            "register the account or found the group; for a local user, make a token or run d1-mn trust --local",
        )
    return fine(f"{entry} is {_group(standing) if standing.kind == 'group' else 'a person'}")
