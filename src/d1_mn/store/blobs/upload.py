"""An object's bytes on their way in: hashed and written as they arrive, and kept only if a transaction commits."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Literal, Protocol, TypeVar

from d1_mn.protocol.checksums import FIXITY_ALGORITHM, Hasher, algorithm_label, new_hasher
from d1_mn.protocol.errors import InsufficientResources
from d1_mn.store.blobs import CHUNK_SIZE, BlobStore, new_blob_key
from d1_mn.store.blobs.blocks import SMALL_OBJECT, BlockHasher
from d1_mn.store.blobs.hashing import HashingThreads, digest_of_blob, feed
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.databases import OutcomeUnknown

Result = TypeVar("Result")

BATCH_SIZE = 2 * CHUNK_SIZE


class Incoming(Protocol):
    """Bytes that can become an object: an Upload, or one that the node has held since an earlier request."""

    key: str
    size: int

    @property
    def sha256(self) -> str: ...

    @property
    def is_large(self) -> bool: ...

    async def finish(self) -> None: ...

    async def digest(self, algorithm: str) -> str: ...

    async def read(self) -> bytes: ...

    async def commit(self, work: Callable[[Transaction], Awaitable[Result]]) -> Result: ...


class Upload:
    """One object being received: `write`, `finish`, then `commit`.

    Always `close` it, which removes the bytes unless they were committed. `algorithm` is the checksum algorithm that
    the system metadata is expected to name; any other costs a second read of a big object.
    """

    def __init__(
        self, *, blobs: BlobStore, catalog: Catalog, algorithm: str, expected_size: int | None, max_size: int | None
    ) -> None:
        self.key = new_blob_key()
        self.size = 0
        self.algorithm = algorithm
        self._blobs = blobs
        self._catalog = catalog
        self._max_size = max_size
        if expected_size is not None and max_size is not None:
            expected_size = min(expected_size, max_size)
        self._sink = blobs.sink(self.key, expected_size)
        self._hashers: dict[str, Hasher] = {FIXITY_ALGORITHM: hashlib.sha256()}
        self._hashing: HashingThreads | None = None
        self._blocks: BlockHasher | None = None
        self._buffer: list[bytes] = []
        self._passed_on = 0
        self._tail = b""
        self._sealed = False
        self._fate: Literal["discard", "abandon", "keep"] = "discard"
        self._step: asyncio.Task[Any] | None = None

    @property
    def sha256(self) -> str:
        return self._hashers[FIXITY_ALGORITHM].hexdigest()

    @property
    def digests(self) -> dict[str, str]:
        return {label: hasher.hexdigest() for label, hasher in self._hashers.items()}

    @property
    def is_large(self) -> bool:
        return self._passed_on > 0

    async def write(self, chunk: bytes) -> None:
        self.size += len(chunk)
        if self._max_size is not None and self.size > self._max_size:
            raise InsufficientResources(f"the object is larger than max_object_size, {self._max_size} bytes")
        self._buffer.append(chunk)
        if self.size - self._passed_on >= BATCH_SIZE:
            if not self._hashing:
                self._hashers.setdefault(algorithm_label(self.algorithm), new_hasher(self.algorithm))
                self._hashing = HashingThreads(self._hashers.values())
            batch, self._passed_on = self._take_buffer(), self.size
            # The next batch arrives while this one is hashed and written.
            await self._hashing.feed(batch)
            await self._wait_for_step()
            self._step = asyncio.create_task(self._sink.append(batch))

    async def finish(self) -> None:
        await self._wait_for_step()
        if self._hashing:
            await self._hashing.catch_up()
        self._tail = self._take_buffer()
        for hasher in self._hashers.values():
            await feed(hasher, self._tail)

    async def digest(self, algorithm: str) -> str:
        label = algorithm_label(algorithm)
        if label not in self._hashers:
            if self.is_large:
                await self._seal()
                return await digest_of_blob(self._blobs, self.key, self.size, label)
            self._hashers[label] = new_hasher(label)
            await feed(self._hashers[label], self._tail)
        return self._hashers[label].hexdigest()

    async def read(self) -> bytes:
        """Read the whole content into memory. Use it only where the size is known to be bounded."""
        if not self.is_large:
            return self._tail
        await self._seal()
        return await self._blobs.read(self.key, self.size)

    async def commit(self, work: Callable[[Transaction], Awaitable[Result]]) -> Result:
        """Make the bytes durable, then run the transaction that mentions them. Unless it raises, they are kept."""
        return await commit_together(self._catalog, [self], work, "keep")

    async def _make_durable(self, earlier: Awaitable[Any] | None, *, in_bulk: bool) -> None:
        if earlier:
            await earlier
        if not self._sealed:
            self._sealed = True
            await self._sink.seal(self._tail, in_bulk=in_bulk)

    async def close(self) -> None:
        if self._hashing:
            self._hashing.close()
        if self._step and not self._step.done():
            # A thread may still be using the file, or a commit may still be deciding its fate.
            await asyncio.wait([self._step])
        if self._step and not self._step.cancelled():
            self._step.exception()
        await getattr(self._sink, self._fate)()

    def _take_buffer(self) -> bytes:
        batch, self._buffer = b"".join(self._buffer), []
        if self.size > SMALL_OBJECT:
            self._blocks = self._blocks or BlockHasher()
            self._blocks.update(batch)
        return batch

    async def _wait_for_step(self) -> None:
        if self._step:
            await asyncio.shield(self._step)

    async def _seal(self) -> None:
        if not self._sealed:
            self._sealed = True
            self._step = asyncio.create_task(self._sink.seal(self._tail))
        await self._wait_for_step()


async def commit_together(
    catalog: Catalog,
    uploads: Sequence[Upload],
    work: Callable[[Transaction], Awaitable[Result]],
    fate: Literal["keep", "abandon"],
) -> Result:
    """Make finished uploads durable, then run the one transaction that mentions them all.

    `fate` is "abandon" where they do not become objects yet, which leaves their markers in place.
    """
    earlier = [upload._step for upload in uploads]

    async def confirmed(transaction: Transaction) -> Result:
        for upload in uploads:
            await upload._sink.confirm(transaction)
            if upload._blocks:
                await transaction.block_checksums.add(upload.key, upload._blocks.checksums())
        return await work(transaction)

    async def commit() -> Result:
        sealing = [
            upload._make_durable(step, in_bulk=len(uploads) > 1) for upload, step in zip(uploads, earlier, strict=True)
        ]
        if len(sealing) == 1:
            await sealing[0]
        else:
            for failure in filter(None, await asyncio.gather(*sealing, return_exceptions=True)):
                raise failure
        try:
            result = await catalog.write(confirmed)
        except (OutcomeUnknown, asyncio.CancelledError):
            for upload in uploads:
                upload._fate = "abandon"
            raise
        for upload in uploads:
            upload._fate = fate
        return result

    committing = asyncio.create_task(commit())
    for upload in uploads:
        upload._step = committing
    return await asyncio.shield(committing)
