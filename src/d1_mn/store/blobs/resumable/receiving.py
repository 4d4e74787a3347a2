"""One request's bytes on their way into a resumable upload."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import DataOneError
from d1_mn.store.blobs import BlobStore
from d1_mn.store.blobs.resumable import Stored, Turn, superseded
from d1_mn.store.blobs.resumable.digests import Digests
from d1_mn.store.blobs.upload import BATCH_SIZE
from d1_mn.store.catalog import Transaction

# How often a request records what has arrived, and sees whether it is still its turn.
_CHECKPOINT_SECONDS = 1
_REMEMBERED = 1024

# By blob, the hashes so far of uploads that this worker last added to. A hasher's state cannot be stored, so an upload
# that goes on elsewhere is read once when it is published.
_hashed_so_far: dict[str, Digests] = {}


class Receiving:
    """Takes the bytes of one turn. Each record of progress keeps the upload for `lifetime` from then on.

    If the bytes end in an error, what came before it is kept, unless the request is `all_or_nothing`.
    """

    def __init__(self, blobs: BlobStore, turn: Turn, *, algorithm: str, lifetime: Millis, all_or_nothing: bool) -> None:
        self.row = row = turn.row
        self._turn = turn
        self._lifetime = lifetime
        self._all_or_nothing = all_or_nothing
        self._appender = blobs.resumable.appender(turn)
        earlier = _hashed_so_far.pop(row.blob, None) if row.received else Digests([algorithm])
        self._digests = earlier if earlier and earlier.size == row.received else None
        self._arrived = self._passed_on = row.received
        self._buffer: list[bytes] = []
        self._writing: asyncio.Task[None] | None = None
        self._checking: asyncio.Task[None] | None = None

    async def take(self, chunks: AsyncIterator[bytes]) -> None:
        try:
            cut = await self._take_until_end(chunks)
            if not (cut and self._all_or_nothing):
                await self._record_everything(is_last=True)
            if cut:
                raise cut
        finally:
            # Threads may still be using the file, even if this task is being cancelled.
            await asyncio.shield(self._close())

    async def _take_until_end(self, chunks: AsyncIterator[bytes]) -> DataOneError | None:
        """Returns the error that ended the bytes, if any. A failure to store them is raised."""
        due, arrived_by_then = time.monotonic() + _CHECKPOINT_SECONDS, self._arrived
        coming = asyncio.create_task(self._gather_batch(chunks))
        try:
            while True:
                await asyncio.wait([coming], timeout=max(due - time.monotonic(), 0))
                if coming.done():
                    if isinstance(cut := coming.exception(), DataOneError):
                        return cut
                    if not coming.result():
                        return None
                    coming = asyncio.create_task(self._gather_batch(chunks))
                    await self._pass_on()
                if time.monotonic() >= due:
                    await self._checkpoint(is_idle=self._arrived == arrived_by_then)
                    due, arrived_by_then = time.monotonic() + _CHECKPOINT_SECONDS, self._arrived
        finally:
            coming.cancel()
            await asyncio.gather(coming, return_exceptions=True)

    async def _gather_batch(self, chunks: AsyncIterator[bytes]) -> bool:
        """Fill the buffer. Returns False if the bytes end first."""
        async for chunk in chunks:
            self._buffer.append(chunk)
            self._arrived += len(chunk)
            if self._arrived - self._passed_on >= BATCH_SIZE:
                return True
        return False

    async def _pass_on(self) -> None:
        """Start on the buffer. The next batch arrives while this one is hashed and written."""
        if batch := b"".join(self._buffer):
            self._buffer, self._passed_on = [], self._arrived
            if self._digests:
                await self._digests.feed(batch)
            await _finished(self._writing)
            self._writing = asyncio.create_task(self._appender.append(batch))

    async def _checkpoint(self, *, is_idle: bool) -> None:
        if self._all_or_nothing or self._arrived == self.row.received:
            await self._turn.require()
        elif is_idle:
            await self._record_everything(is_last=False)
        elif not self._checking or self._checking.done():
            await _finished(self._checking)
            await self._pass_on()
            self._checking = asyncio.create_task(self._record_meanwhile())

    async def _record_meanwhile(self) -> None:
        # The last byte waits for the end of the request, to be recorded with the hashes.
        if self.row.received < (stored := await self._appender.flush(everything=False)).received < self.row.size:
            await self._record(stored, is_last=False)
        else:
            await self._turn.require()

    async def _record_everything(self, *, is_last: bool) -> None:
        await self._pass_on()
        await _finished(self._writing)
        await _finished(self._checking)
        self._writing = flushing = asyncio.create_task(self._flush_and_record(is_last))
        await _finished(flushing)

    async def _flush_and_record(self, is_last: bool) -> None:
        stored = await self._appender.flush(everything=True)
        if self._digests:
            await self._digests.settle()
        await self._record(stored, is_last=is_last)

    async def _record(self, stored: Stored, *, is_last: bool) -> None:
        key = self.row.blob

        async def advance(transaction: Transaction) -> Millis:
            until = transaction.clock.now + self._lifetime
            if not (expires := await transaction.uploads.advance(key, self._turn.sender, *stored, until)):
                raise superseded()
            if self._digests and stored.received == self.row.size:
                await self._digests.record(transaction, key)
            if is_last:
                await transaction.uploads.set_sender(key, None)
            return expires

        expires = await self._turn.catalog.write(advance)
        sender = None if is_last else self._turn.sender
        self.row = self.row._replace(received=stored.received, pieces=stored.pieces, expires=expires, sender=sender)
        if is_last and self._digests and stored.received < self.row.size:
            _hashed_so_far[key] = self._digests
            if len(_hashed_so_far) > _REMEMBERED:
                del _hashed_so_far[next(iter(_hashed_so_far))]
        await self._appender.recorded(stored)

    async def _close(self) -> None:
        await asyncio.gather(*filter(None, (self._writing, self._checking)), return_exceptions=True)
        await self._appender.close()
        if self.row.sender and self._digests:
            await self._digests.settle()

    async def give_up_turn(self) -> None:
        """After a failure, spare the next request its wait for this one."""

        async def leave(transaction: Transaction) -> None:
            if await transaction.uploads.sender(self.row.blob) == self._turn.sender:
                await transaction.uploads.set_sender(self.row.blob, None)

        if self.row.sender:
            with suppress(DataOneError):
                await self._turn.require()
                await self._turn.catalog.write(leave)


async def _finished(step: asyncio.Task[Any] | None) -> None:
    if step:
        await asyncio.shield(step)
