"""Reading blobs' files, in short steps, on threads that writes do not depend on."""

import asyncio
import errno
import os
import threading
from collections.abc import AsyncGenerator
from concurrent.futures import Future
from contextlib import closing, suppress
from functools import cached_property

from d1_mn.capacity.threads import ThreadsWithLanes
from d1_mn.protocol.errors import Unavailable
from d1_mn.store.blobs import CHUNK_SIZE, BlobDamaged

_READ_ON_THE_LOOP = 64 * 1024
# Only an I/O error that outlasts these pauses is taken for damage.
_PAUSES_AFTER_IO_ERROR = (0.05, 0.25, 1.0)

_threads = ThreadsWithLanes(16)


class _Scratch(threading.local):
    """A buffer for each thread that runs an event loop."""

    @cached_property
    def buffer(self) -> memoryview:
        return memoryview(bytearray(CHUNK_SIZE))


_scratch = _Scratch()


def _read_failure(error: OSError) -> Exception:
    if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.EISDIR):
        return BlobDamaged("its file is missing")
    if error.errno == errno.EIO:
        return BlobDamaged("the disk cannot read its file")
    return Unavailable(f"the node could not read from its disk: {error.strerror}")


class _File:
    """A blob's file, which is opened by the first read."""

    def __init__(self, path: str, size: int) -> None:
        self._path = path
        self._size = size
        self._descriptor: int | None = None
        self._step: Future[bytes] | None = None

    def read_here(self, offset: int, count: int) -> bytes:
        is_first = self._descriptor is None
        if self._descriptor is None:
            self._descriptor = os.open(self._path, os.O_RDONLY)
        chunk = os.pread(self._descriptor, count, offset)
        while len(chunk) < count and (more := os.pread(self._descriptor, count - len(chunk), offset + len(chunk))):
            chunk += more
        if (is_first or offset + count == self._size) and (actual := os.fstat(self._descriptor).st_size) != self._size:
            raise BlobDamaged(f"its file holds {actual} bytes instead of {self._size}")
        if len(chunk) < count:
            raise BlobDamaged("its file was cut short")
        return chunk

    def _read_cached(self, offset: int, count: int) -> bytes | None:
        """Bytes that the kernel has in memory. Fetching those by a thread would cost a download a third of its rate."""
        # The first and the last read look at the file's size, which can wait for the disk.
        if self._descriptor is not None and offset + count < self._size and hasattr(os, "RWF_NOWAIT"):
            buffer = _scratch.buffer[:count]
            with suppress(OSError):
                if os.preadv(self._descriptor, [buffer], offset, os.RWF_NOWAIT) == count:
                    return bytes(buffer)
        return None

    async def read(self, offset: int, count: int) -> bytes:
        if chunk := self._read_cached(offset, count):
            await asyncio.sleep(0)
            return chunk
        pauses = iter(_PAUSES_AFTER_IO_ERROR)
        while True:
            self._step = _threads.submit(self.read_here, offset, count)
            try:
                return await asyncio.wrap_future(self._step)
            except OSError as error:
                if error.errno != errno.EIO or not (pause := next(pauses, None)):
                    raise _read_failure(error) from error
            await asyncio.sleep(pause)

    def close(self) -> None:
        if self._step and not self._step.cancel() and not self._step.done():
            # A cancelled reader does not wait for the disk, but its thread must keep the descriptor until it is done.
            self._step.add_done_callback(lambda _: self.close())
        elif self._descriptor is not None:
            os.close(self._descriptor)


async def stream_file(path: str, size: int, start: int, end: int) -> AsyncGenerator[bytes, None]:
    with closing(_File(path, size)) as file:
        if start >= end:
            await file.read(start, 0)
        for offset in range(start, end, CHUNK_SIZE):
            yield await file.read(offset, min(CHUNK_SIZE, end - offset))


def read_if_tiny(path: str, size: int) -> bytes | None:
    """A whole file, unless it is big enough to be worth a thread, or an I/O error calls for another try."""
    if size <= _READ_ON_THE_LOOP:
        try:
            with closing(_File(path, size)) as file:
                return file.read_here(0, size)
        except OSError as error:
            if error.errno != errno.EIO:
                raise _read_failure(error) from error
    return None
