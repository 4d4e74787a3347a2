"""An upload that outlives its requests, as something to read, to check, and to make an object of."""

import asyncio
import json
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Sequence
from contextlib import aclosing, asynccontextmanager
from typing import TypeVar

from d1_mn.protocol.checksums import FIXITY_ALGORITHM, algorithm_label
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import InvalidRequest, NotFound
from d1_mn.store.blobs import BlobDamaged, BlobStore
from d1_mn.store.blobs.hashing import require_sha256, verified_content
from d1_mn.store.blobs.resumable.digests import Digests
from d1_mn.store.blobs.upload import BATCH_SIZE, Received
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.uploads import UploadRow

Result = TypeVar("Result")

# A small upload younger than this is not looked for again, which would slow a dataset of many files.
_JUST_SENT = 10 * 60_000

logger = logging.getLogger(__name__)


class HeldUpload(Received):
    """An upload as its row was when it was looked up. It stays as it is unless it is adopted.

    Should `finish` have to read the bytes, it computes `algorithm` beside SHA-256.
    """

    def __init__(self, row: UploadRow, *, blobs: BlobStore, catalog: Catalog, algorithm: str) -> None:
        self.row = row
        self.id, self.owner, self.key, self.size = row.id, row.owner, row.blob, row.size
        self.received, self.expires, self.metadata = row.received, row.expires, row.metadata
        self.algorithm = algorithm
        self._blobs = blobs
        self._catalog = catalog
        self._digests: dict[str, str] = json.loads(row.digests)

    @property
    def is_finished(self) -> bool:
        return self.received == self.size

    @property
    def is_large(self) -> bool:
        return self.size >= BATCH_SIZE

    @property
    def sha256(self) -> str:
        return self._digests[FIXITY_ALGORITHM]

    async def assemble(self) -> None:
        """Make the bytes readable, unless the request that brought the last of them has done so."""
        if not self.is_finished:
            raise InvalidRequest(f"the upload {self.id} is unfinished: {self.received} of {self.size} bytes have come")
        if self.row.pieces is not None:
            async with self.dropped_if_lost():
                await asyncio.shield(self._blobs.resumable.assemble(self.row))
            await self._catalog.write(lambda transaction: transaction.uploads.set_whole(self.key))
            self.row = self.row._replace(pieces=None)

    async def finish(self) -> None:
        """Check that all the bytes are there, and see that their SHA-256 is known."""
        await self.assemble()
        if not self._digests:
            await self._hash(self.algorithm)
        elif self.is_large or now() - self.row.created > _JUST_SENT:
            async for _ in self.stream(0, 0):
                pass

    async def digest(self, algorithm: str) -> str:
        if (label := algorithm_label(algorithm)) not in self._digests:
            await self._hash(label)
        return self._digests[label]

    async def _hash(self, algorithm: str) -> None:
        digests = Digests([algorithm, *self._digests])
        try:
            async with aclosing(self.stream()) as chunks:
                async for chunk in chunks:
                    await digests.feed(chunk)
        finally:
            await digests.settle()
        found, is_first = digests.by_algorithm(), not self._digests
        if not is_first:
            async with self.dropped_if_lost():
                require_sha256(found[FIXITY_ALGORITHM], self.sha256)
        if is_first or self.is_large:
            await self._catalog.write(lambda transaction: digests.record(transaction, self.key))
        self._digests = found

    async def stream(self, start: int = 0, end: int | None = None) -> AsyncGenerator[bytes, None]:
        await self.assemble()
        end = self.size if end is None else min(end, self.size)
        async with self.dropped_if_lost(), aclosing(self._blobs.stream(self.key, self.size, start, end)) as chunks:
            async for chunk in chunks:
                yield chunk

    async def read(self) -> bytes:
        """Read the whole content into memory. Use it only where the size is known to be bounded."""
        await self.finish()
        async with self.dropped_if_lost():
            return await verified_content(self._blobs, self.key, self.size, self.sha256)

    async def commit(self, work: Callable[[Transaction], Awaitable[Result]]) -> Result:
        """Adopt the upload, in the transaction in which `work` makes an object of it."""

        async def adopting(transaction: Transaction) -> Result:
            await adopt(transaction, [self])
            return await work(transaction)

        result = await self._catalog.write(adopting)
        await self._blobs.resumable.release([self.key])
        return result

    @asynccontextmanager
    async def dropped_if_lost(self) -> AsyncIterator[None]:
        """End the upload if its bytes prove to be lost, so that its writer starts again and is not stuck with it."""
        try:
            yield
        except BlobDamaged as damage:
            if not await self._catalog.lookup.uploads.held([self.key]):
                raise _gone(self) from None
            logger.warning("the upload %s is lost: %s", self.id, damage)
            await self._catalog.write(lambda transaction: transaction.uploads.drop([self.key]))
            raise NotFound(f"the upload {self.id} is lost ({damage}); send it again") from None


def _gone(upload: HeldUpload) -> NotFound:
    return NotFound(f"the upload {upload.id} has been published, ended or has expired meanwhile")


async def adopt(transaction: Transaction, uploads: Sequence[HeldUpload]) -> None:
    """Take finished uploads off the list. The same transaction must add their objects, or their bytes are swept."""
    taken = await transaction.uploads.take([upload.key for upload in uploads])
    for upload in uploads:
        if upload.key not in taken:
            raise _gone(upload)
        taken.remove(upload.key)
