"""An object's bytes on their way in: hashed and written as they arrive, and kept only if a transaction commits."""

import asyncio
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from d1_mn.protocol.checksums import FIXITY_ALGORITHM, Checksum, Hasher, algorithm_label, new_hasher
from d1_mn.protocol.errors import InsufficientResources, InvalidSystemMetadata
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.blobs import CHUNK_SIZE, BlobStore, new_blob_key
from d1_mn.store.blobs.blocks import SMALL_OBJECT, BlockHasher
from d1_mn.store.blobs.hashing import HashingThreads, digest_of_blob, feed
from d1_mn.store.blobs.pending import Pending
from d1_mn.store.catalog import Catalog, Transaction

Result = TypeVar("Result")

BATCH_SIZE = 2 * CHUNK_SIZE


class Incoming(Protocol):
    """Bytes that can become an object: an Upload, one held since an earlier request, or bytes adopted in place."""

    key: str
    size: int
    address: str | None

    @property
    def sha256(self) -> str: ...

    @property
    def is_large(self) -> bool: ...

    async def verify(self, sysmeta: SystemMetadata) -> None:
        """Raise unless these are the bytes that `sysmeta` describes. Call it once, when they have all come."""

    async def read(self) -> bytes: ...

    async def commit(self, work: Callable[[Transaction], Awaitable[Result]]) -> Result: ...


class Received(ABC):
    """Bytes that were sent to the node, which may therefore say what it found."""

    size: int
    address: str | None = None

    @abstractmethod
    async def finish(self) -> None: ...

    @abstractmethod
    async def digest(self, algorithm: str) -> str: ...

    async def verify(self, sysmeta: SystemMetadata) -> None:
        await self.finish()
        pid, declared = sysmeta.identifier, sysmeta.checksum
        algorithm = algorithm_label(declared.algorithm, InvalidSystemMetadata)
        if self.size != sysmeta.size:
            raise InvalidSystemMetadata(
                f"size mismatch for {pid}: sysmeta says {sysmeta.size} bytes, {self.size} were received", identifier=pid
            )
        digest = await self.digest(algorithm)
        if not declared.matches(Checksum(algorithm, digest)):
            raise InvalidSystemMetadata(
                f"checksum mismatch for {pid}: sysmeta says {algorithm} {declared.value[:130]}, "
                f"the {self.size} bytes received hash to {digest}",
                identifier=pid,
            )


class Upload(Pending, Received):
    """One object being received: `write`, `finish` or `verify`, then `commit`.

    `algorithm` is the checksum algorithm that the system metadata is expected to name; any other costs a second read
    of a big object.
    """

    def __init__(
        self, *, blobs: BlobStore, catalog: Catalog, algorithm: str, expected_size: int | None, max_size: int | None
    ) -> None:
        if expected_size is not None and max_size is not None:
            expected_size = min(expected_size, max_size)
        super().__init__(key := new_blob_key(), blobs.sink(key, expected_size), catalog)
        self.size = 0
        self.algorithm = algorithm
        self._blobs = blobs
        self._max_size = max_size
        self._hashers: dict[str, Hasher] = {FIXITY_ALGORITHM: hashlib.sha256()}
        self._hashing: HashingThreads | None = None
        self._buffer: list[bytes] = []
        self._passed_on = 0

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

    async def close(self) -> None:
        if self._hashing:
            self._hashing.close()
        await super().close()

    def _take_buffer(self) -> bytes:
        batch, self._buffer = b"".join(self._buffer), []
        if self.size > SMALL_OBJECT:
            self._blocks = self._blocks or BlockHasher()
            self._blocks.update(batch)
        return batch
