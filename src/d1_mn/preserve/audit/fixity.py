"""Checking stored bytes, and keeping each record's damage mark true to them."""

import asyncio
import hashlib
import logging
from collections.abc import Awaitable, Callable
from contextlib import aclosing

from d1_mn.node.changes import Change
from d1_mn.node.services import Node
from d1_mn.preserve.reporting import PreservationError
from d1_mn.store.blobs import CHUNK_SIZE, BlobDamaged, BlobStore
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.bulk import Bulk
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.records import Record

Consume = Callable[[bytes], Awaitable[None]]

_HASHED_ON_THE_LOOP = 64 * 1024
_SAMPLE = 32
# Below this, an absent volume cannot be told from a few lost files.
_FEWEST_MISSING = 4

logger = logging.getLogger(__name__)


class StoreAbsent(PreservationError):
    """So many files are missing that the volume or bucket is more likely away than lost."""


async def read_verified(blobs: BlobStore, blob: str, size: int, sha256: str, consume: Consume | None = None) -> None:
    """Pass on a blob's bytes, and raise BlobDamaged, at the latest after the last one, if they are wrong."""
    hasher = hashlib.sha256()

    async def take(chunk: bytes) -> None:
        if len(chunk) <= _HASHED_ON_THE_LOOP:
            hasher.update(chunk)
        else:
            await asyncio.to_thread(hasher.update, chunk)
        if consume:
            await consume(chunk)

    if size <= CHUNK_SIZE:
        await take(await blobs.read(blob, size))
    else:
        async with aclosing(blobs.stream(blob, size)) as chunks:
            async for chunk in chunks:
                await take(chunk)
    if hasher.hexdigest() != sha256:
        raise BlobDamaged("its bytes no longer match their SHA-256")


class Fixity:
    """`accept_loss` is the operator's word that missing files are gone for good."""

    def __init__(self, node: Node, *, accept_loss: bool = False) -> None:
        self._node = node
        self._blobs = node.store.blobs
        self._accept_loss = accept_loss

    async def check(self, record: Record, consume: Consume | None = None) -> str | None:
        """Re-hash an object, set or clear its mark, and return what is wrong with it."""
        try:
            await read_verified(self._blobs, record.blob, record.size, record.sha256, consume)
        except BlobDamaged as damage:
            return str(damage) if await self.mark(record, str(damage)) else None
        if record.damage:
            await self._clear_mark(record)
        return None

    async def mark(self, record: Record, reason: str) -> bool:
        """False if the bytes were deleted or replaced meanwhile."""
        await self.require_store(record)
        return await self._node.holdings.mark_damaged(record, reason)

    async def require_store(self, suspect: Record) -> None:
        """Raise StoreAbsent if `suspect` is missing along with most of a sample from all over the holdings.

        Repairing then would report every replica as lost, and write the new copies under the mount point.
        """
        if self._accept_loss or await self._is_there(suspect):
            return
        async with self._node.catalog.snapshot() as view:
            highest = await Bulk(view.session).highest_id("objects")
            starts = {highest * step // _SAMPLE for step in range(_SAMPLE)}
            sample = {record for start in starts for record in await view.objects.after(start, 1)}
        missing = sum([not await self._is_there(record) for record in sample])
        if missing >= _FEWEST_MISSING and 2 * missing > len(sample):
            settings = self._node.settings
            raise StoreAbsent(
                f"{missing} of {len(sample)} sampled objects are missing from "
                f"{settings.object_store_url or settings.data_dir / 'objects'}; is it mounted? "
                "If the files are gone for good, run d1-mn audit --accept-loss"
            )

    async def _is_there(self, record: Record) -> bool:
        try:
            if not record.size:
                await self._blobs.read(record.blob, 0)
            else:
                async with aclosing(self._blobs.stream(record.blob, record.size, 0, 1)) as chunks:
                    await anext(chunks)
        except BlobDamaged:
            return False
        return True

    async def _clear_mark(self, record: Record) -> None:
        node_id = self._node.settings.node_id

        async def clear(transaction: Transaction) -> None:
            current = await transaction.objects.find(record.pid)
            if current and current.damage and current.blob == record.blob:
                logger.warning("%s has its right bytes again", record.pid)
                repaired = await transaction.objects.set_bytes(current, blob=current.blob, damage=None)
                await transaction.events.add(Event(transaction.clock.stamp(), "repaired", record.pid, node_id))
                await self._node.holdings.announce(transaction, Change("repaired", repaired, node_id))

        await self._node.catalog.write(clear)
