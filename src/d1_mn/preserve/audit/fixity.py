"""Checking stored bytes, and keeping each record's damage mark true to them."""

from contextlib import aclosing, suppress
from functools import partial

from d1_mn.node.services import Node
from d1_mn.preserve.reporting import PreservationError
from d1_mn.protocol.errors import InsufficientResources
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.blocks import SMALL_OBJECT, BlockHasher, blocks_of, replace_checksums
from d1_mn.store.blobs.hashing import Consume, read_verified
from d1_mn.store.catalog.bulk import Bulk
from d1_mn.store.catalog.records import Record

_SAMPLE = 32
# Below this, an absent volume cannot be told from a few lost files.
_FEWEST_MISSING = 4


class StoreAbsent(PreservationError):
    """Raised when so many files are missing that the volume or bucket is more likely unmounted than lost."""


class Fixity:
    """Checks objects' bytes against their SHA-256, and marks the damaged ones.

    `accept_loss` is the operator's word that missing files are gone for good, so StoreAbsent is never raised.
    """

    def __init__(self, node: Node, *, accept_loss: bool = False) -> None:
        self._node = node
        self._blobs = node.store.blobs
        self._accept_loss = accept_loss

    async def check(self, record: Record, consume: Consume | None = None) -> str | None:
        """Re-hash an object, set or clear its mark, and return what is wrong with it.

        Bytes that match their SHA-256 overrule their block checksums, which are written afresh if they differ.
        """
        blocks = BlockHasher()

        async def take(chunk: bytes) -> None:
            blocks.update(chunk)
            if consume:
                await consume(chunk)

        try:
            await read_verified(self._blobs, record.blob, record.size, record.sha256, take)
        except BlobDamaged as damage:
            return str(damage) if await self.mark(record, str(damage)) else None
        if record.size > SMALL_OBJECT:
            await self._keep_checksums(record, blocks.checksums())
        if record.damage:
            await self._node.holdings.mark_intact(record)
        return None

    async def _keep_checksums(self, record: Record, checksums: bytes) -> None:
        catalog = self._node.catalog
        if await catalog.lookup.block_checksums.find(record.blob, blocks_of(0, record.size)) != checksums:
            # A full disk is no reason to stop checking. The next audit tries again.
            with suppress(InsufficientResources):
                await catalog.write(partial(replace_checksums, record.blob, checksums))

    async def mark(self, record: Record, reason: str) -> bool:
        """Mark an object as damaged. Returns False if its bytes were deleted or replaced meanwhile."""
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
