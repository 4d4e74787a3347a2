"""Reading an object's bytes, wherever they are, checked by the best means that it has."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from functools import partial

from d1_mn.protocol.errors import DataOneError
from d1_mn.store.blobs import BlobSource
from d1_mn.store.blobs.blocks import SMALL_OBJECT, blocks_of, checked_range
from d1_mn.store.blobs.hashing import Consume, verified_content
from d1_mn.store.blobs.proof import Proof, probe
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.block_checksums import CHECKSUM_SIZE
from d1_mn.store.catalog.records import Record

# Up to this size, an object without block checksums is hashed whole before any of it is passed on.
HASHED_FIRST = 16 * 2**20
_SAVES_AT_ONCE = 32


class CheckedReading:
    """Each method raises BlobDamaged for bytes that are missing or wrong. None marks the object."""

    def __init__(self, blobs: BlobSource, proxied: BlobSource, catalog: Catalog) -> None:
        self._blobs = blobs
        self._proxied = proxied
        self._catalog = catalog
        self._saving: dict[str, asyncio.Task[None]] = {}

    def source_of(self, blob: str, address: str | None) -> tuple[BlobSource, str]:
        return (self._proxied, address) if address else (self._blobs, blob)

    async def probe(self, record: Record) -> None:
        await probe(*self.source_of(*record.place), record.size)

    async def prove(self, record: Record, consume: Consume | None = None) -> Proof:
        """Read a whole object, passing each chunk to `consume`."""
        proof = Proof(record.size, record.fixity)
        await proof.read(*self.source_of(*record.place), consume)
        return proof

    async def content(self, record: Record) -> bytes:
        """Read a whole object into memory. Use it only where the size is known to be bounded."""
        if record.sha256:
            return await verified_content(*self.source_of(*record.place), record.size, record.sha256)
        proof = Proof(record.size, record.fixity)
        content = await proof.content(*self.source_of(*record.place))
        self._save_later(record, proof)
        return content

    async def stream(self, record: Record, start: int, end: int) -> AsyncGenerator[bytes, None]:
        """Yield bytes `start` up to `end`, and raise in place of a wrong block.

        A big object without block checksums can be checked only when it is read whole, and then the error comes in
        place of its last chunk.
        """
        (source, key), blocks, is_whole = (
            self.source_of(*record.place),
            blocks_of(start, end),
            end - start == record.size,
        )
        checksums = await self._catalog.lookup.block_checksums.find(record.blob, blocks)
        if checksums is None and record.size <= HASHED_FIRST:
            self._save_later(record, proof := await self.prove(record))
            checksums = proof.blocks.checksums()[blocks.start * CHECKSUM_SIZE :]
        if checksums is None:
            chunks = source.stream(key, record.size, start, end)
        else:
            chunks = checked_range(source, key, record.size, start, end, checksums)
        # Block checksums guard against accident, and another server could do worse.
        if is_whole and (checksums is None or record.address):
            chunks = self._proving(record, chunks, saving=checksums is None)
        async with aclosing(chunks):
            async for chunk in chunks:
                yield chunk

    async def _proving(
        self, record: Record, chunks: AsyncGenerator[bytes, None], *, saving: bool
    ) -> AsyncGenerator[bytes, None]:
        proof, unread = Proof(record.size, record.fixity), record.size
        async with aclosing(proof.passing(chunks)) as passed:
            async for chunk in passed:
                if not (unread := unread - len(chunk)) and saving:
                    self._save_later(record, proof)
                yield chunk

    def _save_later(self, record: Record, proof: Proof) -> None:
        """A read waits for no commit. What is not saved here is left to the audit."""

        async def save() -> None:
            with suppress(DataOneError):
                await self._catalog.write(partial(proof.record, record.blob))

        is_news = record.size > SMALL_OBJECT or not record.sha256
        if is_news and record.blob not in self._saving and len(self._saving) < _SAVES_AT_ONCE:
            self._saving[record.blob] = task = asyncio.create_task(save())
            task.add_done_callback(lambda _: self._saving.pop(record.blob))
