"""Checks of the DataCite account, and of DOIs that are not registered as they should be."""

from collections.abc import AsyncIterator
from contextlib import suppress

from d1_mn.client.registrar import Rejected
from d1_mn.doi.ledger import REGISTER_JOB
from d1_mn.doi.names import derived_doi, doi_in
from d1_mn.doi.registering import open_registrar
from d1_mn.doi.survey import known_dois, standing_of
from d1_mn.node.citing import page_of
from d1_mn.operations.doctor.findings import Finding, fine, problem, warning
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.registry import is_loopback
from d1_mn.settings import ConfigError, Settings
from d1_mn.store.backends import Store

_PATIENCE_SECONDS = 5


async def check_dois(settings: Settings) -> AsyncIterator[Finding]:
    if not settings.doi_shoulder:
        return
    if is_loopback(settings.site_url):
        yield warning(f"DOIs lead to {settings.site_url}, which only this machine reaches", "set base_url")
    try:
        async with open_registrar(settings) as registrar:
            await registrar.look_up(doi_in(derived_doi(settings)) or "")
        yield fine(f"{settings.datacite_url} answers to {settings.datacite_username}")
    except (ConfigError, DataOneError, Rejected) as error:
        cause, _, advice = str(error).partition("; check ")
        yield problem(cause, f"check {advice or 'datacite_url, and the way to it'}; DOIs wait meanwhile")
    patient = settings.model_copy(update={"database_timeout": min(settings.database_timeout, _PATIENCE_SECONDS)})
    # The check of storage says why it cannot be read.
    with suppress(ConfigError, DataOneError, OSError):
        async with Store(patient, create=False) as store:
            for finding in await _out_of_line(store, settings):
                yield finding


async def _out_of_line(store: Store, settings: Settings) -> list[Finding]:
    entries = await known_dois(store.catalog, settings)
    async with store.catalog.snapshot(long=True) as view:
        troubled, latest = await view.jobs.troubled(REGISTER_JOB)
        unsent = [await standing_of(view, entry) for entry in entries if not entry.state]
    findings = []
    if latest:
        findings.append(
            problem(
                f"DOIs that could not be registered or changed: {troubled:,}, such as {latest.key}: {latest.error}",
                "d1-mn dois gives each reason. Mend that, and run d1-mn jobs --retry",
            )
        )
    if idle := [one.entry for one in unsent if one.state == "unregistered" and not (one.is_queued or one.error)]:
        findings.append(
            warning(
                f"public DOIs that this node has not registered: {len(idle):,}, such as {idle[0].identifier}",
                "d1-mn dois --register sends them. If they lead to the site that you moved from, use --take-over",
            )
        )
    moved = [entry for entry in entries if entry.state and entry.url != page_of(entry.identifier, settings)]
    if moved and settings.base_url:
        findings.append(
            warning(
                f"DOIs that lead to an earlier base_url: {len(moved):,}, such as {moved[0].identifier}",
                "d1-mn dois --register points them here",
            )
        )
    return findings
