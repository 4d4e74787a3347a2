"""getLogRecords, and the logging of reads, which are written in batches so that a download waits for no commit."""

import asyncio
import logging
from contextlib import suppress

from d1_mn.auth.caller import Caller
from d1_mn.node.holdings import event_by
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import DataOneError, NotAuthorized
from d1_mn.protocol.types import LogEntry, Slice
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.events import Event, EventFilter
from d1_mn.store.catalog.paging import Window
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import LAST_HARVEST
from d1_mn.store.databases import OutcomeUnknown

FLUSH_SECONDS = 0.25
MAX_BUFFERED = 100_000
_PATIENCE_SECONDS = 1
_MOMENT: Millis = 1000

logger = logging.getLogger(__name__)


class EventLog:
    def __init__(self, *, settings: Settings, catalog: Catalog) -> None:
        self._settings = settings
        self._catalog = catalog
        self._buffer: list[Event] = []
        self._dropped = 0
        self._waiting = False
        self._harvested: Millis | None = None
        self._flushing: asyncio.Task[None] | None = None

    def note(self, event: str, record: Record, caller: Caller) -> None:
        if len(self._buffer) >= MAX_BUFFERED:
            self._dropped += 1
            return
        # Commit dates can be slightly ahead of the clock, and a read must not be dated before its object's creation.
        date = now()
        date = record.modified if date < record.modified < date + _MOMENT else date
        self._buffer.append(event_by(caller, event, record.pid, date))

    def note_harvest(self) -> None:
        self._harvested = now()

    async def keep_flushing(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_SECONDS)
            await self.flush()

    async def flush(self) -> None:
        # The write is a task of its own, so that a cancelled caller neither loses entries nor writes them twice.
        if self._flushing and not self._flushing.done():
            await asyncio.shield(self._flushing)
        if (self._buffer or self._harvested) and (not self._flushing or self._flushing.done()):
            self._flushing = asyncio.create_task(self._write())
        if self._flushing:
            await asyncio.shield(self._flushing)

    async def _write(self) -> None:
        batch, self._buffer = self._buffer, []
        harvested, self._harvested = self._harvested, None

        async def write(transaction: Transaction) -> None:
            # Shift dates to the database's clock, which all servers share. A small gap is only this commit's delay.
            skew = transaction.clock.now - now()
            skew = skew if abs(skew) > _MOMENT else 0
            await transaction.events.add(*([e._replace(date=e.date + skew) for e in batch] if skew else batch))
            if harvested:
                await transaction.state.set(LAST_HARVEST, harvested + skew)

        try:
            await self._catalog.write(write)
        except OutcomeUnknown as error:
            logger.warning("%d reads may be missing from the log: %s", len(batch), error)
        except DataOneError as error:
            if not self._waiting:
                logger.warning("the read log is waiting for the catalog: %s", error)
            self._waiting, self._harvested = True, self._harvested or harvested
            self._buffer = batch + self._buffer
        else:
            self._waiting = False
            if self._dropped:
                logger.warning("%d reads went unlogged while the catalog was unavailable", self._dropped)
                self._dropped = 0

    async def records(self, caller: Caller, wanted: EventFilter, window: Window) -> Slice[LogEntry]:
        if caller.is_anonymous and not self._settings.public_log:
            raise NotAuthorized("the log is not public here; send a token or a client certificate")
        if any(text and clean_text(text) != text for text in (wanted.event, wanted.pid_prefix)):
            return Slice(window.start, 0, [])
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self.flush()
        async with self._catalog.snapshot() as view:
            return await view.events.page(caller.reader, wanted, window, self._settings.node_id)
