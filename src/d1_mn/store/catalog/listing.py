"""The query behind listObjects."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from sqlalchemy import ColumnElement, bindparam, or_, select

from d1_mn.protocol.types import PUBLIC, ObjectInfo, Permission, Slice
from d1_mn.store.catalog.access import Reader, granted, readable, reader_values
from d1_mn.store.catalog.objects import OBJECT_SPANS
from d1_mn.store.catalog.paging import PagedQuery, Place, Window
from d1_mn.store.schema import objects
from d1_mn.store.sql import Queries

_Audience = Literal["admin", "public", "user"]


@dataclass(frozen=True, slots=True, kw_only=True)
class ObjectFilter:
    format_id: str | None = None
    identifier: str | None = None
    with_replicas: bool = True
    authoritative_node: str | None = None


@cache
def _query(audience: _Audience, by_format: bool, by_identifier: bool, by_node: bool, with_replicas: bool) -> PagedQuery:
    c = objects.c
    rows: Any = select(c.pid, c.format_id, c.checksum_algorithm, c.checksum, c.modified, c.size)
    date: ColumnElement[int] = c.modified
    if audience != "admin":
        rows = rows.where(c.is_public if audience == "public" else readable())
    if by_format:
        rows = rows.where(
            c.format_id + "" == bindparam("format_id") if by_identifier else c.format_id == bindparam("format_id")
        )
    if by_identifier:
        rows = rows.where(or_(c.pid == bindparam("identifier"), c.sid == bindparam("identifier")))
        # Hiding the other indexes from the planner makes it start from the identifier's few rows.
        date = date + 0
    if by_node:
        rows = rows.where(c.authoritative_node == bindparam("authoritative_node"))
    if not with_replicas:
        rows = rows.where(~c.is_replica)
    tallied = with_replicas and not (by_format or by_identifier or by_node)
    private = select(c.id).where(~c.is_public, granted(Permission.READ)) if audience == "user" else None
    spans = OBJECT_SPANS if tallied else None
    return PagedQuery(rows, (date, c.id), spans=spans, marked=audience != "admin", others=private)


class Listing(Queries):
    async def page(
        self, reader: Reader, wanted: ObjectFilter, window: Window, after: Place | None = None
    ) -> Slice[ObjectInfo]:
        audience: _Audience = "admin" if reader is None else "public" if reader == {PUBLIC} else "user"
        values = {name: getattr(wanted, name) for name in ("format_id", "identifier", "authoritative_node")}
        query = _query(audience, *(value is not None for value in values.values()), wanted.with_replicas)
        # `is_public` answers for the public, whose grants are in nearly every access set.
        values |= reader_values(reader and reader - {PUBLIC})
        if after:
            total, rows = await query.fetch_after(self.session, window, after, **values)
        else:
            total, rows = await query.fetch(self.session, window, **values)
        return Slice(window.start, total, list(map(ObjectInfo._make, rows)))
