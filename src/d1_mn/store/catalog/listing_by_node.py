"""A CN's listObjects with `nodeId`, which selects by authoritative node."""

from functools import cache
from typing import Any

from sqlalchemy import bindparam, or_, select

from d1_mn.protocol.types import ObjectInfo, Slice
from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.catalog.listing import ObjectFilter
from d1_mn.store.catalog.paging import PagedQuery, Window
from d1_mn.store.schema import objects
from d1_mn.store.sql import Queries


@cache
def _query(as_admin: bool, by_format: bool, by_identifier: bool) -> PagedQuery:
    c = objects.c
    conditions = [
        (True, c.authoritative_node == bindparam("node_id")),
        (not as_admin, readable()),
        (by_format, c.format_id == bindparam("format_id")),
        (by_identifier, or_(c.pid == bindparam("identifier"), c.sid == bindparam("identifier"))),
    ]
    rows: Any = select(c.pid, c.format_id, c.checksum_algorithm, c.checksum, c.modified, c.size)
    return PagedQuery(rows.where(*(condition for applies, condition in conditions if applies)), (c.modified, c.id))


class ListingByNode(Queries):
    async def page(self, reader: Reader, node_id: str, wanted: ObjectFilter, window: Window) -> Slice[ObjectInfo]:
        values = {"node_id": node_id, "format_id": wanted.format_id, "identifier": wanted.identifier}
        query = _query(reader is None, wanted.format_id is not None, wanted.identifier is not None)
        total, rows = await query.fetch(self.session, window, **values, **reader_values(reader))
        return Slice(window.start, total, list(map(ObjectInfo._make, rows)))
