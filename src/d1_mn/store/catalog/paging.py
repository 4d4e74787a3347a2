"""Pages of a table ordered by date, then id."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, bindparam, func

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog.span_counts import EARLIEST, LATEST, Position, SpanCounts
from d1_mn.store.sql import Row, Session, Statement


@dataclass(frozen=True, slots=True, kw_only=True)
class Window:
    """A page of the rows in a range of dates. `since` is inclusive and `until` exclusive."""

    since: Millis = EARLIEST
    until: Millis = LATEST
    start: int = 0
    count: int = 1000


class Place(NamedTuple):
    """A row's place in the order, which stays meaningful after the row has left it."""

    date: Millis
    row: int


def _counting(rows: Select[Any]) -> Select[Any]:
    return rows.with_only_columns(func.count(), maintain_column_froms=True)


class PagedQuery:
    """Fetches one window of a query's rows, with their total.

    Give `spans` only if the query matches all of the table's rows, or all its `marked` ones. The total then comes from
    the span counts, without counting every row. `others` selects any further rows that it matches, which are counted.
    """

    def __init__(
        self,
        rows: Select[Any],
        order: tuple[ColumnElement[Any], ColumnElement[Any]],
        *,
        spans: SpanCounts | None = None,
        marked: bool = False,
        others: Select[Any] | None = None,
    ) -> None:
        in_window = (order[0] >= bindparam("since"), order[0] < bindparam("until"))
        rows = rows.where(*in_window)
        self._others = None if others is None else Statement(_counting(others.where(*in_window)))
        count = _counting(rows)
        self._count = Statement(count)
        self._count_to_row = Statement(count.where(order[1] <= bindparam("row")))
        self._page = Statement(rows.order_by(*order).limit(bindparam("limit")).offset(bindparam("skip")), packed=True)
        self._spans = spans
        self._marked = marked

    async def fetch(self, session: Session, window: Window, **values: Any) -> tuple[int, Sequence[Row]]:
        async def others(since: Millis, until: Millis) -> int:
            return (await session.all(self._others, since=since, until=until, **values))[0][0] if self._others else 0

        if self._spans:
            at = await self._spans.locate(
                session, window.since, window.until, window.start, marked=self._marked, others=others
            )
        else:
            [(total,)] = await session.all(self._count, since=window.since, until=window.until, **values)
            at = Position(total, window.since, window.start)
        limit = min(window.count, at.total - window.start)
        if limit <= 0:
            return at.total, []
        rows = await session.all(self._page, since=at.since, until=window.until, skip=at.skip, limit=limit, **values)
        return at.total, rows

    async def fetch_after(
        self, session: Session, window: Window, place: Place, **values: Any
    ) -> tuple[int, Sequence[Row]]:
        """Like `fetch`, but the page begins after `place`, and the total takes `window.start` rows to lie before it."""
        [(passed,)] = await session.all(
            self._count_to_row, since=place.date, until=place.date + 1, row=place.row, **values
        )
        total, rows = await self.fetch(session, replace(window, since=place.date, start=passed), **values)
        return window.start + total - passed, rows
