"""What the catalog needs from SQLite or PostgreSQL."""

from contextlib import AbstractAsyncContextManager
from typing import Protocol

from d1_mn.protocol.errors import Unavailable
from d1_mn.store.sql import Session


class OutcomeUnknown(Unavailable):
    """A commit that may or may not have happened, so its bytes must be left for the sweeper to judge."""


class WriteSession(Session, Protocol):
    """One open write transaction, and the only one in the whole node."""

    async def commit(self) -> None:
        """Commit, and return once the changes are durable."""


class Database(Protocol):
    @property
    def lookups(self) -> Session:
        """The session for reads by key. Each statement sees the latest commit, and may run on the event loop."""

    async def open(self) -> None:
        """Create or upgrade the schema, and connect."""

    async def misconfiguration(self) -> str | None:
        """What is wrong with a database that answers all the same, and the remedy after a semicolon."""

    async def close(self) -> None: ...

    def snapshot(self, *, long: bool) -> AbstractAsyncContextManager[Session]:
        """Open one consistent view for scans, off the event loop. A `long` one has no time limit and is not pooled."""

    def transaction(self) -> AbstractAsyncContextManager[WriteSession]:
        """Open a write transaction, waiting for the node-wide write lock. Leaving without a commit rolls back."""
