"""The job that brings one DOI into line. It starts from how things stand, so it can be cut and repeated anywhere."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any
from urllib.parse import unquote

from d1_mn.client.datacite import DataCite
from d1_mn.client.http import Http, client_tls
from d1_mn.client.registrar import Registrar, Registration, Rejected
from d1_mn.doi.ledger import REGISTER_JOB, Entry, amend, entry_of
from d1_mn.doi.names import doi_fault, doi_in
from d1_mn.doi.pacing import Pacing
from d1_mn.doi.wanted import Wanted, wanted_for
from d1_mn.jobs.runner import GiveUp, JobKind
from d1_mn.node.services import Node
from d1_mn.protocol.dates import format_date, now
from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import Settings
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.jobs import Job

_NO_TOMBSTONE: dict[str, Any] = {"title": None, "citation": None, "dates": (), "withdrawn": None}


@asynccontextmanager
async def open_registrar(settings: Settings) -> AsyncIterator[Registrar]:
    # It is outside DataONE, so it is not shown the node's certificate.
    async with Http(tls=client_tls(server_ca=settings.server_ca), timeout=settings.peer_timeout) as http:
        yield DataCite(http, settings)


class Registering:
    def __init__(self, node: Node, registrar: Registrar) -> None:
        self._settings = node.settings
        self._catalog = node.catalog
        self._registrar = registrar
        self._pacing = Pacing(node.catalog, node.settings.datacite_requests_per_minute)

    def job_kind(self) -> JobKind:
        return JobKind(name=REGISTER_JOB, run=self._run)

    async def _run(self, job: Job) -> None:
        entry, wanted = await self._plan(job.key)
        if not wanted:
            return
        if fault := doi_fault(entry.doi):
            raise GiveUp(fault)
        try:
            async with self._pacing.turn():
                found = await self._registrar.look_up(entry.doi)
            async with self._pacing.turn():
                # The dataset may have been made private during the waits.
                entry, wanted = await self._plan(job.key)
                if wanted:
                    await self._bring_into_line(entry, wanted, found)
        except Rejected as refusal:
            raise GiveUp(str(refusal)) from None

    async def _plan(self, identifier: str) -> tuple[Entry, Wanted | None]:
        async with self._catalog.snapshot() as view:
            entry = await entry_of(view, identifier) or Entry(identifier=identifier)
            if entry.identifier != identifier:
                raise GiveUp(f"it is the same DOI as {entry.identifier}, which keeps it; discard this job")
            return entry, await wanted_for(view, entry, self._settings)

    async def _bring_into_line(self, entry: Entry, wanted: Wanted, found: Registration | None) -> None:
        work, (state, url), record = wanted.work, wanted.registration, wanted.record
        if found and not (entry.may_take_over or _leads_to(found, url) or _leads_to(found, entry.url)):
            where = f"leads to {found.url}" if found.url else "is a draft that was made elsewhere"
            raise GiveUp(
                f"this DOI {where}, so it was left alone; if it is this dataset's, run d1-mn dois --take-over for it"
            )
        if not work and (not found or found.state == "draft"):
            await self._catalog.write(partial(_confirm, entry, wanted, _NO_TOMBSTONE | {"state": None}))
            return
        withdrawn = (entry.withdrawn or format_date(now())[:10]) if state == "hidden" else None
        sent: dict[str, Any] = {"withdrawn": withdrawn, "digest": None}
        if work:
            sent |= {"title": work.title, "citation": work.in_words, "dates": record["dates"]}
        # Until the registrar has the new address, only the old one shows that the DOI is the node's.
        sent["url"] = entry.url if _leads_to(found, entry.url) else url
        await self._catalog.write(lambda transaction: amend(transaction, entry.identifier, **sent))
        if withdrawn and (dates := record.get("dates", entry.dates)):
            record = record | {"dates": [*dates, {"date": withdrawn, "dateType": "Withdrawn"}]}
        reached = await self._registrar.submit(entry.doi, wanted.registration, found and found.state, record)
        if reached != state:
            raise Unavailable(f"the registrar took the record, but left the DOI {reached} and not {state}")
        await self._catalog.write(partial(_confirm, entry, wanted, {"state": state, "url": url}))


def _leads_to(found: Registration | None, url: str | None) -> bool:
    return bool(found and found.url and url and unquote(found.url) == unquote(url))


async def _confirm(entry: Entry, wanted: Wanted, changes: dict[str, Any], transaction: Transaction) -> None:
    """Note that the registrar is in line, and let the versions that this one now names, or no longer, follow."""
    related = [target for _, target in wanted.work.versions if doi_in(target)] if wanted.work else []
    await amend(transaction, entry.identifier, **changes, digest=wanted.digest, related=related, may_take_over=False)
    for identifier in set(related).symmetric_difference(entry.related):
        if (other := await entry_of(transaction, identifier)) and other.url:
            await transaction.jobs.enqueue(REGISTER_JOB, other.identifier)
