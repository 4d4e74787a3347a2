"""Giving another node's file a name here, without copying its bytes. The original is only ever opened to read."""

import errno
import fcntl
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from d1_mn.protocol.errors import InvalidRequest
from d1_mn.settings import ConfigError

_FICLONE = 0x40049409
_DOWNLOAD = "import again without --link to download it"
MEND_OR_DOWNLOAD = f"mend the file or its system metadata at the source, or if that serves it rightly, {_DOWNLOAD}"
_REMEDIES = {
    errno.EXDEV: (
        "it is on another mount than the data directory; "
        f"put the data directory, or its objects folder, on the same mount, or {_DOWNLOAD}"
    ),
    errno.EPERM: (
        "this user may not link to it; with fs.protected_hardlinks on, only its owner or a user who may write to it "
        "can, so run the node as its owner, or set sysctl fs.protected_hardlinks=0 during the import"
    ),
    errno.EACCES: "this user may not read it; add the node's user to the group of the old store",
    errno.EMLINK: f"it has as many links as the file system allows; {_DOWNLOAD}",
}


class CannotLink(InvalidRequest):
    """A fault of mounts or permissions, which the next file is likely to share."""

    wire_name = "InvalidRequest"

    def __init__(self, original: Path, error: OSError) -> None:
        super().__init__(f"{original} cannot be linked: {_REMEDIES.get(error.errno or 0, error.strerror)}")


@contextmanager
def absence_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InvalidRequest(f"{path} is absent; if the source serves the object, {_DOWNLOAD}") from None
    except OSError as error:
        raise CannotLink(path, error) from None


def require_file(original: Path, size: int) -> None:
    with absence_explained(original):
        status = original.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InvalidRequest(f"{original} is not a plain file; if the source serves the object, {_DOWNLOAD}")
    if status.st_size != size:
        raise InvalidRequest(
            f"size mismatch: sysmeta says {size} bytes, and {original} holds {status.st_size}; {MEND_OR_DOWNLOAD}"
        )


def _create(path: str, flags: int) -> int:
    return os.open(path, flags, 0o640)


def link_or_clone(original: Path, path: str) -> None:
    """A reflink is preferred: it is a file of the node's own, which no later write to the original can reach."""
    try:
        with original.open("rb") as source, open(path, "xb", opener=_create) as clone, suppress(OSError):
            fcntl.ioctl(clone, _FICLONE, source.fileno())
            return
        os.unlink(path)
        os.link(original.resolve(), path)
    except OSError as error:
        if error.errno in _REMEDIES and error.filename != path:
            raise CannotLink(original, error) from None
        raise


class LinkTrial:
    """Finds whether files could be linked into `folder`, by trying one of each mount, owner and mode."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._linkable: set[tuple[int, ...]] = set()

    def require_linkable(self, original: Path) -> None:
        with absence_explained(original):
            status = original.stat()
        if (kind := (status.st_dev, status.st_uid, status.st_gid, status.st_mode)) not in self._linkable:
            if not os.access(self._folder, os.W_OK):
                raise ConfigError(f"this user cannot write to {self._folder}; make the data directory for it first")
            with tempfile.TemporaryDirectory(prefix=".d1-mn-trial-", dir=self._folder) as scratch:
                link_or_clone(original, f"{scratch}/link")
            self._linkable.add(kind)
