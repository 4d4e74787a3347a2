"""File operations that survive a power cut. All of them block."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def sync_directory(path: str | Path) -> None:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_directory(path: Path, mode: int = 0o777) -> None:
    if not path.is_dir():
        make_directory(path.parent)
        path.mkdir(mode, exist_ok=True)
        sync_directory(path.parent)


def write_all(descriptor: int, data: bytes) -> None:
    remaining = memoryview(data)
    while remaining:
        remaining = remaining[os.write(descriptor, remaining) :]


@contextmanager
def _draft_of(path: Path, content: bytes) -> Iterator[Path]:
    make_directory(path.parent, 0o700)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        write_all(descriptor, content)
        os.fsync(descriptor)
        yield draft
    finally:
        os.close(descriptor)
        draft.unlink(missing_ok=True)
    sync_directory(path.parent)


def create_once(path: Path, content: bytes) -> None:
    """Atomically create a file that only its owner can read, unless it exists. If processes race, one wins."""
    if not path.exists():
        with _draft_of(path, content) as draft, suppress(FileExistsError):
            os.link(draft, path)


def replace_file(path: Path, content: bytes) -> None:
    with _draft_of(path, content) as draft:
        os.replace(draft, path)


@contextmanager
def shared(path: Path) -> Iterator[None]:
    """Hold a shared lock on an existing file, which takes no space on its disk."""
    with path.open("rb") as file:
        # With PostgreSQL and S3, the data directory may be on a file system that has no locks.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_SH)
        yield


def is_shared(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
