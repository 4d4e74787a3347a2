"""Hashing stored and arriving bytes, without holding up the event loop."""

import asyncio
import hashlib
import os
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing

from d1_mn.capacity.threads import ThreadsWithLanes, for_a_write
from d1_mn.protocol.checksums import Hasher, new_hasher
from d1_mn.store.blobs import CHUNK_SIZE, BlobDamaged, BlobSource

Consume = Callable[[bytes], Awaitable[None]]

_HASHED_ON_THE_LOOP = 64 * 1024
_BATCHES_AHEAD = 3

_checking_threads = ThreadsWithLanes(os.cpu_count())


async def feed(hasher: Hasher, data: bytes) -> None:
    if len(data) <= _HASHED_ON_THE_LOOP:
        hasher.update(data)
    else:
        await for_a_write(hasher.update, data)


async def feed_stored(hasher: Hasher, data: bytes) -> None:
    """Like `feed`, for bytes that are being read. It takes them in short steps, so that cancelling stops it."""
    if len(data) <= _HASHED_ON_THE_LOOP:
        hasher.update(data)
        return
    for start in range(0, len(data), CHUNK_SIZE):
        step = data[start : start + CHUNK_SIZE]
        await asyncio.get_running_loop().run_in_executor(_checking_threads, hasher.update, step)


async def digest_of_blob(blobs: BlobSource, key: str, size: int, algorithm: str, consume: Consume | None = None) -> str:
    """Hash a stored blob, passing each chunk to `consume` on the way."""
    hasher = new_hasher(algorithm)
    async with aclosing(chunks_of(blobs, key, size)) as chunks:
        async for chunk in chunks:
            await feed_stored(hasher, chunk)
            if consume:
                await consume(chunk)
    return hasher.hexdigest()


async def chunks_of(blobs: BlobSource, key: str, size: int) -> AsyncGenerator[bytes, None]:
    """A whole blob, in at least one chunk. A small one is read in a single step."""
    if size <= CHUNK_SIZE:
        yield await blobs.read(key, size)
        return
    async with aclosing(blobs.stream(key, size)) as chunks:
        async for chunk in chunks:
            yield chunk


def require_sha256(actual: str, recorded: str) -> None:
    if actual != recorded:
        raise BlobDamaged("its bytes no longer match their SHA-256")


async def verified_content(blobs: BlobSource, key: str, size: int, sha256: str) -> bytes:
    """Read a whole blob into memory, and raise BlobDamaged if it does not match `sha256`."""
    content, hasher = await blobs.read(key, size), hashlib.sha256()
    await feed_stored(hasher, content)
    require_sha256(hasher.hexdigest(), sha256)
    return content


class HashingThreads:
    """Feeds batches to several hashers in parallel, each in its own thread.

    A few batches may queue, so that no thread has to wait for its next one.
    """

    def __init__(self, hashers: Iterable[Hasher]) -> None:
        self._lanes = [(hasher, ThreadPoolExecutor(1, "hashing")) for hasher in hashers]
        self._pending: deque[list[asyncio.Future[None]]] = deque()

    async def feed(self, batch: bytes) -> None:
        loop = asyncio.get_running_loop()
        self._pending.append([loop.run_in_executor(thread, hasher.update, batch) for hasher, thread in self._lanes])
        await self.catch_up(_BATCHES_AHEAD)

    async def catch_up(self, within: int = 0) -> None:
        while len(self._pending) > within:
            await asyncio.shield(asyncio.gather(*self._pending[0]))
            self._pending.popleft()

    def close(self) -> None:
        for _, thread in self._lanes:
            thread.shutdown(wait=False)
