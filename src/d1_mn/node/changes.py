"""The two ways in which features follow the holdings, inside the transaction that changes them."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Literal

from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record

# Made here, on a caller's request.
LocalChange = Literal["create", "update", "sysmeta", "archive", "delete"]
# Taken over from elsewhere, or about the bytes alone.
OtherChange = Literal["replica", "refresh", "import", "damaged", "repaired"]
ChangeKind = LocalChange | OtherChange


@dataclass(frozen=True, slots=True)
class Change:
    kind: ChangeKind
    record: Record
    subject: str
    before: Record | None = None


Listener = Callable[[Transaction, Change], Awaitable[None]]
ReadContent = Callable[[], Awaitable[bytes]]
Recorder = Callable[[Transaction, Record], Awaitable[None]]


class ContentIndex:
    """Looks inside objects as they arrive."""

    async def inspect(self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool) -> Recorder | None:
        """Do the slow work before the transaction, and return what to write in it.

        With `strict`, bad content raises. Without it (replicas, imports) content is never a reason to refuse.
        `read` loads the whole object, so check its size first.
        """
        return None

    async def forget(self, transaction: Transaction, record: Record) -> None:
        """Remove what was recorded, as the object is being deleted or inspected anew."""
