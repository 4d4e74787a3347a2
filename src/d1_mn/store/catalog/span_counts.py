"""Counting and seeking in a table ordered by date, without walking it.

A listing must give an exact `total` and honour any `start`, and the CN asks for both over and over. So the
date axis is cut into spans of a few thousand rows whose counts are kept up to date by each write. Only the
two spans at a window's edges are ever counted row by row. Each span also counts its *marked* rows: the
public objects, or the events that API v1 knows.
"""

from bisect import bisect_right
from collections.abc import Awaitable, Callable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from sqlalchemy import Column, bindparam, func, insert, select, update

from d1_mn.protocol.dates import Millis
from d1_mn.store.schema import spans
from d1_mn.store.sql import Session, Statement, binds

EARLIEST, LATEST = -(2**62), 2**62
SPAN_ROWS = 4096

_OF_TABLE = spans.c.timeline == bindparam("name")
_SPAN_AT = Statement(
    select(spans.c.start, spans.c.total)
    .where(_OF_TABLE, spans.c.start <= bindparam("date"))
    .order_by(spans.c.start.desc())
    .limit(1)
)
_ADJUST = Statement(
    update(spans)
    .where(_OF_TABLE, spans.c.start == bindparam("at"))
    .values(total=spans.c.total + bindparam("rows"), marked=spans.c.marked + bindparam("marked_rows"))
    .returning(spans.c.marked)
)
_INSERT = Statement(insert(spans).values(binds(spans)))
_STARTING_INSIDE = Statement(
    select(spans.c.start, spans.c.total, spans.c.marked)
    .where(_OF_TABLE, spans.c.start > bindparam("since"), spans.c.start < bindparam("until"))
    .order_by(spans.c.start)
    .limit(LATEST >> 32),
    packed=True,
)


class Tally(NamedTuple):
    """Rows added at a date, or removed if negative."""

    date: Millis
    rows: int
    marked: int


class Position(NamedTuple):
    """A window's total, and where its page starts: `skip` rows after the first one dated `since` or later."""

    total: int
    since: Millis
    skip: int


CountOf = Callable[[Millis, Millis], Awaitable[int]]


class SpanCounts:
    def __init__(self, name: str, date: Column[Any], mark: Column[Any]) -> None:
        self._name = name
        self._count = Statement(
            select(func.count(), func.count().filter(mark)).where(date >= bindparam("since"), date < bindparam("until"))
        )
        self._date_at = Statement(
            select(date).where(date > bindparam("start")).order_by(date).limit(1).offset(bindparam("skip"))
        )

    async def record(self, session: Session, tallies: list[Tally]) -> None:
        """Add the tallies to their spans' counts, and split any span that has grown too large.

        Call it after the rows themselves have changed, as a split counts them.
        """
        tallies = sorted(tallies)
        while tallies:
            [(start, before)] = await session.all(_SPAN_AT, name=self._name, date=tallies[-1].date)
            rows = marked = 0
            while tallies and tallies[-1].date >= start:
                tally = tallies.pop()
                rows, marked = rows + tally.rows, marked + tally.marked
            [(marked,)] = await session.all(_ADJUST, name=self._name, at=start, rows=rows, marked_rows=marked)
            if (before + rows) // SPAN_ROWS > max(before // SPAN_ROWS, 1):
                await self._split(session, start, before + rows, marked)

    async def _split(self, session: Session, start: Millis, total: int, marked: int) -> None:
        while total >= 2 * SPAN_ROWS:
            found = await session.all(self._date_at, start=start, skip=SPAN_ROWS)
            if not found:
                return
            cut = found[0][0]
            [(kept, kept_marked)] = await session.all(self._count, since=start, until=cut)
            total, marked = total - kept, marked - kept_marked
            if total <= 0:
                # Most rows share the span's first date, and the cut fell beyond its end.
                return
            await session.all(_ADJUST, name=self._name, at=start, rows=-total, marked_rows=-marked)
            await session.all(_INSERT, timeline=self._name, start=cut, total=total, marked=marked)
            start = cut

    async def locate(
        self, session: Session, since: Millis, until: Millis, offset: int, *, marked: bool, others: CountOf
    ) -> Position:
        """How many rows, or marked rows, the window holds, and where the one at `offset` is.

        `others` counts the further rows that belong among them, between two dates.
        """

        async def count(start: Millis, end: Millis) -> tuple[Millis, int]:
            return start, (await session.all(self._count, since=start, until=end))[0][marked]

        inside = await session.all(_STARTING_INSIDE, name=self._name, since=since, until=until)
        pieces = [await count(since, inside[0][0] if inside else until)]
        if inside:
            pieces += [(span[0], span[1 + marked]) for span, _ in pairwise(inside)]
            pieces.append(await count(inside[-1][0], until))
        *before, tallied = accumulate((rows for _, rows in pieces), initial=0)
        total = tallied + (all_others := await others(since, until))
        if offset >= total:
            return Position(total, until, 0)
        # The last piece that starts at or before the row lies between these, however the others are spread.
        low, high = max(bisect_right(before, offset - all_others) - 1, 0), bisect_right(before, offset) - 1
        passed = await others(since, pieces[low][0]) if low and all_others else 0
        while low < high:
            middle = (low + high + 1) // 2
            reached = passed + await others(pieces[low][0], pieces[middle][0])
            if before[middle] + reached <= offset:
                low, passed = middle, reached
            else:
                high = middle - 1
        return Position(total, pieces[low][0], offset - before[low] - passed)
