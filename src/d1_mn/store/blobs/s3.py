"""Object bytes in S3, under the same names as they have on disk."""

import asyncio
import time
from collections.abc import AsyncGenerator, Coroutine
from contextlib import aclosing, suppress
from typing import TYPE_CHECKING, Any

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import Settings
from d1_mn.store.blobs import CHUNK_SIZE, KEY, BlobDamaged, joined
from d1_mn.store.blobs.resumable.s3 import S3Resumables
from d1_mn.store.blobs.s3_bucket import MAX_PART_SIZE, Bucket, NoSuchKey, s3_failures
from d1_mn.store.blobs.s3_sink import INCOMING, S3Sink, part_size_for
from d1_mn.store.blobs.s3_swept import SweptUploads
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.state import STORE_ID

if TYPE_CHECKING:
    from obstore import GetResult

_DAMAGED = "damaged"
_SILENT_LEASES = 4
_READ_ATTEMPTS = 3


class S3Store:
    def __init__(self, url: str, settings: Settings, *, catalog: Catalog) -> None:
        self.address = url
        self._bucket = Bucket(url, timeout=settings.object_store_timeout)
        self._swept = SweptUploads(catalog)
        self._catalog = catalog
        self.resumable = S3Resumables(self, self._bucket)
        self._lease = settings.job_lease
        self._timeout = settings.object_store_timeout
        self._max_size = settings.max_object_size
        self._tidying: set[asyncio.Task[None]] = set()
        # When this process first saw each version of each marker, so that its clock is never compared with S3's.
        self._seen: dict[tuple[str, str], float] = {}

    async def open(self) -> None:
        """Do nothing: connections are made on demand."""

    async def close(self) -> None:
        if self._tidying:
            _, unfinished = await asyncio.wait(self._tidying, timeout=self._timeout)
            for task in unfinished:
                task.cancel()

    def free_space(self) -> None:
        """Return None: S3 does not report free space."""

    async def store_id(self) -> str | None:
        try:
            found = await self._bucket.get(STORE_ID)
        except NoSuchKey:
            return None
        with s3_failures():
            return bytes(await found.bytes_async()).decode(errors="replace").strip()

    async def set_store_id(self, store_id: str) -> None:
        await self._bucket.put(STORE_ID, f"{store_id}\n".encode())

    async def holds_objects(self) -> bool:
        # Keys start with a digit, so they are listed before any folder of ours or of a node beneath us.
        async for entry in self._bucket.listing(""):
            if KEY.fullmatch(key := entry["path"]) or key > ":":
                return key < ":"
        return False

    def sink(self, key: str, expected_size: int | None) -> S3Sink:
        part_size = part_size_for(self._max_size if expected_size is None else expected_size)
        return S3Sink(
            self._bucket, key, swept=self._swept, part_size=part_size, heartbeat=self._lease / 3, later=self.later
        )

    def later(self, tidying: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(tidying)
        self._tidying.add(task)
        task.add_done_callback(self._tidying.discard)

    async def read(self, key: str, size: int) -> bytes:
        return await joined(self.stream(key, size))

    async def stream(self, key: str, size: int, start: int = 0, end: int | None = None) -> AsyncGenerator[bytes, None]:
        end = size if end is None else end
        failures = 0
        while True:
            found = await self._get(key, size, start, end)
            if found is None:
                return
            try:
                with s3_failures():
                    async for chunk in found.stream(CHUNK_SIZE):
                        start, failures = start + len(chunk), 0
                        yield bytes(chunk)
                if start < end:
                    raise Unavailable("the object store's reply was cut short; try again shortly")
                return
            except Unavailable:
                # S3 hangs up on a slow reader. The driver resumes only within its first seconds of retries.
                failures += 1
                if failures == _READ_ATTEMPTS:
                    raise

    async def _get(self, key: str, size: int, start: int, end: int) -> "GetResult | None":
        """Request a range of a blob, and check the blob's size.

        Returns None for an empty range, which S3 has no way to ask for.
        """
        try:
            if start >= end:
                _check_size(await self._bucket.size_of(key), size)
                return None
            try:
                found = await self._bucket.get(key, None if (start, end) == (0, size) else (start, end))
            except Unavailable as error:
                if "416" in error.description:
                    _check_size(await self._bucket.size_of(key), size)
                raise
        except NoSuchKey:
            # A gateway that has lost its back end can answer 404 for everything, which does not mean damage.
            if await self.store_id() is None:
                raise Unavailable(f"the object store has lost even its {STORE_ID}; try again shortly") from None
            raise BlobDamaged("its bytes are missing from the object store") from None
        _check_size(found.meta["size"], size)
        return found

    async def has(self, key: str) -> bool:
        try:
            await self._bucket.size_of(key)
        except NoSuchKey:
            return False
        return True

    async def remove(self, key: str) -> None:
        await self._bucket.delete(key)

    async def set_aside(self, key: str) -> None:
        aside = _aside(key)
        with suppress(NoSuchKey):
            if (size := await self._bucket.size_of(key)) <= MAX_PART_SIZE:
                await self._bucket.copy(key, aside)
            else:
                async with aclosing(self.stream(key, size)) as chunks:
                    await self._bucket.put_in_parts(aside, chunks, part_size_for(size))
            await self._bucket.delete(key)

    async def list_set_aside(self) -> dict[str, Millis]:
        found = {}
        async for entry in self._bucket.listing(_DAMAGED):
            if KEY.fullmatch(key := entry["path"].removeprefix(f"{_DAMAGED}/").replace("-", "/")):
                found[key] = int(entry["last_modified"].timestamp() * 1000)
        return found

    async def remove_set_aside(self, key: str) -> None:
        await self._bucket.delete(_aside(key))

    async def sweep(self) -> int:
        # Start afresh if the listing fails: while S3 is down, live uploads cannot rewrite their markers.
        seen, self._seen = self._seen, {}
        asked = time.monotonic()
        # Each with a value that changes whenever it is written.
        markers = [(m["path"], f"{m['e_tag']} {m['last_modified']}") async for m in self._bucket.listing(INCOMING)]
        self._seen = {marker: seen.get(marker, time.monotonic()) for marker in markers}
        dead = [name for (name, _), since in self._seen.items() if asked - since > _SILENT_LEASES * self._lease]
        await self._swept.prune()
        held = await self._catalog.held_blobs([key for name in dead if KEY.fullmatch(key := _key_of(name))])
        return sum([await self.sweep_dead(name) for name in dead if _key_of(name) not in held])

    async def sweep_dead(self, marker: str) -> bool:
        key = _key_of(marker)
        if not KEY.fullmatch(key) or (use := await self._swept.condemn(key)) == "upload":
            return False
        if not use:
            # In this order, parts that are being joined cannot become an object after its removal.
            await self._bucket.abort_parts(key)
            await self._bucket.delete(key)
        await self._bucket.delete(marker)
        return True


def _key_of(marker: str) -> str:
    """The blob that a marker, or the tail of a resumable upload, belongs to."""
    return marker.removeprefix(f"{INCOMING}/").partition(".tails/")[0].replace("-", "/")


def _aside(key: str) -> str:
    return f"{_DAMAGED}/{key.replace('/', '-')}"


def _check_size(actual: int, size: int) -> None:
    if actual != size:
        raise BlobDamaged(f"the object store holds {actual} bytes of it instead of {size}")
