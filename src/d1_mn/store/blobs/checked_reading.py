"""Streaming an object's bytes, checked by the best means that it has."""

import asyncio
import hashlib
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from functools import partial

from d1_mn.protocol.errors import DataOneError
from d1_mn.store.blobs import BlobStore
from d1_mn.store.blobs.blocks import SMALL_OBJECT, BlockHasher, blocks_of, checked_range, replace_checksums
from d1_mn.store.blobs.hashing import feed_stored, require_sha256
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.block_checksums import CHECKSUM_SIZE
from d1_mn.store.catalog.records import Record

# Up to this size, an object without block checksums is hashed whole before any of it is passed on.
HASHED_FIRST = 16 * 2**20
_SAVES_AT_ONCE = 32


class CheckedReading:
    def __init__(self, blobs: BlobStore, catalog: Catalog) -> None:
        self._blobs = blobs
        self._catalog = catalog
        self._saving: dict[str, asyncio.Task[None]] = {}

    async def stream(self, record: Record, start: int, end: int) -> AsyncGenerator[bytes, None]:
        """Yield bytes `start` up to `end`, and raise BlobDamaged in place of a wrong block.

        A big object without block checksums can be checked only when it is read whole, and then the error comes in
        place of its last chunk.
        """
        blocks = blocks_of(start, end)
        checksums = await self._catalog.lookup.block_checksums.find(record.blob, blocks)
        if checksums is None and record.size <= HASHED_FIRST:
            hasher = BlockHasher()
            async for _ in self._by_sha256(record, hasher):
                pass
            checksums = hasher.checksums()[blocks.start * CHECKSUM_SIZE :]
        if checksums is not None:
            chunks = checked_range(self._blobs, record.blob, record.size, start, end, checksums)
        elif end - start == record.size:
            chunks = self._by_sha256(record, BlockHasher())
        else:
            chunks = self._blobs.stream(record.blob, record.size, start, end)
        async with aclosing(chunks):
            async for chunk in chunks:
                yield chunk

    async def _by_sha256(self, record: Record, blocks: BlockHasher) -> AsyncGenerator[bytes, None]:
        """Yield a whole object, and keep its block checksums if it proves right."""
        sha256, unread = hashlib.sha256(), record.size
        async with aclosing(self._blobs.stream(record.blob, record.size)) as chunks:
            async for chunk in chunks:
                await feed_stored(sha256, chunk)
                blocks.update(chunk)
                unread -= len(chunk)
                if not unread:
                    require_sha256(sha256.hexdigest(), record.sha256)
                    self._save_later(record, blocks.checksums())
                yield chunk

    def _save_later(self, record: Record, checksums: bytes) -> None:
        """A read waits for no commit. What is not saved here is left to the audit."""

        async def save() -> None:
            with suppress(DataOneError):
                await self._catalog.write(partial(replace_checksums, record.blob, checksums))

        if record.size > SMALL_OBJECT and record.blob not in self._saving and len(self._saving) < _SAVES_AT_ONCE:
            self._saving[record.blob] = task = asyncio.create_task(save())
            task.add_done_callback(lambda _: self._saving.pop(record.blob))
