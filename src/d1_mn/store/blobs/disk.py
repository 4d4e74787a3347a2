"""Object bytes as plain files.

An upload is written to `incoming/` under a file lock, then hard-linked into `objects/` and flushed. Its
`incoming/` name goes only after the catalog has committed. So that folder lists exactly the uploads whose
fate is open, and the sweeper never has to infer from the catalog's silence that a file is garbage.
"""

import asyncio
import fcntl
import os
import shutil
import time
from collections.abc import AsyncGenerator
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

from d1_mn.capacity.threads import for_a_write
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import DataOneError, InsufficientResources
from d1_mn.store.blobs import CHUNK_SIZE, KEY, joined
from d1_mn.store.blobs.file_reading import read_if_tiny, stream_file
from d1_mn.store.blobs.file_writing import start_writeback, write_failures
from d1_mn.store.blobs.linking import link_or_clone
from d1_mn.store.blobs.resumable.disk import DiskResumables
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.files import make_directory, sync_directory, write_all

_LOCKING_GRACE_SECONDS = 2
_MARKERS_PER_TURN = 500


class _FileSink:
    def __init__(self, store: "DiskStore", key: str) -> None:
        self._store = store
        self.path = store.path_of(key)
        self._marker = store.marker_of(key)
        self._descriptor: int | None = None
        self._written = 0

    def write(self, data: bytes) -> None:
        self._store.check_room(len(data))
        if self._descriptor is None:
            self._descriptor = os.open(self._marker, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640)
            fcntl.flock(self._descriptor, fcntl.LOCK_EX)
        write_all(self._descriptor, data)
        start_writeback(self._descriptor, self._written, len(data))
        self._written += len(data)

    def link(self) -> None:
        self._store.link(self._marker, self.path)

    def flush(self) -> None:
        assert self._descriptor is not None
        os.fsync(self._descriptor)

    async def append(self, data: bytes) -> None:
        with write_failures():
            await for_a_write(self.write, data)

    async def seal(self, last: bytes, *, in_bulk: bool = False) -> None:
        with write_failures():
            if self._written:
                # A big file's flush can be slow, and small uploads should not queue behind it.
                if refusals := await for_a_write(_seal_together, [(self, last)]):
                    raise refusals[self]
            else:
                await (self._store.bulk_sealer if in_bulk else self._store.sealer).seal(self, last)

    async def confirm(self, transaction: Transaction) -> None:
        """Do nothing: the file lock has kept sweepers away."""

    async def keep(self) -> None:
        with suppress(OSError):
            os.unlink(self._marker)
        await self.abandon()

    async def discard(self) -> None:
        if self._descriptor is not None:
            await for_a_write(self._remove)

    def _remove(self) -> None:
        with suppress(OSError):
            Path(self.path).unlink(missing_ok=True)
            os.unlink(self._marker)
        self._close()

    async def abandon(self) -> None:
        self._close()

    def _close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


class _LinkSink(_FileSink):
    """Another node's file. Its marker is a file apart, since a sweeper locks that and opens it to write."""

    def __init__(self, store: "DiskStore", key: str, original: Path) -> None:
        super().__init__(store, key)
        self._original = original

    def link(self) -> None:
        self._store.ensure_directory(os.path.dirname(self.path))
        link_or_clone(self._original, self.path)

    def flush(self) -> None:
        with open(self.path, "rb") as file:
            os.fsync(file.fileno())


def _seal_together(uploads: list[tuple[_FileSink, bytes]]) -> dict[_FileSink, Exception]:
    """Write, link and flush several uploads, and return the error of each that could not be written.

    One that does not fit is no reason to refuse the others.
    """
    refusals: dict[_FileSink, Exception] = {}
    # Write every file before flushing any, so that the first flush commits the file system's journal for them all.
    for sink, last in uploads:
        try:
            sink.write(last)
            sink.link()
        except (OSError, DataOneError) as error:
            refusals[sink] = error
    written = [sink for sink, _ in uploads if sink not in refusals]
    for sink in written:
        sink.flush()
    for directory in {os.path.dirname(sink.path) for sink in written}:
        sync_directory(directory)
    return refusals


class _Sealer:
    """Seals small uploads in batches: those that arrive during one round of flushes share the next."""

    def __init__(self) -> None:
        self._waiting: list[tuple[_FileSink, bytes]] = []
        self._next_round: asyncio.Task[dict[_FileSink, Exception]] | None = None
        self._one_round = asyncio.Lock()

    async def seal(self, sink: _FileSink, content: bytes) -> None:
        self._waiting.append((sink, content))
        self._next_round = self._next_round or asyncio.create_task(self._round())
        if refusal := (await self._next_round).get(sink):
            raise refusal

    async def _round(self) -> dict[_FileSink, Exception]:
        async with self._one_round:
            uploads, self._waiting, self._next_round = self._waiting, [], None
            return await for_a_write(_seal_together, uploads)


