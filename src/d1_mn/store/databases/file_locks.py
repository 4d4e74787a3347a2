"""The locks on SQLite's files: waiting for one without hanging, and naming the process that holds it."""

import asyncio
import fcntl
import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

from d1_mn.settings import ConfigError

_POLL_SECONDS = 0.01
_OUR_PROGRAMS = ("d1-mn", "d1_mn")
_SUSPENDED = ("T", "t")


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _holders(path: Path) -> Iterator[int]:
    """The processes with a write lock on a file. Linux lists them; the file is not opened, as that would drop ours."""
    inode = path.stat().st_ino
    for line in Path("/proc/locks").read_text().splitlines():
        match line.split():
            case [_, _, _, "WRITE", pid, file, *_] if file.endswith(f":{inode}"):
                # The list's device numbers differ from stat's on some file systems.
                with suppress(FileNotFoundError):
                    if _may_have_open(int(pid), path):
                        yield int(pid)


def _may_have_open(pid: int, path: Path) -> bool:
    try:
        return any(Path(os.path.realpath(file)).name == path.name for file in Path(f"/proc/{pid}/fd").iterdir())
    except PermissionError:
        return True


def _program(pid: int) -> str:
    """A process's name, and for ours the command. Other arguments are left out, as they may hold a secret."""
    words = [os.path.basename(word) for word in Path(f"/proc/{pid}/cmdline").read_text(errors="replace").split("\0")]
    ours = (f"d1-mn {command}" for name, command in pairwise(words[:4]) if name in _OUR_PROGRAMS)
    return next(ours, words[0])


def locked_by(path: Path) -> str:
    """Say who has locked one of the catalog's files, with the remedy after a semicolon."""
    with suppress(OSError):
        for pid in _holders(path):
            holder = f"the catalog is locked by another program, process {pid} ({_program(pid)})"
            if Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[0].decode() in _SUSPENDED:
                return f"{holder}, which is suspended; resume it (kill -CONT {pid}) or end it (kill -KILL {pid})"
            return f"{holder}; wait for it to finish, or end it"
    return f"the catalog is locked by another program; try again shortly, or find it with lsof on {path.name}"


@contextmanager
def locked(path: Path, timeout: float) -> Iterator[None]:
    """Hold a lock file. It blocks for up to `timeout`."""
    deadline = time.monotonic() + timeout
    with path.open("a") as file:
        while not _try_lock(file.fileno()):
            if time.monotonic() > deadline:
                raise ConfigError(locked_by(path))
            time.sleep(_POLL_SECONDS)
        yield


class WritersLine:
    """The lock that writers queue on. SQLite polls for its own, whereas the kernel wakes the next in this line at once.

    A wait in the kernel cannot be cancelled, so a daemon thread does it, and a turn that comes too late is passed on.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        self._requests: queue.SimpleQueue[asyncio.AbstractEventLoop | None] = queue.SimpleQueue()
        self._is_queued = self._is_closed = False
        self._wanted: asyncio.Future[bool] | None = None
        threading.Thread(target=self._keep_queuing, name="catalog-turn", daemon=True).start()

    async def take(self, timeout: float) -> bool:
        loop = asyncio.get_running_loop()
        if not self._is_queued:
            if _try_lock(self._file):
                return True
            self._is_queued = True
            self._requests.put(loop)
        self._wanted = loop.create_future()
        timer = loop.call_later(timeout, self._answer, False)
        try:
            return await self._wanted
        finally:
            timer.cancel()

    def release(self) -> None:
        # While the thread is queued the lock is not ours to drop, though it may have got it a moment ago.
        if not (self._is_queued or self._is_closed):
            fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        self._is_closed = True
        self._requests.put(None)

    def _answer(self, is_ours: bool) -> bool:
        if not self._wanted or self._wanted.done():
            return False
        self._wanted.set_result(is_ours)
        return True

    def _arrived(self, is_ours: bool) -> None:
        self._is_queued = False
        if not self._answer(is_ours):
            self.release()

    def _keep_queuing(self) -> None:
        while loop := self._requests.get():
            is_ours = False
            with suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_EX)
                is_ours = True
            # The loop may have closed meanwhile.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(self._arrived, is_ours)
        os.close(self._file)
