"""What the node needs from the place that keeps object bytes."""

import io
import re
import secrets
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Protocol

from d1_mn.protocol.dates import Millis
from d1_mn.store.blobs.resumable import Resumables
from d1_mn.store.catalog import Transaction

CHUNK_SIZE = 2**20
KEY = re.compile(r"\d{4}/\d\d/\d\d/\d{4}/[0-9a-f]{32}")


class BlobDamaged(Exception):
    """The stored bytes are missing, unreadable or the wrong size. A temporary fault is Unavailable instead."""


async def joined(chunks: AsyncGenerator[bytes, None]) -> bytes:
    """All the chunks as one, without holding them twice."""
    whole = io.BytesIO()
    async with aclosing(chunks):
        async for chunk in chunks:
            whole.write(chunk)
    return whole.getvalue()


def folder_at(seconds: float) -> str:
    return time.strftime("%Y/%m/%d/%H%M", time.gmtime(seconds))


def new_blob_key() -> str:
    """A random key under a folder for the current minute, so that writes committed together share a directory flush."""
    return f"{folder_at(time.time())}/{secrets.token_hex(16)}"


class Sink(Protocol):
    """One blob being written. It ends with exactly one of keep, discard and abandon."""

    async def append(self, data: bytes) -> None: ...

    async def seal(self, last: bytes, *, in_bulk: bool = False) -> None:
        """Write the last bytes. On return the blob is durable, and readable under its key.

        One that is sealed `in_bulk`, with many others, holds up no single upload.
        """

    async def confirm(self, transaction: Transaction) -> None:
        """Raise if a sweeper may have removed the blob. Called in the transaction that first mentions it."""

    async def keep(self) -> None:
        """End the upload and keep the blob, as its transaction has committed."""

    async def discard(self) -> None:
        """End the upload and remove the blob, as no transaction mentions it or ever will."""

    async def abandon(self) -> None:
        """End the upload and leave the blob for the sweeper to judge, by what the catalog says of it."""


class BlobSource(Protocol):
    async def read(self, key: str, size: int) -> bytes:
        """Read a whole blob. Raises BlobDamaged if it is missing or not `size` long."""

    def stream(self, key: str, size: int, start: int = 0, end: int | None = None) -> AsyncGenerator[bytes, None]:
        """Yield bytes `start` up to `end`. A blob that is missing or not `size` long fails before the first chunk."""


class BlobStore(BlobSource, Protocol):
    @property
    def resumable(self) -> Resumables: ...

    async def open(self) -> None: ...

    async def close(self) -> None: ...

    def sink(self, key: str, expected_size: int | None) -> Sink:
        """Start writing a blob. Raises InsufficientResources if `expected_size`, an upper bound, cannot fit."""

    async def remove(self, key: str) -> None: ...

    async def set_aside(self, key: str) -> None:
        """Move a damaged blob, if it exists, to where an operator can look at it."""

    async def list_set_aside(self) -> dict[str, Millis]:
        """The key of each blob that has been set aside, with the date of its last move or change."""

    async def remove_set_aside(self, key: str) -> None: ...

    async def sweep(self) -> int:
        """Remove what dead uploads left behind, and return how many there were."""

    def free_space(self) -> int | None: ...
