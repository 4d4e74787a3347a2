"""create, update and delete."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from d1_mn.auth.caller import Caller
from d1_mn.capacity.turns import Turns
from d1_mn.node.changes import Arrival, ClaimCheck
from d1_mn.node.coordinator import Coordinator
from d1_mn.node.holdings import Holdings, event_by, require_unused
from d1_mn.node.lookup import find_object
from d1_mn.node.permissions import require_submitter, require_writable
from d1_mn.node.writing.chains import check_series
from d1_mn.node.writing.limits import check_limits
from d1_mn.node.writing.mutability import next_serial
from d1_mn.node.writing.versions import as_received, check_succession, updatable
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.errors import (
    InsufficientResources,
    InvalidSystemMetadata,
    NotAuthorized,
)
from d1_mn.protocol.types import SystemMetadata
from d1_mn.settings import Settings
from d1_mn.store.blobs.upload import Incoming, Upload
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.records import Record


async def check_new_limits(sysmeta: SystemMetadata, replaces: Record | None) -> None:
    check_limits(sysmeta, InvalidSystemMetadata, await replaces.load_sysmeta() if replaces else None)


class Publishing:
    def __init__(
        self,
        *,
        settings: Settings,
        catalog: Catalog,
        holdings: Holdings,
        coordinator: Coordinator,
        check_unclaimed: ClaimCheck,
    ) -> None:
        self._settings = settings
        self._catalog = catalog
        self._holdings = holdings
        self._coordinator = coordinator
        self._check_unclaimed = check_unclaimed
        self.upload_slots = Turns(
            "uploads",
            settings.max_uploads_in_flight,
            reserved=max(settings.max_uploads_in_flight // 8, 1),
            queue=settings.max_requests_in_flight // 2,
            patience=settings.idle_timeout,
        )
        # A guess at the checksum algorithm, as an object usually arrives before the sysmeta that names it. The last big
        # upload's is used, since big ones tend to come in runs.
        self._likely_algorithm = "MD5"

    async def admit(
        self, caller: Caller, *, pid: str | None = None, replacing: str | None = None, series: bool = True
    ) -> Record | None:
        """Refuse what can be refused before the bytes arrive, and return the version that is being replaced.

        The transaction checks it all again.
        """
        require_submitter(self._settings, caller)
        old = None if replacing is None else await updatable(self._catalog.lookup, replacing, caller, series)
        if pid is not None:
            await require_unused(self._catalog.lookup, pid)
        return old

    @asynccontextmanager
    async def upload(
        self, sysmeta: SystemMetadata | None, expected_size: int | None, replaces: Record | None = None
    ) -> AsyncIterator[Upload]:
        if sysmeta:
            await check_new_limits(sysmeta, replaces)
            self.check_size(sysmeta)
        limit = self._settings.max_object_size
        algorithm = sysmeta.checksum.algorithm if sysmeta else self._likely_algorithm
        algorithm = algorithm_label(algorithm, InvalidSystemMetadata)
        async with (
            self.upload_slots,
            self._holdings.upload(algorithm, expected_size=expected_size, max_size=limit) as upload,
        ):
            yield upload

    @asynccontextmanager
    async def proxy(self, sysmeta: SystemMetadata, address: str) -> AsyncIterator[Incoming]:
        self.check_size(sysmeta)
        algorithm_label(sysmeta.checksum.algorithm, InvalidSystemMetadata)
        async with self.upload_slots, self._holdings.adopt(sysmeta, address) as adopted:
            yield adopted

    def check_size(self, sysmeta: SystemMetadata) -> None:
        limit = self._settings.max_object_size
        if limit is not None and sysmeta.size > limit:
            raise InsufficientResources(f"the object has {sysmeta.size} bytes, and max_object_size is {limit}")

    async def create(self, pid: str, sysmeta: SystemMetadata, upload: Incoming, caller: Caller) -> str:
        if sysmeta.obsoletes:
            raise InvalidSystemMetadata("obsoletes must be absent in create; use update", identifier=pid)
        return await self._publish(pid, sysmeta, upload, caller, None, series=False)

    async def update(
        self, old_id: str, pid: str, sysmeta: SystemMetadata, upload: Incoming, caller: Caller, *, series: bool
    ) -> str:
        return await self._publish(pid, sysmeta, upload, caller, old_id, series=series)

    async def _publish(
        self, pid: str, sysmeta: SystemMetadata, upload: Incoming, caller: Caller, old_id: str | None, *, series: bool
    ) -> str:
        require_submitter(self._settings, caller)
        await self.check_new(pid, sysmeta, caller, is_update=old_id is not None)
        replaces = None if old_id is None else await updatable(self._catalog.lookup, old_id, caller, series)
        await check_new_limits(sysmeta, replaces)
        recorders = await self._holdings.examine(sysmeta, upload, strict=True, arrival=Arrival(caller, replaces))
        if upload.is_large:
            self._likely_algorithm = sysmeta.checksum.algorithm

        async def store(transaction: Transaction) -> None:
            old = None if old_id is None else await updatable(transaction, old_id, caller, series)
            obsoletes = await self._obsolete(transaction, old, sysmeta, caller) if old else None
            date = transaction.clock.stamp()
            received = as_received(sysmeta, caller, self._settings.node_id, transaction.clock, old, obsoletes)
            if received.series_id:
                # A repeated upload should hear that its PID is taken, not its SID.
                await require_unused(transaction, pid)
                await check_series(transaction, received, [old] if old else [])
            await self._holdings.add(
                transaction, received, upload, recorders, "update" if old else "create", caller.subject, caller=caller
            )
            updated = [event_by(caller, "update", old.pid, date)] if old else []
            await transaction.events.add(event_by(caller, "create", pid, date), *updated)

        await upload.commit(store)
        return pid

    async def check_new(self, pid: str, sysmeta: SystemMetadata, caller: Caller, *, is_update: bool) -> None:
        if sysmeta.identifier != pid:
            raise InvalidSystemMetadata(
                f"the sysmeta describes {sysmeta.identifier}, but the {'newPid' if is_update else 'pid'} part is {pid}",
                identifier=pid,
            )
        if sysmeta.obsoleted_by:
            raise InvalidSystemMetadata("obsoletedBy must be absent in a new object", identifier=pid)
        await self._coordinator.check_format(sysmeta.format_id)
        await self._check_unclaimed(pid, caller)
        if sysmeta.series_id:
            await self._check_unclaimed(sysmeta.series_id, caller)

    async def _obsolete(self, transaction: Transaction, old: Record, new: SystemMetadata, caller: Caller) -> str:
        """Make way for the next version of `old`, and return the PID that the new version obsoletes."""
        obsoletes = await check_succession(transaction, old, new, caller)
        if obsoletes == old.pid:
            obsoleted = next_serial(replace(old.sysmeta(), obsoleted_by=new.identifier))
            await self._holdings.change(transaction, old, obsoleted, "sysmeta", caller.subject)
        return obsoletes

    async def delete(self, identifier: str, caller: Caller, *, series: bool) -> str:
        require_writable(self._settings, caller)
        if not caller.is_admin:
            raise NotAuthorized("only an admin may delete; archive hides an object and keeps its citations working")

        async def remove(transaction: Transaction) -> str:
            record = await find_object(transaction, identifier, series=series)
            await self._holdings.remove(transaction, record, caller.subject)
            await transaction.events.add(event_by(caller, "delete", record.pid, transaction.clock.stamp()))
            return record.pid

        return await self._catalog.write(remove)
