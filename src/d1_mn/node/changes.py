"""The two hooks by which features follow the holdings: listeners and content indexes.

Both write inside the transaction that makes the change.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Literal

from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record

# Changes made on this node, at a caller's request.
LocalChange = Literal["create", "update", "sysmeta", "archive", "delete"]
# Changes copied from elsewhere, or that concern only the bytes.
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
    """A hook that reads objects as they arrive, to validate them or to record what they contain."""

    async def inspect(self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool) -> Recorder | None:
        """Examine an object before its transaction, and return a function that records the findings in it, if any.

        With `strict`, bad content raises. Without it (replicas, imports) content is never a reason to refuse. `read`
        loads the whole object, so check its size first.
        """
        return None

    async def forget(self, transaction: Transaction, record: Record) -> None:
        """Remove what was recorded, as the object is being deleted or inspected anew."""
