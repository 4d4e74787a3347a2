"""Finding what an import would do, and the space that it would take. Nothing is stored, and no object is read."""

import asyncio
from collections import Counter
from pathlib import Path
from typing import Unpack

from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.proxy_servers import AddressRefused
from d1_mn.preserve.importing.intake import Intake, Route
from d1_mn.preserve.importing.walk import Outcome, Walk, WalkOptions
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.access import grants_of
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.types import PUBLIC, SystemMetadata
from d1_mn.store.blobs import BlobDamaged, BlobSource
from d1_mn.store.blobs.linking import LinkTrial
from d1_mn.store.blobs.proof import probe
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.records import Record

_DISK_BLOCK = 4096
# With their indexes.
CATALOG_BYTES_AN_OBJECT, CATALOG_BYTES_A_LOG_ENTRY = 2000, 400


class DryRun(Walk):
    def __init__(
        self,
        catalog: Catalog | None,
        source: MemberNodeClient,
        reporter: Reporter,
        *,
        intake: Intake,
        trial: LinkTrial,
        proxied: BlobSource,
        **options: Unpack[WalkOptions],
    ) -> None:
        super().__init__(catalog, source, reporter, **options)
        self.bytes: Counter[Outcome] = Counter()
        self.disk_bytes = 0
        self._intake = intake
        self._trial = trial
        self._proxied = proxied

    @property
    def catalog_bytes(self) -> int:
        return CATALOG_BYTES_AN_OBJECT * (self.outcomes["linked"] + self.outcomes["proxied"] + self.outcomes["copied"])

    async def _take_new(self, sysmeta: SystemMetadata) -> Outcome:
        await self._check_series(self._catalog.lookup if self._catalog else None, sysmeta)
        self.saw_private |= PUBLIC not in grants_of(sysmeta)
        return await self._try(await self._intake.route(sysmeta, always_ask=True), sysmeta)

    async def _try(self, route: Route, sysmeta: SystemMetadata) -> Outcome:
        if isinstance(route.place, Path):
            await asyncio.to_thread(self._trial.require_linkable, route.place)
        elif route.place:
            try:
                await probe(self._proxied, route.place, sysmeta.size)
            except (BlobDamaged, AddressRefused) as failure:
                raise InvalidRequest(str(failure)) from None
        else:
            self.disk_bytes += -(-sysmeta.size // _DISK_BLOCK) * _DISK_BLOCK
        if route.elsewhere:
            self._intake.brought_home[route.elsewhere] += 1
        self.bytes[route.outcome] += sysmeta.size
        return route.outcome

    async def _take_again(self, held: Record, theirs: SystemMetadata) -> Outcome:
        self._note_listed(held)
        if held.damage:
            await self._try(await self._intake.route_of_repair(held), theirs)
            return "repaired"
        if held.modified > (theirs.date_modified or 0):
            return "kept"
        return "unchanged" if await held.load_sysmeta() == theirs else "updated"
