"""Every edit of system metadata: updateSystemMetadata, archive, and the setters of access, owner and policy."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from d1_mn.auth.caller import Caller
from d1_mn.node.changes import Arrival, ClaimCheck, Recorder
from d1_mn.node.coordinator import Coordinator
from d1_mn.node.holdings import Holdings, event_by
from d1_mn.node.lookup import find_object
from d1_mn.node.permissions import prepare_policy, require, require_authority, require_writable
from d1_mn.node.writing.chains import check_link, check_series
from d1_mn.node.writing.limits import check_limits
from d1_mn.node.writing.mutability import apply_edit, next_serial, permission_needed, permission_to_obsolete
from d1_mn.protocol.errors import InvalidRequest, InvalidSystemMetadata, NotFound, VersionMismatch
from d1_mn.protocol.types import Permission, SystemMetadata
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.records import Record


class Editing:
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

    def admit(self, caller: Caller) -> None:
        require_writable(self._settings, caller)

    async def update_sysmeta(self, proposed: SystemMetadata, caller: Caller, *, in_v1: bool = False) -> None:
        def propose(stored: SystemMetadata) -> SystemMetadata:
            if not in_v1:
                return proposed
            # A v1 document cannot hold these, so their absence is no request to remove them.
            return replace(
                proposed, series_id=stored.series_id, media_type=stored.media_type, file_name=stored.file_name
            )

        self.admit(caller)
        try:
            record = await find_object(self._catalog.lookup, proposed.identifier, series=False)
            require(caller, Permission.WRITE, record)
            recorders = None
            if proposed.format_id != record.format_id and self._settings.allow_format_change:
                await self._coordinator.check_format(proposed.format_id)
                described = replace(record.sysmeta(), format_id=proposed.format_id)
                recorders = await self._holdings.inspect_stored(record, described, strict=True, arrival=Arrival(caller))
            if proposed.series_id and not record.sid:
                await self._check_unclaimed(proposed.series_id, caller)
            await self._edit(proposed.identifier, propose, caller, series=False, recorders=recorders)
        except NotFound as error:
            # The method does not declare NotFound, and the Java client would turn it into ServiceFailure.
            raise InvalidRequest(error.description, identifier=error.identifier) from None

    async def set_fields(
        self, identifier: str, serial_version: int, caller: Caller, *, series: bool, **fields: Any
    ) -> str:
        def propose(stored: SystemMetadata) -> SystemMetadata:
            if serial_version != (stored.serial_version or 0):
                raise VersionMismatch(
                    f"serialVersion of {stored.identifier} is {stored.serial_version or 0}, not {serial_version}; "
                    "fetch the system metadata again",
                    identifier=stored.identifier,
                )
            return replace(stored, **fields)

        return await self._edit(identifier, propose, caller, series=series)

    async def archive(self, identifier: str, caller: Caller, *, series: bool) -> str:
        def propose(stored: SystemMetadata) -> SystemMetadata | None:
            return None if stored.archived else replace(stored, archived=True)

        return await self._edit(identifier, propose, caller, series=series, needs=Permission.CHANGE_PERMISSION)

    async def _edit(
        self,
        identifier: str,
        propose: Callable[[SystemMetadata], SystemMetadata | None],
        caller: Caller,
        *,
        series: bool,
        needs: Permission = Permission.WRITE,
        recorders: Sequence[Recorder] | None = None,
    ) -> str:
        self.admit(caller)
        await self._prepare(identifier, propose, caller, series=series, needs=needs)

        async def edit(transaction: Transaction) -> str:
            record = await find_object(transaction, identifier, series=series)
            require(caller, needs, record, identifier)
            require_authority(caller, record)
            stored = record.sysmeta()
            if (proposed := propose(stored)) is None:
                return record.pid
            edited = apply_edit(
                stored, proposed, by_cn=caller.is_cn, allow_format_change=self._settings.allow_format_change
            )
            require(caller, permission_needed(stored, edited), record)
            if not record.is_replica:
                await self._join_chain(transaction, record, edited, caller)
            changed = await self._save(transaction, record, edited, caller)
            if recorders is not None:
                await self._holdings.reindex(transaction, changed, recorders)
            return record.pid

        return await self._catalog.write(edit)

    async def _prepare(
        self,
        identifier: str,
        propose: Callable[[SystemMetadata], SystemMetadata | None],
        caller: Caller,
        *,
        series: bool,
        needs: Permission,
    ) -> None:
        """Check the limits, and do what is slow about a large document before other writes have to wait for it."""
        record = await find_object(self._catalog.lookup, identifier, series=series)
        require(caller, needs, record, identifier)
        require_authority(caller, record)
        stored = await record.load_sysmeta()
        if proposed := propose(stored):
            check_limits(proposed, InvalidRequest, stored)
            if proposed.access_policy != stored.access_policy:
                await prepare_policy(proposed.access_policy)

    async def _save(self, transaction: Transaction, record: Record, edited: SystemMetadata, caller: Caller) -> Record:
        archives = edited.archived and not record.archived
        changed = await self._holdings.change(
            transaction,
            record,
            next_serial(edited),
            "archive" if archives else "sysmeta",
            caller.subject,
            caller=caller,
        )
        event = "archive" if archives else "updateSystemMetadata"
        await transaction.events.add(event_by(caller, event, record.pid, transaction.clock.stamp()))
        return changed

    async def _join_chain(
        self, transaction: Transaction, record: Record, edited: SystemMetadata, caller: Caller
    ) -> None:
        """Check new links and a new SID, and set the other end of each new link."""
        if edited.obsoletes and not record.obsoletes:
            older = await self._linkable(transaction, edited.obsoletes, caller)
            require(caller, permission_to_obsolete(older.sysmeta(), edited), older)
            await check_link(transaction, older, record)
            if not older.obsoleted_by:
                await self._save(transaction, older, replace(older.sysmeta(), obsoleted_by=record.pid), caller)
        if edited.obsoleted_by and not record.sysmeta().obsoleted_by:
            newer = await self._linkable(transaction, edited.obsoleted_by, caller)
            require(caller, permission_to_obsolete(edited, newer.sysmeta()), record)
            await check_link(transaction, record, newer)
            if not newer.obsoletes:
                await self._save(transaction, newer, replace(newer.sysmeta(), obsoletes=record.pid), caller)
        if edited.series_id and not record.sid:
            neighbours = [await transaction.objects.find(pid) for pid in (edited.obsoletes, edited.obsoleted_by) if pid]
            await check_series(transaction, edited, filter(None, neighbours))

    @staticmethod
    async def _linkable(transaction: Transaction, pid: str, caller: Caller) -> Record:
        other = await transaction.objects.find(pid)
        if not other or other.is_replica:
            raise InvalidSystemMetadata(f"{pid} is not the PID of an object for which this node is authoritative")
        require(caller, Permission.WRITE, other)
        return other
