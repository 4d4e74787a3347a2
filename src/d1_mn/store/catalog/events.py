"""The event log."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, ColumnElement, Text, bindparam, case, cast, func, insert, select

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.types import V1_EVENTS, LogEntry, Permission, Slice
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.catalog.access import Reader, granted, readable, reader_values
from d1_mn.store.catalog.paging import PagedQuery, Window
from d1_mn.store.catalog.span_counts import SpanCounts, Tally
from d1_mn.store.catalog.state import LOG_ID_FLOOR
from d1_mn.store.schema import INDEXED_PREFIX, event_pid_prefix, events, objects, state
from d1_mn.store.sql import Queries, Statement, binds

EVENT_SPANS = SpanCounts("events", events.c.date, events.c.in_v1)
MASK = "redacted"
_MAX_USER_AGENT = 512
_MAX_DETAIL = 4096
_LAST_CHARACTER = "\U0010ffff"


class Event(NamedTuple):
    date: Millis
    event: str
    pid: str
    subject: str
    ip_address: str = ""
    user_agent: str = ""
    detail: str | None = None


# Ids come from here on both databases, and not from a sequence, so that a restore can make them leap.
_ID_FLOOR = select(cast(state.c.value, BigInteger)).where(state.c.key == LOG_ID_FLOOR).scalar_subquery()
_HIGHEST_ID = select(func.coalesce(func.max(events.c.id), 0)).scalar_subquery()
_TAKEN = case((_ID_FLOOR > _HIGHEST_ID, _ID_FLOOR), else_=_HIGHEST_ID)
_LAST_ID = Statement(select(_TAKEN))
_INSERT = Statement(insert(events).values(binds(events) | {"id": _TAKEN + 1}).inline())
_LATEST = Statement(
    select(*(events.c[name] for name in Event._fields))
    .where(events.c.event == bindparam("event"))
    .order_by(events.c.date.desc(), events.c.id.desc())
    .limit(bindparam("limit"))
)
_NEXT = select(events.c.id, events.c.subject).where(events.c.id > bindparam("after")).order_by(events.c.id)
_RUN = _NEXT.limit(bindparam("limit")).subquery()
_SUBJECTS = Statement(select(_RUN.c.subject, func.count(), func.max(_RUN.c.id)).group_by(_RUN.c.subject))


@dataclass(frozen=True, slots=True, kw_only=True)
class EventFilter:
    event: str | None = None
    pid_prefix: str | None = None
    v1_only: bool = False


@cache
def _query(as_admin: bool, by_event: bool, by_pid: bool, v1_only: bool) -> PagedQuery:
    c = events.c
    address: ColumnElement[Any] = c.ip_address
    subject: ColumnElement[Any] = c.subject
    if not as_admin:
        address, subject = (case((granted(Permission.WRITE), column), else_=MASK) for column in (address, subject))
    rows: Any = select(cast(c.id, Text), c.pid, address, c.user_agent, subject, c.event, c.date)
    date: ColumnElement[int] = c.date
    event: ColumnElement[str] = c.event
    if not as_admin:
        rows = rows.select_from(events.join(objects, objects.c.pid == c.pid + "")).where(readable())
    if by_pid:
        rows = rows.where(
            event_pid_prefix.between(bindparam("lowest", type_=Text), bindparam("highest", type_=Text)),
            func.substr(c.pid, 1, func.length(bindparam("prefix", type_=Text))) == bindparam("prefix", type_=Text),
        )
        # Hiding the other indexes from the planner makes it start from the identifier's few rows.
        date, event = date + 0, event + ""
    if by_event:
        rows = rows.where(event == bindparam("event"))
    if v1_only:
        rows = rows.where(c.in_v1)
    tallied = as_admin and not by_event and not by_pid
    return PagedQuery(rows, (date, c.id), spans=EVENT_SPANS if tallied else None, marked=v1_only)


def row_of(event: Event) -> dict[str, Any]:
    return {
        "date": event.date,
        "event": event.event,
        "in_v1": event.event in V1_EVENTS,
        "pid": event.pid,
        "subject": event.subject,
        "ip_address": event.ip_address,
        "user_agent": clean_text(event.user_agent[:_MAX_USER_AGENT]),
        "detail": event.detail and clean_text(event.detail[:_MAX_DETAIL]),
    }


class Events(Queries):
    async def add(self, *new: Event) -> None:
        rows = [row_of(event) for event in new]
        await self.session.many(_INSERT, rows)
        await EVENT_SPANS.record(self.session, [Tally(row["date"], 1, row["in_v1"]) for row in rows])

    async def last_id(self) -> int:
        """The id that a new entry's must exceed."""
        return int(await self._scalar(_LAST_ID))

    async def latest(self, event: str, limit: int) -> Sequence[Event]:
        return [Event._make(row) for row in await self.session.all(_LATEST, event=event, limit=limit)]

    async def subjects_after(self, entry_id: int, limit: int) -> tuple[list[str], int | None]:
        """The subjects of the next `limit` entries, and the last one's id, or None if there are not that many."""
        rows = await self.session.all(_SUBJECTS, after=entry_id, limit=limit)
        is_full = sum(count for _, count, _ in rows) == limit
        return [subject for subject, _, _ in rows], max(last for _, _, last in rows) if is_full else None

    async def page(self, reader: Reader, wanted: EventFilter, window: Window, node_id: str) -> Slice[LogEntry]:
        """A page of the log entries that the reader may see.

        Anyone but an admin sees only entries for objects it may read, with subject and address masked unless it may
        write.
        """
        prefix = wanted.pid_prefix or ""
        query = _query(reader is None, wanted.event is not None, bool(prefix), wanted.v1_only)
        total, rows = await query.fetch(
            self.session,
            window,
            event=wanted.event,
            prefix=prefix,
            lowest=prefix[:INDEXED_PREFIX],
            highest=prefix[:INDEXED_PREFIX] + _LAST_CHARACTER * INDEXED_PREFIX,
            **reader_values(reader),
        )
        return Slice(window.start, total, [LogEntry._make((*row, node_id)) for row in rows])