class DiskStore:
    def __init__(self, data_dir: Path, *, catalog: Catalog, reserve: int) -> None:
        self._objects = data_dir / "objects"
        self._damaged = data_dir / "damaged"
        self._catalog = catalog
        self._reserve = reserve
        # Inside objects/, so that it is on the same file system when that folder is a mount of its own.
        self.incoming = self._objects / "incoming"
        self.sealer, self.bulk_sealer = _Sealer(), _Sealer()
        self.resumable = DiskResumables(self)
        self.ensure_directory = lru_cache(maxsize=8)(self._ensure_directory)

    async def open(self) -> None:
        make_directory(self.incoming)

    async def close(self) -> None:
        """Do nothing: no file stays open between calls."""

    def path_of(self, key: str) -> str:
        return f"{self._objects}/{key}"

    def marker_of(self, key: str) -> str:
        return f"{self.incoming}/{key.replace('/', '-')}"

    def link(self, marker: str, path: str) -> None:
        self.ensure_directory(os.path.dirname(path))
        try:
            os.link(marker, path)
        except FileNotFoundError:
            self.ensure_directory.cache_clear()
            self.ensure_directory(os.path.dirname(path))
            os.link(marker, path)

    def _ensure_directory(self, directory: str) -> None:
        os.makedirs(directory, exist_ok=True)
        # Another worker may have made a level without having flushed it yet.
        for parent in Path(directory).parents:
            sync_directory(parent)
            if parent == self._objects:
                break

    def free_space(self) -> int:
        return shutil.disk_usage(self._objects).free

    def check_room(self, size: int) -> None:
        free = self.free_space()
        if free - size < self._reserve:
            raise InsufficientResources(
                f"the node's disk is full: {size} more bytes are needed, {free} are free, "
                f"and free_space_reserve keeps {self._reserve} of them back"
            )

    def sink(self, key: str, expected_size: int | None) -> _FileSink:
        if expected_size and expected_size > CHUNK_SIZE:
            self.check_room(expected_size)
        return _FileSink(self, key)

    def link_sink(self, key: str, original: Path) -> _FileSink:
        return _LinkSink(self, key, original)

    async def read(self, key: str, size: int) -> bytes:
        return read_if_tiny(self.path_of(key), size) or await joined(self.stream(key, size))

    def stream(self, key: str, size: int, start: int = 0, end: int | None = None) -> AsyncGenerator[bytes, None]:
        return stream_file(self.path_of(key), size, start, size if end is None else end)

    async def remove(self, key: str) -> None:
        with write_failures():
            await asyncio.to_thread(Path(self.path_of(key)).unlink, missing_ok=True)

    async def set_aside(self, key: str) -> None:
        with write_failures(), suppress(FileNotFoundError):
            make_directory(self._damaged)
            await asyncio.to_thread(shutil.move, self.path_of(key), self._aside(key))

    def _aside(self, key: str) -> Path:
        return self._damaged / key.replace("/", "-")

    async def list_set_aside(self) -> dict[str, Millis]:
        def dates() -> dict[str, Millis]:
            found = {}
            for path in self._damaged.glob("*"):
                with suppress(FileNotFoundError):
                    if KEY.fullmatch(key := path.name.replace("-", "/")) and path.is_file():
                        found[key] = int(path.stat().st_ctime * 1000)
            return found

        return await asyncio.to_thread(dates)

    async def remove_set_aside(self, key: str) -> None:
        with write_failures():
            await asyncio.to_thread(self._aside(key).unlink, missing_ok=True)

    async def sweep(self) -> int:
        names, swept = await asyncio.to_thread(os.listdir, self.incoming), 0
        # A page at a time, as a batch can leave a marker for each of its files and remove them all meanwhile.
        for first in range(0, len(names), _MARKERS_PER_TURN):
            markers = {name.replace("-", "/"): name for name in names[first : first + _MARKERS_PER_TURN]}
            held = await self._catalog.held_blobs([key for key in markers if KEY.fullmatch(key)])
            swept += sum([await self.sweep_if_dead(self.incoming / markers[key]) for key in markers if key not in held])
        return swept

    async def sweep_if_dead(self, marker: Path, grace: float = _LOCKING_GRACE_SECONDS) -> bool:
        try:
            with marker.open("r+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                status = os.fstat(file.fileno())
                just_created = not status.st_size and abs(time.time() - status.st_mtime) < grace
                if just_created or not marker.exists():
                    return False
                key = marker.name.replace("-", "/")
                # Asked as a write, which waits for any commit still in flight.
                if (use := await self._catalog.write(partial(_use_of, key))) == "upload":
                    return False
                if not use:
                    await self.remove(key)
                await asyncio.to_thread(marker.unlink)
        except (BlockingIOError, FileNotFoundError, IsADirectoryError):
            return False
        return True


async def _use_of(key: str, transaction: Transaction) -> str | None:
    # SQLite's crash recovery can revive a commit that was written but not finished, unless a later commit has
    # overwritten it in the log. Stamping the clock makes this transaction write, so that it is that later commit.
    transaction.clock.stamp()
    return await transaction.use_of_blob(key)
