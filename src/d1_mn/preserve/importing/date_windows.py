"""Reading the whole of a peer's listing or log while it changes.

Paging by offset loses entries: they shift when an earlier one is edited, and Metacat orders ties differently from
page to page. So the range of dates is halved until each window fits in one reply.
"""

from collections import Counter
from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from d1_mn.client.retrying import patiently
from d1_mn.preserve.reporting import PreservationError
from d1_mn.protocol.dates import Millis, format_date, parse_date
from d1_mn.protocol.errors import InvalidRequest, ServiceFailure, Unavailable
from d1_mn.protocol.types import Entry, Slice

Fetched = TypeVar("Fetched")

PAGE = 1000
_EARLIEST, _LATEST = parse_date("1970-01-01"), parse_date("2100-01-01")
_MOST_UNREADABLE_IN_A_ROW = 100


class Fetch(Protocol[Fetched]):
    async def __call__(
        self, *, since: Millis | None, until: Millis | None, start: int, count: int
    ) -> Slice[Fetched]: ...


class Window(NamedTuple):
    """A range of dates and its number of entries. `since` is inclusive, `until` exclusive, and None an open end."""

    since: Millis | None
    until: Millis | None
    total: int


class DateWindows(Generic[Entry]):
    """Reads a peer's listing or log in date ranges small enough for one reply.

    `on_unreadable` is called with the place of each entry that the peer cannot send as valid XML, and the reason.
    With `sparse`, the peer's totals and offsets may count rows that it never sends, as Metacat's log does for deleted
    objects.
    """

    def __init__(self, fetch: Fetch[Entry], on_unreadable: Callable[[str, str], None], *, sparse: bool = False) -> None:
        self._sparse = sparse
        self._longest_page = 1
        self._fetch = fetch
        self._on_unreadable = on_unreadable
        self._unreadable = self._unreadable_in_a_row = 0

    async def window(self, since: Millis | None, until: Millis | None) -> Window:
        return Window(since, until, (await self._ask(Window(since, until, 0), 0, 0)).total)

    async def split(self, whole: Window, page_size: int | None = None) -> AsyncGenerator[Window, None]:
        """Halve a window until each part fits a page or cannot be split, and yield the parts oldest first.

        Empty parts are left out, except an open-ended last one.
        """
        low = _EARLIEST if whole.since is None else whole.since
        high = _LATEST if whole.until is None else whole.until
        if whole.total > (page_size or PAGE) and high - low > 1:
            middle = (low + high) // 2
            earlier, later = await self.window(whole.since, middle), await self.window(middle, whole.until)
            # If each half holds everything, the peer ignores dates and halving would never end.
            if min(earlier.total, later.total) < whole.total:
                for half in (earlier, later):
                    async for part in self.split(half, page_size):
                        yield part
                return
        if whole.total or whole.until is None:
            yield whole

    async def pages(self, window: Window) -> AsyncGenerator[Sequence[Entry], None]:
        """Yield a window's entries page by page, reporting and skipping those that the peer cannot send.

        There is more than one page only if one comes back short, many entries share a date, or one is unreadable.
        """
        seen: Counter[Entry] = Counter()
        unreadable, fruitful_pages = self._unreadable, 0

        def fresh_among(entries: Sequence[Entry]) -> list[Entry]:
            seen.update(fresh := Counter(entries) - seen)
            return list(fresh.elements())

        async for entries in self._pages_by_offset(window):
            if fresh := fresh_among(entries):
                fruitful_pages += 1
                yield fresh
        # The peer caps its pages, so ties that it ordered anew can have slipped between two of them.
        if fruitful_pages > 1 and seen.total() < window.total and self._unreadable == unreadable:
            async for part in self.split(window, self._longest_page):
                async for entries in self._pages_by_offset(part):
                    yield fresh_among(entries)

    async def _pages_by_offset(self, window: Window) -> AsyncGenerator[Sequence[Entry], None]:
        start, total, count = 0, max(window.total, 1), PAGE
        while start < total:
            try:
                page = await self._ask(window, start, count)
            except InvalidRequest:
                # GMN's answer when the window has shrunk to `start` or less.
                if start and (await self.window(window.since, window.until)).total <= start:
                    return
                raise
            except Unavailable:
                raise
            except ServiceFailure as error:
                if count > 1:
                    count = min(count, total - start) // 2 or 1
                else:
                    self._pass_over(window, start, error)
                    start += 1
                continue
            if not (page.entries or self._sparse):
                if start < page.total:
                    self._report(window, start, f"the source counts {page.total - start:,} more, but sends none")
                return
            self._unreadable_in_a_row = 0
            self._longest_page = max(self._longest_page, len(page.entries))
            # A short page is either capped or sparse. No cap is below the longest page yet, so this step skips nothing.
            step = min(count, self._longest_page) if self._sparse else len(page.entries)
            start, total, count = start + step, page.total, min(2 * count, PAGE)
            yield page.entries

    async def _ask(self, window: Window, start: int, count: int) -> Slice[Entry]:
        return await patiently(lambda: self._fetch(since=window.since, until=window.until, start=start, count=count))

    def _pass_over(self, window: Window, position: int, error: ServiceFailure) -> None:
        self._unreadable_in_a_row += 1
        if self._unreadable_in_a_row > _MOST_UNREADABLE_IN_A_ROW:
            raise PreservationError(f"the source fails on entry after entry: {error}")
        self._report(window, position, str(error))

    def _report(self, window: Window, position: int, reason: str) -> None:
        self._unreadable += 1
        self._on_unreadable(_place(window, position), reason)


def _place(window: Window, position: int) -> str:
    since = "" if window.since is None else f" since {format_date(window.since)}"
    return f"entry {position + 1}{since}"
