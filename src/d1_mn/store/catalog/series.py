"""The head of each series. It is settled by each write, so that reads, pages and search agree and only look it up."""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, Index, Table, bindparam, delete, exists, insert, select

from d1_mn.protocol.series import SeriesMember, head_of
from d1_mn.store.catalog.records import Record
from d1_mn.store.schema import Name, RowId, metadata, objects, retired
from d1_mn.store.sql import Queries, Row, Statement, binds

# `id` is the head's row in `objects`.
series_heads = Table(
    "series_heads",
    metadata,
    Column("id", RowId, primary_key=True, autoincrement=False),
    Column("sid", Name, nullable=False),
    Index("series_heads_by_sid", "sid", postgresql_using="hash"),
)

_c, _successor = objects.c, objects.alias("successor")
_MEMBERS = select(
    *(_c.sid, _c.id, _c.pid, _c.obsoletes, _c.obsoleted_by, _c.uploaded),
    _successor.c.id.is_not(None),
    # The deleted copy of a replica's successor says nothing of the chain.
    exists().where(retired.c.identifier == _c.obsoleted_by, ~_c.is_replica),
    _c.is_replica,
).outerjoin(_successor, _successor.c.pid == _c.obsoleted_by)
_MEMBERS_OF = Statement(_MEMBERS.where(_c.sid == bindparam("sid")))
_SID_OF = Statement(select(_c.sid).where(_c.pid == bindparam("pid")))
_ADD = Statement(insert(series_heads).values(binds(series_heads)))
_FORGET = Statement(delete(series_heads).where(series_heads.c.sid == bindparam("sid")))


def head_id(sid: ColumnElement[str]) -> ColumnElement[int]:
    """The row id of the head of a series, or null if there is no such series."""
    heads = series_heads.alias()
    return select(heads.c.id).where(heads.c.sid == sid).correlate_except(heads).scalar_subquery()


def _head_among(rows: Sequence[Row]) -> dict[str, Any]:
    pid = head_of([SeriesMember._make(row[2:]) for row in rows])
    return next({"sid": row[0], "id": row[1]} for row in rows if row[2] == pid)


def _place(record: Record | None) -> tuple[object, ...] | None:
    return record and (record.sid, record.obsoletes, record.obsoleted_by, record.uploaded, record.is_replica)


class SeriesHeads(Queries):
    async def follow(self, before: Record | None, after: Record | None) -> None:
        """Settle the heads that can have moved, now that an object has been added, changed or removed."""
        if _place(before) == _place(after):
            return
        records = [record for record in (before, after) if record]
        sids = {record.sid for record in records}
        # A version outside a series can end it, merely by being stored here.
        if len(records) == 1 and records[0].obsoletes:
            sids.add(await self._scalar(_SID_OF, pid=records[0].obsoletes))
        named = [sid for sid in sids if sid]
        for sid in named:
            await self.session.all(_FORGET, sid=sid)
        for sid in named:
            if rows := await self.session.all(_MEMBERS_OF, sid=sid):
                await self.session.all(_ADD, **_head_among(rows))


def rebuild_heads(connection: Connection) -> None:
    """Settle every head anew, as part of an upgrade of the catalog."""
    rows = connection.execute(_MEMBERS.where(_c.sid.is_not(None)).order_by(_c.sid))
    heads = [_head_among(list(members)) for _, members in groupby(rows, itemgetter(0))]
    connection.execute(delete(series_heads))
    if heads:
        connection.execute(insert(series_heads), heads)
