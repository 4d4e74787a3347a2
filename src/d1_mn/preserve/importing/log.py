"""Copying another node's event log, each entry once however often the import runs.

An entry is known again by its date, event and identifier. Checkpoints only save time: each says how many entries the
source had before some date, and reading resumes at the latest for which that is still so.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from d1_mn import __version__
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.retrying import patiently
from d1_mn.preserve.importing.date_windows import DateWindows, Window
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.types import LogEntry
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.bulk import Bulk
from d1_mn.store.catalog.events import MASK, Event

# The source logs an import's own reads. They are not real use, so entries with this user agent are left out.
_IMPORTER = "d1-mn-import/"
USER_AGENT = _IMPORTER + __version__
# What d1-mn and GMN put in the place of a subject that the caller may not see.
_MASKS = (MASK, "<NotAuthorized>")
_CHECKPOINTS_KEPT = 12
_MOST_ID_DIGITS = 17

Checkpoint = tuple[Millis, int]


def _own_id(entry: LogEntry) -> int:
    text = entry.entry_id
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= _MOST_ID_DIGITS else 0


def _state_name(source_id: str) -> str:
    return f"imported-log {source_id}"


async def entries_to_read(catalog: Catalog | None, source: MemberNodeClient, source_id: str) -> int:
    """How many entries the source has beyond the last checkpoint."""
    checkpoints: list[Checkpoint] | None = await catalog.lookup.state.get(_state_name(source_id)) if catalog else None
    since = checkpoints[-1][0] if checkpoints else None
    return (await patiently(partial(source.get_log_records, since=since, count=0))).total


class LogImport:
    """Copies one source's log. `is_metacat` says that the entries it counts and does not send are gone for good."""

    def __init__(
        self, catalog: Catalog, source: MemberNodeClient, source_id: str, reporter: Reporter, *, is_metacat: bool
    ) -> None:
        self._is_metacat = is_metacat
        self.copied = self.masked = self.unsent = 0
        self._catalog = catalog
        self._reporter = reporter
        self._windows = DateWindows(source.get_log_records, self._skip, sparse=True)
        self._state_name = _state_name(source_id)
        self._has_gaps = False

    async def run(self) -> None:
        checkpoints = await self._checkpoints_that_hold()
        since, passed = checkpoints[-1] if checkpoints else (None, 0)
        whole = await self._windows.window(since, None)
        self._reporter.advance(0, total=whole.total)
        async for window in self._windows.split(whole):
            entries = [entry async for page in self._windows.pages(window) for entry in page]
            wanted = [entry for entry in entries if self._is_wanted(entry, window)]
            passed += window.total
            if len(entries) < window.total:
                self._note_shortfall(window, len(entries))
            if window.until is not None and not self._has_gaps:
                checkpoints = [*checkpoints, (window.until, passed)][-_CHECKPOINTS_KEPT:]
            self.copied += await self._catalog.write(partial(self._store, wanted, checkpoints))
            self._reporter.advance(window.total)

    async def _checkpoints_that_hold(self) -> list[Checkpoint]:
        """The saved checkpoints, up to the latest whose count the source still confirms.

        An entry logged late, or credentials that see more, change the count.
        """
        checkpoints: list[Checkpoint] = await self._catalog.lookup.state.get(self._state_name) or []
        while checkpoints and (await self._windows.window(None, checkpoints[-1][0])).total != checkpoints[-1][1]:
            checkpoints.pop()
        return checkpoints

    def _note_shortfall(self, window: Window, sent: int) -> None:
        self.unsent += window.total - sent
        if not self._is_metacat:
            # Another source may send them the next time, so no checkpoint passes them.
            self._has_gaps = True
            if not sent:
                self._skip("entries", f"the source counts {window.total:,} in a range of dates, but sends none")

    def _skip(self, place: str, reason: str) -> None:
        self._has_gaps = True
        self._reporter.problem(f"the log's {place}", f"skipped: {reason}")

    def _is_wanted(self, entry: LogEntry, window: Window) -> bool:
        # A source that includes toDate will send the entry again in the next window.
        if entry.user_agent.startswith(_IMPORTER) or entry.date_logged == window.until:
            return False
        if entry.subject in _MASKS:
            # Stored now, it would stay masked after a run with better credentials.
            self.masked += 1
            self._has_gaps = True
            return False
        if not (entry.identifier and entry.subject and entry.event):
            self._skip(f"entry {entry.entry_id}", "its identifier, subject or event is blank")
            return False
        return True

    async def _store(self, entries: Sequence[LogEntry], checkpoints: list[Checkpoint], transaction: Transaction) -> int:
        bulk, dates = Bulk(transaction.session), [entry.date_logged for entry in entries]
        known = await bulk.events_between(min(dates), max(dates)) if dates else Counter()
        last_id, numbered = await transaction.events.last_id(), []
        for entry in sorted(entries, key=_own_id):
            event = Event(
                entry.date_logged, entry.event, entry.identifier, entry.subject, entry.ip_address, entry.user_agent
            )
            if known[event[:3]]:
                known[event[:3]] -= 1
                continue
            # The CN knows harvested entries by their ids, so the source's id is kept if it is above the last one.
            last_id = max(last_id + 1, _own_id(entry))
            numbered.append((last_id, event))
        await bulk.append_events(numbered)
        await transaction.state.set(self._state_name, checkpoints)
        return len(numbered)
