"""Writing blobs' files."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from d1_mn.protocol.errors import InsufficientResources, Unavailable

_WRITEBACK_WINDOW = 256 * 2**20


@contextmanager
def write_failures(outcome: str = "nothing was stored") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InsufficientResources(f"the node's disk is full ({error.strerror}); {outcome}") from error
        raise Unavailable(f"the node could not write to its disk: {error.strerror}") from error


def start_writeback(descriptor: int, offset: int, length: int) -> None:
    # On Linux this starts writing dirty pages without waiting, which shortens the flush at the end. It also frees
    # the pages written since an earlier call, so that a big upload reuses memory and does not flood the page cache.
    if hasattr(os, "posix_fadvise"):
        behind = min(offset, _WRITEBACK_WINDOW)
        os.posix_fadvise(descriptor, offset - behind, behind + length, os.POSIX_FADV_DONTNEED)
