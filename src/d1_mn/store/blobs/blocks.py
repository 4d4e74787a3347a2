"""Checksums per block, by which any part of a blob is checked as it is read.

They guard against accident, and are quick enough to compute on the event loop. The SHA-256 has the last word.
"""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from xxhash import xxh3_64, xxh3_64_digest

from d1_mn.store.blobs import BlobDamaged, BlobSource
from d1_mn.store.catalog.block_checksums import CHECKSUM_SIZE

# Stored checksums depend on it.
BLOCK_SIZE = 2**20
# An object up to this size has no block checksums: it is read in one step, and checked against its SHA-256.
SMALL_OBJECT = 256 * 1024


def blocks_of(start: int, end: int) -> range:
    """The numbers of the blocks that hold bytes `start` up to `end`."""
    return range(start // BLOCK_SIZE, -(-end // BLOCK_SIZE))


class BlockHasher:
    """Computes the block checksums of bytes that come in pieces of any size."""

    def __init__(self) -> None:
        self._finished = bytearray()
        self._block = xxh3_64()
        self._room = BLOCK_SIZE

    def update(self, data: bytes) -> None:
        rest = memoryview(data)
        while len(rest) >= self._room:
            self._block.update(rest[: self._room])
            self._finished += self._block.digest()
            self._block.reset()
            rest, self._room = rest[self._room :], BLOCK_SIZE
        self._block.update(rest)
        self._room -= len(rest)

    def checksums(self) -> bytes:
        return bytes(self._finished) + (self._block.digest() if self._room < BLOCK_SIZE else b"")


async def checked_range(
    blobs: BlobSource, key: str, size: int, start: int, end: int, checksums: bytes
) -> AsyncGenerator[bytes, None]:
    """Yield bytes `start` up to `end`, each only once its block has matched. `checksums` are those blocks'.

    What is yielded is the very memory that was hashed, so a file that changes meanwhile cannot slip through.
    """
    blocks = blocks_of(start, end)
    position, stop = blocks.start * BLOCK_SIZE, min(blocks.stop * BLOCK_SIZE, size)
    doubted = None
    while position < stop:
        async with aclosing(_in_blocks(blobs.stream(key, size, position, stop))) as stored:
            async for block in stored:
                entry = (position // BLOCK_SIZE - blocks.start) * CHECKSUM_SIZE
                if xxh3_64_digest(block) != checksums[entry : entry + CHECKSUM_SIZE]:
                    if doubted == position:
                        last = position + len(block) - 1
                        raise BlobDamaged(f"its bytes {position} to {last} no longer match their checksum")
                    # It may have been spoiled on its way here, so it is read once more.
                    doubted = position
                    break
                yield block[max(start - position, 0) : end - position]
                position += len(block)


async def _in_blocks(chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    """Cut chunks of any size into blocks. One that is a block already is not copied."""
    held = b""
    async with aclosing(chunks):
        async for chunk in chunks:
            held += chunk
            whole = len(held) - len(held) % BLOCK_SIZE
            for first in range(0, whole, BLOCK_SIZE):
                yield held[first : first + BLOCK_SIZE]
            held = held[whole:]
    if held:
        yield held
