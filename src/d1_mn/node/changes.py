"""The two hooks by which features follow the holdings: listeners and content indexes.

Both write inside the transaction that makes the change.
"""

from collections.abc import Awaitable, Callable, Sequence, Set
from dataclasses import dataclass
from typing import Literal, NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.standings import Verdicts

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
    # Who was calling, if the change can give an object a name.
    caller: Caller | None = None
    # The system metadata before and after, if they are at hand.
    parsed: tuple[SystemMetadata, SystemMetadata] | None = None

    def sysmetas(self) -> tuple[SystemMetadata, SystemMetadata]:
        """The system metadata before and after a change that has a `before`."""
        return self.parsed or ((self.before or self.record).sysmeta(), self.record.sysmeta())


class Arrival(NamedTuple):
    """How an object comes: from a caller, perhaps as the next version of another, or from a backup with `verdicts`.

    It is empty for a replica, an import, and a stored object that is read again. `companions` are the identifiers that
    the caller is giving out in the same batch.
    """

    caller: Caller | None = None
    replaces: Record | None = None
    verdicts: Verdicts | None = None
    companions: Set[str] = frozenset()


COPIED = Arrival()


Listener = Callable[[Transaction, Change], Awaitable[None]]
# Raises if someone other than the caller has a claim to a new PID or SID.
ClaimCheck = Callable[[str, Caller], Awaitable[None]]
ReadContent = Callable[[], Awaitable[bytes]]
Recorder = Callable[[Transaction, Record], Awaitable[None]]


class ContentIndex:
    """A hook that reads objects as they arrive, to validate them or to record what they contain."""

    async def inspect(
        self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool, arrival: Arrival
    ) -> Recorder | None:
        """Examine an object before its transaction, and return a function that records the findings in it, if any.

        With `strict`, bad content raises. Without it (replicas, imports) content is never a reason to refuse. `read`
        loads the whole object, so check its size first.
        """
        return None

    async def forget(self, transaction: Transaction, record: Record) -> None:
        """Remove what was recorded, as the object is being deleted or inspected anew."""

    async def follow(self, transaction: Transaction, changes: Sequence[Change]) -> None:
        """Keep what was recorded in step with changes to any objects. Unlike a listener, it also hears a restore."""
