"""One object on its way into S3.

A marker under `incoming/` is written before the first byte and removed after the catalog has committed, so that
folder lists exactly the uploads whose fate is open. Rewriting the marker shows that the upload is alive.
"""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

from d1_mn.protocol.errors import DataOneError, InsufficientResources, Unavailable
from d1_mn.store.blobs.s3_bucket import MAX_PART_SIZE, MAX_PARTS, MIB, Bucket
from d1_mn.store.blobs.s3_swept import SweptUploads
from d1_mn.store.catalog import Transaction

INCOMING = "incoming"
# Also the most that goes in a single request. S3 wants at least 5 MiB in each part but the last.
SMALLEST_PART = 8 * MIB
_PART_FOR_UNKNOWN_SIZE = 32 * MIB

logger = logging.getLogger(__name__)


def marker_of(key: str) -> str:
    return f"{INCOMING}/{key.replace('/', '-')}"


def part_size_for(size: int | None) -> int:
    """The part size with which `size` bytes fit in S3's 10,000 parts. It must be chosen before the first is sent."""
    if size is None:
        return _PART_FOR_UNKNOWN_SIZE
    if size > MAX_PARTS * MAX_PART_SIZE:
        raise InsufficientResources(f"S3 holds objects of up to {MAX_PARTS * MAX_PART_SIZE} bytes, not {size}")
    return max(-(-size // (MAX_PARTS * SMALLEST_PART)), 1) * SMALLEST_PART


class _Parts:
    """Hands chunks to the driver, which pulls them as it has room."""

    def __init__(self, send: Callable[[AsyncIterator[bytes]], Coroutine[Any, Any, None]]) -> None:
        self._chunks: asyncio.Queue[bytes | None] = asyncio.Queue(1)
        self._given_up = False
        self.is_complete = False
        self._sending = asyncio.create_task(send(self._pull()))

    async def _pull(self) -> AsyncIterator[bytes]:
        while (chunk := await self._chunks.get()) is not None:
            yield chunk
        if self._given_up:
            # The driver aborts the upload when its source fails, but not when it is cancelled.
            raise Unavailable("the upload was given up")

    async def add(self, chunk: bytes | None) -> None:
        handing = asyncio.create_task(self._chunks.put(chunk))
        try:
            await asyncio.wait([handing, self._sending], return_when=asyncio.FIRST_COMPLETED)
        finally:
            handing.cancel()
        if self._sending.done():
            self._sending.result()

    async def complete(self) -> None:
        await self.add(None)
        await asyncio.shield(self._sending)
        self.is_complete = True

    async def give_up(self) -> None:
        self._given_up = True
        with suppress(DataOneError):
            await self.complete()


class S3Sink:
    """Writes one blob to S3: in a single request if it is small, and otherwise in parts.

    `later` runs the final clean-up in the background, as a reply need not wait for it and the sweeper would otherwise
    do it.
    """

    def __init__(
        self,
        bucket: Bucket,
        key: str,
        *,
        swept: SweptUploads,
        part_size: int,
        heartbeat: float,
        later: Callable[[Coroutine[Any, Any, None]], None],
    ) -> None:
        self._bucket = bucket
        self._key = key
        self._swept = swept
        self._folded_at_start = swept.folded
        self._part_size = part_size
        self._heartbeat = heartbeat
        self._later = later
        self._size = 0
        self._unsent: list[bytes] = []
        self._parts: _Parts | None = None
        self._beating: asyncio.Task[None] | None = None
        self._ended = asyncio.Event()
        self._failed = False

    async def append(self, data: bytes) -> None:
        self._size += len(data)
        if self._size > self._part_size * MAX_PARTS:
            raise InsufficientResources(
                f"an object of unannounced size may have {self._part_size * MAX_PARTS} bytes; "
                "send Content-Length, or the system metadata before the object"
            )
        self._unsent.append(data)
        if self._size > SMALLEST_PART:
            if not self._parts:
                await self._announce()
                self._parts = _Parts(lambda chunks: self._bucket.put_in_parts(self._key, chunks, self._part_size))
            while self._unsent:
                await self._writing(self._parts.add(self._unsent.pop(0)))

    async def seal(self, last: bytes, *, in_bulk: bool = False) -> None:
        await self.append(last)
        if self._parts:
            await self._writing(self._parts.complete())
        else:
            await self._announce()
            content, self._unsent = b"".join(self._unsent), []
            await self._writing(self._bucket.put(self._key, content))

    async def _writing(self, request: Awaitable[None]) -> None:
        try:
            await request
        except BaseException:
            self._failed = True
            raise

    async def _announce(self) -> None:
        await self._bucket.put(marker_of(self._key), b"0")
        self._beating = asyncio.create_task(self._beat())

    async def _beat(self) -> None:
        for count in itertools.count(1):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._ended.wait(), self._heartbeat)
                return
            with suppress(DataOneError):
                await self._bucket.put(marker_of(self._key), b"%d" % count)

    async def confirm(self, transaction: Transaction) -> None:
        if await self._swept.bars(transaction, self._key, self._folded_at_start):
            raise Unavailable("the upload stalled for so long that it was cleared away; send it again")

    async def keep(self) -> None:
        self._later(self._end(remove=False))

    async def discard(self) -> None:
        self._later(self._end(remove=True))

    async def abandon(self) -> None:
        self._ended.set()

    async def _end(self, *, remove: bool) -> None:
        self._ended.set()
        if not self._beating:
            return
        try:
            if remove and self._parts and not self._parts.is_complete:
                await self._parts.give_up()
                # The driver's own abort can fail, and it attempts none when the last parts fail.
                await self._bucket.abort_parts(self._key)
            if remove:
                await self._bucket.delete(self._key)
            await self._beating
            # A request that seemed to fail may still take effect in S3, so its marker stays for the sweeper.
            if not self._failed:
                await self._bucket.delete(marker_of(self._key))
        except DataOneError as error:
            logger.info("upload %s is left for the sweeper: %s", self._key, error)
