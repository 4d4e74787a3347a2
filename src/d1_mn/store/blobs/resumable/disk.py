"""Resumable uploads on disk: the marker in `incoming/` is the file that grows, and is linked when it is whole.

A sender locks the file for each write, and checks under the lock that it is still its turn. So whatever a displaced
sender writes lands beyond the recorded offset and before its successor's first write, which covers it.
"""

import asyncio
import fcntl
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from d1_mn.capacity.threads import for_a_write
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.file_writing import start_writeback, write_failures
from d1_mn.store.blobs.resumable import Locked, Stored, Turn
from d1_mn.store.catalog.uploads import UploadRow
from d1_mn.store.files import sync_directory, write_all

if TYPE_CHECKING:
    from d1_mn.store.blobs.disk import DiskStore

_LOCK_TRIES = 100
_LOCK_PAUSE = 0.02
_KEPT = "the upload can go on once there is room"


def _open(marker: str, at_least: int) -> int:
    try:
        descriptor = os.open(marker, os.O_WRONLY)
    except FileNotFoundError:
        raise BlobDamaged("its file is missing") from None
    if (size := os.fstat(descriptor).st_size) < at_least:
        os.close(descriptor)
        raise BlobDamaged(f"its file holds {size} bytes instead of {at_least}")
    return descriptor


@asynccontextmanager
async def _locked(descriptor: int) -> AsyncIterator[None]:
    for _ in range(_LOCK_TRIES):
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        await asyncio.sleep(_LOCK_PAUSE)
    else:
        raise Locked("an earlier request is in the middle of a write to this upload; try again shortly")
    try:
        yield
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)


class _FileAppender:
    def __init__(self, store: "DiskStore", turn: Turn) -> None:
        self._store = store
        self._turn = turn
        self._written = turn.row.received
        self._descriptor: int | None = None

    async def append(self, data: bytes) -> None:
        with write_failures(_KEPT):
            if self._descriptor is None:
                self._descriptor = await for_a_write(_open, self._store.marker_of(self._turn.row.blob), self._written)
            async with _locked(self._descriptor):
                await self._turn.require()
                await for_a_write(self._write, self._descriptor, data)

    def _write(self, descriptor: int, data: bytes) -> None:
        self._store.check_room(len(data))
        os.lseek(descriptor, self._written, os.SEEK_SET)
        write_all(descriptor, data)
        start_writeback(descriptor, self._written, len(data))
        self._written += len(data)
        # Here, since on NFS unlocking waits for the bytes to reach the server.
        fcntl.flock(descriptor, fcntl.LOCK_UN)

    async def flush(self, *, everything: bool) -> Stored:
        written = self._written
        if self._descriptor is not None:
            with write_failures(_KEPT):
                await for_a_write(os.fsync, self._descriptor)
        return Stored(written, "{}")

    async def recorded(self, stored: Stored) -> None:
        """Do nothing: there is only the one file."""

    async def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)


class DiskResumables:
    def __init__(self, store: "DiskStore") -> None:
        self._store = store

    def check_room(self, size: int) -> None:
        self._store.check_room(size)

    async def begin(self, key: str) -> None:
        def create() -> None:
            Path(self._store.marker_of(key)).touch(0o640)
            sync_directory(self._store.incoming)

        with write_failures():
            await for_a_write(create)

    def appender(self, turn: Turn) -> _FileAppender:
        return _FileAppender(self._store, turn)

    async def assemble(self, row: UploadRow) -> None:
        marker, path = self._store.marker_of(row.blob), self._store.path_of(row.blob)

        def link(descriptor: int) -> None:
            os.fsync(descriptor)
            try:
                with suppress(FileExistsError):
                    self._store.link(marker, path)
            except FileNotFoundError:
                raise BlobDamaged("its file is missing") from None
            sync_directory(os.path.dirname(path))

        with write_failures(_KEPT):
            descriptor = await for_a_write(_open, marker, row.size)
            try:
                # Locked, or a sweeper could miss the new link and still remove the marker.
                async with _locked(descriptor):
                    await for_a_write(link, descriptor)
            finally:
                os.close(descriptor)

    async def release(self, keys: Sequence[str]) -> None:
        def unlink() -> None:
            for key in keys:
                with suppress(OSError):
                    os.unlink(self._store.marker_of(key))

        await for_a_write(unlink)

    async def clear(self, key: str) -> None:
        await self._store.sweep_if_dead(Path(self._store.marker_of(key)), grace=0)
