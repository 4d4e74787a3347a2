"""The catalog: look-ups, snapshots and transactions, on either database."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from functools import cached_property
from typing import Literal, TypeVar

from d1_mn.store.catalog.batches import BatchPlans
from d1_mn.store.catalog.block_checksums import BlockChecksums
from d1_mn.store.catalog.events import Events
from d1_mn.store.catalog.jobs import Jobs
from d1_mn.store.catalog.listing import Listing
from d1_mn.store.catalog.objects import Objects, Subset
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import State
from d1_mn.store.catalog.uploads import AT_ONCE, UploadRows
from d1_mn.store.databases import Database
from d1_mn.store.databases.writer import Clock, Writer
from d1_mn.store.sql import Session

Result = TypeVar("Result")

_RECORDS_AT_ONCE = 200


class View:
    """The queries of the core tables, on one session. Other query classes are built from `view.session`."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.objects = Objects(session)
        self.block_checksums = BlockChecksums(session)
        self.listing = Listing(session)
        self.events = Events(session)
        self.jobs = Jobs(session)
        self.state = State(session)
        self.batches = BatchPlans(session)

    @property
    def uploads(self) -> UploadRows:
        return UploadRows(self.session)

    async def use_of_blob(self, key: str) -> Literal["object", "upload"] | None:
        if await self.objects.mentions_blob(key):
            return "object"
        return "upload" if await self.uploads.held([key]) else None


class Transaction(View):
    def __init__(self, session: Session, clock: Clock, on_queued: Callable[[str], None]) -> None:
        super().__init__(session)
        self.clock = clock
        self.jobs = Jobs(session, on_queued)


class Catalog:
    def __init__(self, database: Database, *, write_timeout: float) -> None:
        self.database = database
        self.job_signals: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._writer = Writer(database, write_timeout)

    async def open(self) -> None:
        await self.database.open()

    def begin_stopping(self) -> None:
        self._writer.begin_stopping()

    async def close(self) -> None:
        await self._writer.finish()
        await self.database.close()

    @cached_property
    def lookup(self) -> View:
        """A view for reads by key only. Anything that scans must take a snapshot."""
        return View(self.database.lookups)

    @asynccontextmanager
    async def snapshot(self, *, long: bool = False) -> AsyncIterator[View]:
        async with self.database.snapshot(long=long) as session:
            yield View(session)

    async def all_records(
        self, *, after: int = 0, only: Subset | None = None, under: str = ""
    ) -> AsyncGenerator[Record, None]:
        """Yield every record in order of arrival. No snapshot stays open, so a record may be stale by then."""
        while True:
            async with self.snapshot() as view:
                records = await view.objects.after(after, _RECORDS_AT_ONCE, only=only, under=under)
            if not records:
                return
            for record in records:
                yield record
            after = records[-1].id

    async def held_blobs(self, keys: Sequence[str]) -> set[str]:
        """Those of these blobs, however many, that belong to an upload with a row."""
        held: set[str] = set()
        for first in range(0, len(keys), AT_ONCE):
            held |= await self.lookup.uploads.held(keys[first : first + AT_ONCE])
            await asyncio.sleep(0)
        return held

    async def write(self, work: Callable[[Transaction], Awaitable[Result]]) -> Result:
        """Run `work` all or nothing, with no other write in between, and return once it is durable.

        Every write in the node waits for it, so `work` must await nothing but the transaction it is given.
        """
        queued: set[str] = set()
        result = await self._writer.submit(lambda session, clock: work(Transaction(session, clock, queued.add)))
        for kind in queued:
            self.job_signals[kind].set()
        return result
