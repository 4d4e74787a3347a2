"""Dumps and loads whole tables, in a form that is the same on both databases."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import Column, Table, bindparam, delete, func, insert, select

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog.events import EVENT_SPANS, Event, row_of
from d1_mn.store.catalog.span_counts import Tally
from d1_mn.store.schema import counters, events, jobs, objects, retired, state
from d1_mn.store.sql import Queries, Row, Statement, binds, in_list

TableName = Literal["log", "retired", "jobs", "state"]
NumberedTable = Literal["objects", "log", "retired"]


class _Plain(NamedTuple):
    """The statements that page through, fill and delete from a table whose first column is its key."""

    columns: tuple[str, ...]
    before_first: int | str
    after: Statement
    insert: Statement
    delete: Statement


def _plain(table: Table, before_first: int | str, *, without: Sequence[str] = ()) -> _Plain:
    columns: list[Column[Any]] = [column for column in table.c if column.name not in without]
    key = columns[0]
    page = select(*columns).where(key > bindparam("after")).order_by(key).limit(bindparam("limit"))
    return _Plain(
        tuple(column.name for column in columns),
        before_first,
        Statement(page, slow=True),
        Statement(insert(table).values(binds(table)).inline()),
        Statement(delete(table).where(in_list(key, "keys")), slow=True),
    )


# The columns left out either follow from the rest, or belong to a running server.
_TABLES: dict[TableName, _Plain] = {
    "log": _plain(events, 0, without=["in_v1"]),
    "retired": _plain(retired, 0),
    "jobs": _plain(jobs, "", without=["lease", "again", "cuts"]),
    "state": _plain(state, ""),
}
_NUMBERED: dict[NumberedTable, Table] = {"objects": objects, "log": events, "retired": retired}
_HIGHEST_ID = {name: Statement(select(func.coalesce(func.max(table.c.id), 0))) for name, table in _NUMBERED.items()}
_ADVANCE_SEQUENCE = {
    name: Statement(select(func.setval(func.pg_get_serial_sequence(table.name, "id"), func.max(table.c.id))))
    for name, table in _NUMBERED.items()
}
_LAST_STAMP = Statement(select(counters.c.last_stamp))
_EVENTS_BETWEEN = Statement(
    select(events.c.date, events.c.event, events.c.pid).where(
        events.c.date >= bindparam("first"), events.c.date <= bindparam("last")
    ),
    slow=True,
)


def columns_in(table: TableName) -> tuple[str, ...]:
    return _TABLES[table].columns


class Bulk(Queries):
    async def rows_after(self, table: TableName, key: int | str | None, limit: int) -> Sequence[Row]:
        plain = _TABLES[table]
        return await self.session.all(plain.after, after=plain.before_first if key is None else key, limit=limit)

    async def highest_id(self, table: NumberedTable) -> int:
        return int(await self._scalar(_HIGHEST_ID[table]))

    async def last_stamp(self) -> Millis:
        return int(await self._scalar(_LAST_STAMP))

    async def events_between(self, first: Millis, last: Millis) -> Counter[tuple[Millis, str, str]]:
        """Count the log entries from `first` to `last` inclusive, by date, event and identifier."""
        rows = await self.session.all(_EVENTS_BETWEEN, first=first, last=last)
        return Counter((date, event, pid) for date, event, pid in rows)

    async def append_events(self, numbered: Sequence[tuple[int, Event]]) -> None:
        """Log events under the given ids, which must rise from above every id in the log."""
        rows = [row_of(event) | {"id": event_id} for event_id, event in numbered]
        await self.session.many(_TABLES["log"].insert, rows)
        await EVENT_SPANS.record(self.session, [Tally(row["date"], 1, row["in_v1"]) for row in rows])

    async def load(self, table: TableName, rows: Sequence[Mapping[str, Any]]) -> None:
        """Insert rows that `rows_after` gave, in the same order. Loading the same rows again changes nothing."""
        plain = _TABLES[table]
        if table == "log":
            highest = await self.highest_id("log")
            new = [row for row in rows if row["id"] > highest]
            await self.append_events([(row["id"], Event._make(map(row.get, Event._fields))) for row in new])
            return
        await self.session.all(plain.delete, keys=[row[plain.columns[0]] for row in rows])
        await self.session.many(plain.insert, [{"lease": None, "again": False, "cuts": 0, **row} for row in rows])

    async def continue_numbering(self, table: NumberedTable) -> None:
        """Advance PostgreSQL's id sequence to the table's highest id.

        Call it after inserting rows with explicit ids, which a sequence does not notice.
        """
        if self.session.dialect.name == "postgresql":
            await self.session.all(_ADVANCE_SEQUENCE[table])
