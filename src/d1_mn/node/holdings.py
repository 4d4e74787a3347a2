"""The one path by which objects enter, change and leave, whether by API, replication, import or restore."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn

from d1_mn.auth.caller import Caller
from d1_mn.node.changes import COPIED, Arrival, Change, ChangeKind, ContentIndex, Listener, ReadContent, Recorder
from d1_mn.node.permissions import prepare_policy
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import IdentifierNotUnique, NotFound, ServiceFailure
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.backends import Store
from d1_mn.store.blobs import BlobDamaged, new_blob_key
from d1_mn.store.blobs.adopted import Adopted, Nowhere
from d1_mn.store.blobs.disk import DiskStore
from d1_mn.store.blobs.upload import Incoming, Upload
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.objects import NewRow
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import SET_ASIDE

REMOVE_BYTES_JOB = "remove-bytes"

logger = logging.getLogger(__name__)

_IN_USE = {
    "pid": "already names an object",
    "sid": "already names a series",
    "retired": "named something that was deleted, and identifiers are never reused",
}


async def require_unused(view: View, pid: str) -> None:
    if use := await view.objects.use_of(pid):
        raise IdentifierNotUnique(f"{pid} {_IN_USE[use]}; choose another identifier", identifier=pid)


def require_intact(record: Record) -> None:
    if record.damage:
        raise ServiceFailure(
            f"this node's copy of {record.pid} is damaged ({record.damage}); try another holder", identifier=record.pid
        )


def event_by(caller: Caller, event: str, pid: str, date: Millis, detail: str | None = None) -> Event:
    return Event(date, event, pid, caller.subject, caller.ip_address, caller.user_agent, detail)


async def _queue_removal_of_set_aside(blob: str, transaction: Transaction) -> None:
    await transaction.jobs.enqueue(REMOVE_BYTES_JOB, blob, {"set_aside": True})


class Entering(NamedTuple):
    """An object that has been examined, with the system metadata that it is to have."""

    sysmeta: SystemMetadata
    upload: Incoming
    recorders: Sequence[Recorder]


class Changing(NamedTuple):
    """A record as read in this transaction, its system metadata, and what that is to become."""

    record: Record
    stored: SystemMetadata
    wanted: SystemMetadata
    kind: ChangeKind


class _Superseded(Exception):
    """The object was deleted or repaired meanwhile, so the new bytes are not needed."""


class Holdings:
    def __init__(self, *, node_id: str, store: Store, indexes: Sequence[ContentIndex]) -> None:
        self.listeners: list[Listener] = []
        self._node_id = node_id
        self._store = store
        self._indexes = indexes

    @asynccontextmanager
    async def upload(
        self, algorithm: str, *, expected_size: int | None = None, max_size: int | None = None
    ) -> AsyncIterator[Upload]:
        upload = Upload(
            blobs=self._store.blobs,
            catalog=self._store.catalog,
            algorithm=algorithm,
            expected_size=expected_size,
            max_size=max_size,
        )
        try:
            yield upload
        finally:
            await upload.close()

    @asynccontextmanager
    async def adopt(
        self, sysmeta: SystemMetadata, place: str | Path, *, trusted: bool = False
    ) -> AsyncIterator[Adopted]:
        """In place of an upload: the bytes at a canonical address, which stay there, or a file, which is linked."""
        store, key = self._store, new_blob_key()
        adopting = partial(Adopted, sysmeta, key=key, catalog=store.catalog, trusted=trusted)
        if isinstance(place, str):
            adopted = adopting(sink=Nowhere(), source=store.proxied, address=place)
        else:
            assert isinstance(store.blobs, DiskStore)
            adopted = adopting(sink=store.blobs.link_sink(key, place), source=store.blobs)
        try:
            yield adopted
        finally:
            await adopted.close()

    async def inspect(
        self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool, arrival: Arrival = COPIED
    ) -> list[Recorder]:
        recorders = [await index.inspect(sysmeta, read, strict=strict, arrival=arrival) for index in self._indexes]
        return [recorder for recorder in recorders if recorder]

    async def inspect_stored(
        self, record: Record, sysmeta: SystemMetadata, *, strict: bool, arrival: Arrival = COPIED
    ) -> list[Recorder]:
        read = partial(self._store.checked.content, record)
        try:
            return await self.inspect(sysmeta, read, strict=strict, arrival=arrival)
        except BlobDamaged as damage:
            await self.fail_as_damaged(record, damage)

    async def examine(
        self, sysmeta: SystemMetadata, upload: Incoming, *, strict: bool, arrival: Arrival = COPIED
    ) -> list[Recorder]:
        """Finish an upload, check it against its system metadata and inspect it. Pass the result to `add`."""
        await upload.verify(sysmeta)
        await prepare_policy(sysmeta.access_policy)
        return await self.inspect(sysmeta, upload.read, strict=strict, arrival=arrival)

    async def add(
        self,
        transaction: Transaction,
        sysmeta: SystemMetadata,
        upload: Incoming,
        recorders: Sequence[Recorder],
        kind: ChangeKind,
        subject: str,
        *,
        row_id: int | None = None,
        caller: Caller | None = None,
    ) -> Record:
        """Record a new object in the catalog, and tell the listeners. Call it inside `upload.commit`.

        System metadata without a modification date gets this commit's.
        """
        if not await transaction.objects.is_plainly_free(sysmeta.identifier):
            await require_unused(transaction, sysmeta.identifier)
            await transaction.batches.make_way((sysmeta.identifier, sysmeta.series_id, sysmeta.obsoletes))
        record = await transaction.objects.insert(
            self._dated(transaction, sysmeta),
            blob=upload.key,
            sha256=upload.sha256,
            address=upload.address,
            is_replica=sysmeta.is_replica_on(self._node_id),
            row_id=row_id,
        )
        for recorder in recorders:
            await recorder(transaction, record)
        await self.announce(transaction, Change(kind, record, subject, caller=caller))
        return record

    async def add_many(self, transaction: Transaction, entering: Sequence[Entering], caller: Caller) -> None:
        """Like `add`, for a batch, which has seen to it that the identifiers are free."""
        records = await transaction.objects.insert_many(
            [NewRow(self._dated(transaction, new), upload.key, upload.sha256, False) for new, upload, _ in entering]
        )
        for record, one in zip(records, entering, strict=True):
            for recorder in one.recorders:
                await recorder(transaction, record)
        await self.announce(
            transaction,
            *(Change("update" if one.obsoletes else "create", one, caller.subject, caller=caller) for one in records),
        )

    async def change_many(self, transaction: Transaction, changing: Sequence[Changing], caller: Caller) -> None:
        """Like `change`, for a batch, which has seen to it that no other holds the objects."""
        stamp = transaction.clock.stamp
        dated = [replace(one.wanted, date_modified=stamp(after=one.record.modified)) for one in changing]
        records = await transaction.objects.update_many(
            [(one.record, new, new.is_replica_on(self._node_id)) for one, new in zip(changing, dated, strict=True)]
        )
        await self.announce(
            transaction,
            *(
                Change(one.kind, record, caller.subject, one.record, caller, (one.stored, new))
                for one, new, record in zip(changing, dated, records, strict=True)
            ),
        )

    async def change(
        self,
        transaction: Transaction,
        old: Record,
        sysmeta: SystemMetadata,
        kind: ChangeKind,
        subject: str,
        *,
        keep_date: bool = False,
        caller: Caller | None = None,
    ) -> Record:
        """Replace the system metadata of `old`, which must have been read in this transaction."""
        await transaction.batches.make_way((old.pid, sysmeta.series_id), defer=kind == "refresh")
        if keep_date:
            sysmeta = self._dated(transaction, sysmeta)
        else:
            sysmeta = replace(sysmeta, date_modified=transaction.clock.stamp(after=old.modified))
        record = await transaction.objects.update(old, sysmeta, is_replica=sysmeta.is_replica_on(self._node_id))
        await self.announce(transaction, Change(kind, record, subject, old, caller))
        return record

    async def reindex(self, transaction: Transaction, record: Record, recorders: Sequence[Recorder]) -> None:
        for index in self._indexes:
            await index.forget(transaction, record)
        for recorder in recorders:
            await recorder(transaction, record)

    async def remove(self, transaction: Transaction, record: Record, subject: str) -> None:
        await transaction.batches.make_way([record.pid])
        await self.reindex(transaction, record, ())
        await transaction.objects.delete(record, transaction.clock.stamp())
        await transaction.block_checksums.remove(record.blob)
        await transaction.jobs.enqueue(REMOVE_BYTES_JOB, record.blob)
        if earlier := await transaction.state.get(f"{SET_ASIDE}{record.id}"):
            await transaction.state.remove(f"{SET_ASIDE}{record.id}")
            for blob in earlier:
                await _queue_removal_of_set_aside(blob, transaction)
        await self.announce(transaction, Change("delete", record, subject))

    async def mark_damaged(self, record: Record, reason: str) -> bool:
        """Stop serving an object's bytes. Returns False if they were deleted or replaced since `record` was read."""

        async def mark(transaction: Transaction) -> bool:
            current = await transaction.objects.find(record.pid)
            if not current or current.place != record.place:
                return False
            if not current.damage:
                logger.error("%s is damaged: %s", record.pid, reason)
                damaged = await transaction.objects.set_bytes(current, damage=reason)
                await transaction.events.add(
                    Event(transaction.clock.stamp(), "damaged", record.pid, self._node_id, detail=reason)
                )
                await self.announce(transaction, Change("damaged", damaged, self._node_id))
            return True

        # The mark must be made even if the reader who found the damage leaves.
        return await asyncio.shield(self._store.catalog.write(mark))

    async def fail_as_damaged(self, record: Record, damage: BlobDamaged) -> NoReturn:
        """Mark the damage that a read has met, and raise the error for its caller."""
        if await self.mark_damaged(record, str(damage)):
            require_intact(record._replace(damage=str(damage)))
        raise NotFound(f"{record.pid} was deleted or replaced while it was being read", identifier=record.pid)

    async def mark_intact(self, record: Record) -> None:
        """Serve a damaged object again, as its right bytes are back in their place."""

        async def clear(transaction: Transaction) -> None:
            current = await transaction.objects.find(record.pid)
            if current and current.damage and current.place == record.place:
                logger.warning("%s has its right bytes again", record.pid)
                await self._record_repair(transaction, current)

        await self._store.catalog.write(clear)

    async def restore(self, record: Record, upload: Incoming) -> None:
        """Put verified bytes in the place of a damaged object's, which are set aside."""
        if record.sha256 not in (upload.sha256, ""):
            raise ServiceFailure(f"the copy of {record.pid} does not have the SHA-256 that this node recorded")

        async def unchanged(transaction: Transaction) -> Record:
            current = await transaction.objects.find(record.pid)
            if not current or current.place != record.place:
                raise _Superseded
            return current

        async def note_whose(transaction: Transaction) -> None:
            name = f"{SET_ASIDE}{(await unchanged(transaction)).id}"
            await transaction.state.set(name, sorted({*(await transaction.state.get(name) or ()), record.blob}))

        async def swap(transaction: Transaction) -> None:
            mended = (await unchanged(transaction))._replace(
                blob=upload.key, sha256=upload.sha256, address=upload.address
            )
            await self._record_repair(transaction, mended)
            await transaction.block_checksums.remove(record.blob)

        catalog = self._store.catalog
        try:
            await catalog.write(note_whose)
            await self._store.blobs.set_aside(record.blob)
            await upload.commit(swap)
            logger.warning("%s has been repaired", record.pid)
        except _Superseded:
            # The job of a delete may have run while the bytes were still on their way aside.
            if not await catalog.lookup.objects.find(record.pid):
                await catalog.write(partial(_queue_removal_of_set_aside, record.blob))

    async def _record_repair(self, transaction: Transaction, record: Record) -> None:
        repaired = await transaction.objects.set_bytes(record, damage=None)
        await transaction.events.add(Event(transaction.clock.stamp(), "repaired", record.pid, self._node_id))
        await self.announce(transaction, Change("repaired", repaired, self._node_id))

    async def announce(self, transaction: Transaction, *changes: Change) -> None:
        for index in self._indexes:
            await index.follow(transaction, changes)
        for listener in self.listeners:
            for change in changes:
                await listener(transaction, change)

    @staticmethod
    def _dated(transaction: Transaction, sysmeta: SystemMetadata) -> SystemMetadata:
        if sysmeta.date_modified is None:
            return replace(sysmeta, date_modified=transaction.clock.stamp())
        # A harvest that has seen this date must still find our later changes, should the peer's clock be ahead.
        transaction.clock.stamp(after=sysmeta.date_modified)
        return sysmeta
