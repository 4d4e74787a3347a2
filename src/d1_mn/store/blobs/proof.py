"""Checking bytes that are read whole, and recording what that proves."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing

from d1_mn.protocol.checksums import FIXITY_ALGORITHM, Checksum, algorithm_label, new_hasher
from d1_mn.store.blobs import BlobDamaged, BlobSource
from d1_mn.store.blobs.blocks import SMALL_OBJECT, BlockHasher
from d1_mn.store.blobs.hashing import Consume, chunks_of, feed_stored
from d1_mn.store.catalog import Transaction


class WrongChecksum(BlobDamaged):
    """The bytes are all there, but are others."""


class Proof:
    """One reading of `size` bytes against the `expected` checksum. It also gives their SHA-256 and block checksums."""

    def __init__(self, size: int, expected: Checksum) -> None:
        self.blocks = BlockHasher()
        self._size = size
        self._expected = expected
        self._label = algorithm_label(expected.algorithm)
        self._hashers = {label: new_hasher(label) for label in (FIXITY_ALGORITHM, self._label)}

    @property
    def sha256(self) -> str:
        return self._hashers[FIXITY_ALGORITHM].hexdigest()

    async def passing(self, chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
        """Yield the chunks. If they are wrong, WrongChecksum comes in place of the last."""
        unread = self._size
        async with aclosing(chunks):
            async for chunk in chunks:
                await self.feed(chunk)
                if not (unread := unread - len(chunk)):
                    self.require_match()
                yield chunk

    async def read(self, source: BlobSource, key: str, consume: Consume | None = None) -> None:
        """Read it all, passing each chunk to `consume`, and raise BlobDamaged unless it is right."""
        async with aclosing(self.passing(chunks_of(source, key, self._size))) as chunks:
            async for chunk in chunks:
                if consume:
                    await consume(chunk)

    async def content(self, source: BlobSource, key: str) -> bytes:
        content = await source.read(key, self._size)
        await self.feed(content)
        self.require_match()
        return content

    async def record(self, key: str, transaction: Transaction) -> None:
        """Record what was proved of a blob, unless it has gone since."""
        if await transaction.objects.set_sha256(key, self.sha256) and self._size > SMALL_OBJECT:
            await transaction.block_checksums.remove(key)
            await transaction.block_checksums.add(key, self.blocks.checksums())

    async def feed(self, chunk: bytes) -> None:
        feeding = [feed_stored(hasher, chunk) for hasher in self._hashers.values()]
        await (asyncio.gather(*feeding) if len(feeding) > 1 else feeding[0])
        self.blocks.update(chunk)

    def require_match(self) -> None:
        if not self._expected.matches(Checksum(self._label, self._hashers[self._label].hexdigest())):
            raise WrongChecksum(f"its bytes no longer match their {self._label}")


async def probe(source: BlobSource, key: str, size: int) -> None:
    """Raise BlobDamaged unless a blob is there and has this size, at the cost of reading one byte."""
    if not size:
        await source.read(key, 0)
        return
    async with aclosing(source.stream(key, size, 0, 1)) as chunks:
        await anext(chunks)
