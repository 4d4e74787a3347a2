"""The checksum of each block of a blob, in rows of bounded size, so that a range needs only its own."""

from sqlalchemy import bindparam, delete, insert, select
from xxhash import xxh3_64_digest

from d1_mn.store.schema import block_checksums
from d1_mn.store.sql import Queries, Statement, binds

# Stored rows depend on both.
CHECKSUM_SIZE = 8
_BLOCKS_PER_ROW = 1024

c = block_checksums.c
_OF_BLOB = c.blob == bindparam("blob")
_BETWEEN = Statement(
    select(c.first_block, c.checksums, c.seal)
    .where(_OF_BLOB, c.first_block >= bindparam("first"), c.first_block < bindparam("end"))
    .order_by(c.first_block)
)
_INSERT = Statement(insert(block_checksums).values(binds(block_checksums)))
_DELETE = Statement(delete(block_checksums).where(_OF_BLOB))


def _seal(blob: str, first_block: int, checksums: bytes) -> bytes:
    """A row's own checksum, by which a damaged row is told from damaged bytes."""
    return xxh3_64_digest(f"{blob} {first_block} ".encode() + checksums)


class BlockChecksums(Queries):
    async def find(self, blob: str, blocks: range) -> bytes | None:
        """The checksums of these blocks, joined, or None if any is missing or damaged."""
        skipped = blocks.start % _BLOCKS_PER_ROW
        rows = await self.session.all(_BETWEEN, blob=blob, first=blocks.start - skipped, end=blocks.stop)
        sound = b"".join(checksums for first, checksums, seal in rows if seal == _seal(blob, first, checksums))
        # With a row left out, the rest fall short of the last block.
        wanted = sound[skipped * CHECKSUM_SIZE :][: len(blocks) * CHECKSUM_SIZE]
        return wanted if len(wanted) == len(blocks) * CHECKSUM_SIZE else None

    async def add(self, blob: str, checksums: bytes) -> None:
        rows = []
        for first in range(0, len(checksums) // CHECKSUM_SIZE, _BLOCKS_PER_ROW):
            part = checksums[first * CHECKSUM_SIZE : (first + _BLOCKS_PER_ROW) * CHECKSUM_SIZE]
            rows.append({"blob": blob, "first_block": first, "checksums": part, "seal": _seal(blob, first, part)})
        await self.session.many(_INSERT, rows)

    async def remove(self, blob: str) -> None:
        await self.session.all(_DELETE, blob=blob)
