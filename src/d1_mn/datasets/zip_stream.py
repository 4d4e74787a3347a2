"""A zip archive that is handed on as it is written."""

import asyncio
import stat
import time
import zipfile
from collections.abc import AsyncGenerator, AsyncIterable

from d1_mn.protocol.dates import Millis

_ON_THE_LOOP = 2**15
# Compressing more than this would hold a download to the speed of one core.
_COMPRESSED_UP_TO = 2**20
_ZIP_DATES = (315_532_800, 4_354_819_198)


class _Outlet:
    def __init__(self) -> None:
        self.waiting = bytearray()

    def write(self, data: bytes) -> int:
        self.waiting += data
        return len(data)

    def flush(self) -> None:
        pass


class ZipStream:
    def __init__(self) -> None:
        self._outlet = _Outlet()
        self._archive: zipfile.ZipFile = zipfile.ZipFile(self._outlet, "w")  # type: ignore[call-overload]

    @property
    def waiting(self) -> int:
        return len(self._outlet.waiting)

    def take(self) -> bytes:
        """Remove and return the bytes written since the last call."""
        taken, self._outlet.waiting = self._outlet.waiting, bytearray()
        return bytes(taken)

    async def add(self, name: str, date: Millis, content: bytes) -> None:
        entry = _entry(name, date, len(content))
        if len(content) <= _ON_THE_LOOP:
            self._archive.writestr(entry, content)
        else:
            await asyncio.to_thread(self._archive.writestr, entry, content)

    async def stream(
        self, name: str, date: Millis, size: int, chunks: AsyncIterable[bytes]
    ) -> AsyncGenerator[bytes, None]:
        file = self._archive.open(_entry(name, date, size), "w")
        try:
            async for chunk in chunks:
                writing = asyncio.ensure_future(asyncio.to_thread(file.write, chunk))
                try:
                    await asyncio.shield(writing)
                finally:
                    # Wait even when cancelled, since the entry cannot be closed while the thread writes to it.
                    await writing
                yield self.take()
        finally:
            file.close()

    async def finish(self) -> bytes:
        await asyncio.to_thread(self._archive.close)
        return self.take()

    def close(self) -> None:
        """Let go of the entries. zipfile would write the directory of an abandoned archive, on the event loop."""
        self._archive.filelist = []


def _entry(name: str, date: Millis, size: int) -> zipfile.ZipInfo:
    earliest, latest = _ZIP_DATES
    entry = zipfile.ZipInfo(name, time.gmtime(min(max(date // 1000, earliest), latest))[:6])
    entry.external_attr = (stat.S_IFDIR | 0o755 if name.endswith("/") else stat.S_IFREG | 0o644) << 16
    # The size decides whether the entry is Zip64.
    entry.file_size = size
    # Never "stored": Java's ZipInputStream cannot read that when the checksum follows the data.
    entry.compress_type = zipfile.ZIP_DEFLATED
    entry._compresslevel = 1 if size <= _COMPRESSED_UP_TO else 0  # type: ignore[attr-defined]
    return entry
