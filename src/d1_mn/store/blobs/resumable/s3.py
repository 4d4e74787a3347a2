"""Resumable uploads in S3: a multipart upload, and a small object for the tail that is too short to be a part.

The catalog hands out each part number once, and each tail has a name of its own. So a displaced sender can overwrite
nothing, and what it still sends is never listed among the upload's pieces.
"""

import asyncio
import json
import secrets
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from d1_mn.protocol.errors import DataOneError
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.resumable import Stored, Turn, superseded
from d1_mn.store.blobs.s3_bucket import MAX_PARTS, Bucket, parts_at_once
from d1_mn.store.blobs.s3_sink import marker_of, part_size_for
from d1_mn.store.catalog.uploads import UploadRow

if TYPE_CHECKING:
    from d1_mn.store.blobs.s3 import S3Store

_DELETED_AT_ONCE = 16


class _Pieces(NamedTuple):
    """The row's `pieces`. `parts` are the numbers of the parts that count, in order."""

    multipart: str | None = None
    part_size: int = 0
    parts: Sequence[int] = ()
    tail: str | None = None


def _read(pieces: str | None) -> _Pieces:
    return _Pieces(**json.loads(pieces or "{}"))


def _tails_of(key: str) -> str:
    return f"{marker_of(key)}.tails"


class _S3Appender:
    def __init__(self, store: "S3Store", bucket: Bucket, turn: Turn) -> None:
        self._store = store
        self._bucket = bucket
        self._turn = turn
        self._key, self._size = turn.row.blob, turn.row.size
        pieces = _read(turn.row.pieces)
        self._multipart, self._parts, self._tail = pieces.multipart, list(pieces.parts), pieces.tail
        # Half of the part numbers are spare, for the parts that are cut short.
        self._part_size = pieces.part_size or part_size_for(2 * self._size)
        self._unsent: bytearray | None = None
        self._sending: deque[asyncio.Task[int]] = deque()

    async def _buffer(self) -> bytearray:
        if self._unsent is None:
            length = self._turn.row.received - len(self._parts) * self._part_size
            self._unsent = bytearray(await self._store.read(self._tail, length) if self._tail else b"")
        return self._unsent

    async def append(self, data: bytes) -> None:
        unsent = await self._buffer()
        unsent += data
        while len(unsent) >= self._part_size:
            await self._send(unsent)

    async def _send(self, unsent: bytearray) -> None:
        await self._catch_up(parts_at_once(self._part_size) - 1)
        number = await self._turn.catalog.write(lambda write: write.uploads.next_part(self._key, self._turn.sender))
        if number is None:
            raise superseded()
        if number > MAX_PARTS:
            raise BlobDamaged(f"it was cut short so often that it has used up S3's {MAX_PARTS} parts")
        self._multipart = multipart = self._multipart or await self._bucket.begin_parts(self._key)
        part = bytes(memoryview(unsent)[: self._part_size])
        del unsent[: self._part_size]

        async def send() -> int:
            await self._bucket.put_part(self._key, multipart, number, part)
            return number

        self._sending.append(asyncio.create_task(send()))

    async def _catch_up(self, within: int) -> None:
        self._note_sent()
        while len(self._sending) > within:
            await asyncio.wait([self._sending[0]])
            self._note_sent()

    def _note_sent(self) -> None:
        # A part that failed stays first in line, so that none after it ever counts.
        while self._sending and self._sending[0].done():
            self._parts.append(self._sending[0].result())
            self._sending.popleft()

    async def flush(self, *, everything: bool) -> Stored:
        self._note_sent()
        tail, rest = None, b""
        if everything:
            unsent = await self._buffer()
            if unsent and (len(self._parts) + len(self._sending)) * self._part_size + len(unsent) == self._size:
                await self._send(unsent)
            await self._catch_up(0)
            if rest := bytes(unsent):
                await self._bucket.put(tail := f"{_tails_of(self._key)}/{secrets.token_hex(8)}", rest)
        received = min(len(self._parts) * self._part_size + len(rest), self._size)
        return Stored(received, json.dumps(_Pieces(self._multipart, self._part_size, self._parts, tail)._asdict()))

    async def recorded(self, stored: Stored) -> None:
        outdated, self._tail = self._tail, _read(stored.pieces).tail
        if outdated:
            with suppress(DataOneError):
                await self._bucket.delete(outdated)

    async def close(self) -> None:
        await asyncio.gather(*self._sending, return_exceptions=True)


class S3Resumables:
    def __init__(self, store: "S3Store", bucket: Bucket) -> None:
        self._store = store
        self._bucket = bucket

    def check_room(self, size: int) -> None:
        part_size_for(2 * size)

    async def begin(self, key: str) -> None:
        await self._bucket.put(marker_of(key), b"0")

    def appender(self, turn: Turn) -> _S3Appender:
        return _S3Appender(self._store, self._bucket, turn)

    async def assemble(self, row: UploadRow) -> None:
        pieces = _read(row.pieces)
        if not pieces.multipart:
            await self._bucket.put(row.blob, b"")
        elif not await self._store.has(row.blob):
            try:
                await self._bucket.join_parts(row.blob, pieces.multipart, pieces.parts)
            except BlobDamaged:
                # Another request may have joined them meanwhile.
                if not await self._store.has(row.blob):
                    raise
        # A sender that was killed or displaced may have begun a multipart upload that the row never heard of.
        await self._bucket.abort_parts(row.blob)
        await self._remove_tails(row.blob)

    async def _remove_tails(self, key: str) -> None:
        async for tail in self._bucket.listing(_tails_of(key)):
            await self._bucket.delete(tail["path"])

    async def release(self, keys: Sequence[str]) -> None:
        async def remove(share: Sequence[str]) -> None:
            with suppress(DataOneError):
                for key in share:
                    await self._bucket.delete(marker_of(key))

        for first in range(min(len(keys), _DELETED_AT_ONCE)):
            self._store.later(remove(keys[first::_DELETED_AT_ONCE]))

    async def clear(self, key: str) -> None:
        if await self._store.has(marker_of(key)):
            await self._remove_tails(key)
            await self._store.sweep_dead(marker_of(key))
