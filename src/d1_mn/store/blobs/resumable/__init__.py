"""What an upload that spans many requests needs from the place that keeps object bytes.

Such an upload has a marker like any other, until it becomes an object. Its row in the catalog keeps the sweeper away.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from d1_mn.protocol.errors import InvalidRequest
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.uploads import UploadRow


class WrongOffset(InvalidRequest):
    """The upload is not where the request thinks, or has passed to a later request. The client should ask again."""

    status = 409
    wire_name = "InvalidRequest"


class Locked(InvalidRequest):
    """The upload cannot be used just now. It is the one answer after which every tus client keeps its progress."""

    status = 423
    wire_name = "ServiceFailure"


def superseded() -> WrongOffset:
    return WrongOffset("a later request has taken this upload over or ended it; ask for its offset with HEAD")


class Turn(NamedTuple):
    """One request's right to add to an upload. It lasts while the row names the same sender."""

    catalog: Catalog
    row: UploadRow
    sender: str

    async def require(self) -> None:
        if await self.catalog.lookup.uploads.sender(self.row.blob) != self.sender:
            raise superseded()


class Stored(NamedTuple):
    """How many bytes are durable, and what the store needs to find them again."""

    received: int
    pieces: str


class Appender(Protocol):
    """Adds to an upload during one turn. Once the turn has passed, nothing that it does can reach the upload.

    It raises BlobDamaged if the earlier bytes are lost.
    """

    async def append(self, data: bytes) -> None: ...

    async def flush(self, *, everything: bool) -> Stored:
        """Make bytes durable. Unless it is for `everything`, it may run beside `append` and leave the last out."""

    async def recorded(self, stored: Stored) -> None:
        """Hear that the catalog has committed what `flush` returned."""

    async def close(self) -> None: ...


class Resumables(Protocol):
    def check_room(self, size: int) -> None:
        """Raise InsufficientResources if a blob of this size cannot fit."""

    async def begin(self, key: str) -> None:
        """Make the marker of an upload whose row exists. It is harmless to repeat until the first byte is recorded."""

    def appender(self, turn: Turn) -> Appender: ...

    async def assemble(self, row: UploadRow) -> None:
        """Make an upload that has all its bytes readable under its key. It is harmless to repeat."""

    async def release(self, keys: Sequence[str]) -> None:
        """Remove the markers of uploads that have become objects."""

    async def clear(self, key: str) -> None:
        """Do at once what the sweeper would do for an upload whose row has gone."""
