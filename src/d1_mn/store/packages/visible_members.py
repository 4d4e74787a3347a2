"""A package's members as one reader sees them: those that the reader may not read are neither listed nor counted."""

from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Select, and_, bindparam, cast, func, or_, select

from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.catalog.series import head_id
from d1_mn.store.packages.members import MEMBER_COLUMNS, PACKAGE_OF_MAP, Member
from d1_mn.store.packages.tables import counts, package_members
from d1_mn.store.schema import objects
from d1_mn.store.sql import Queries, Statement

_members = package_members.c
_named = objects.alias("named")
_WITH_OBJECTS = package_members.outerjoin(_named, _named.c.pid == _members.pid).outerjoin(
    objects, and_(counts(), objects.c.id == func.coalesce(_named.c.id, head_id(_members.pid)))
)


class Extent(NamedTuple):
    """A package's member count and total size. Members that are not stored here are counted, but add no bytes."""

    members: int
    bytes: int


def _visible(rows: Select[Any, Any], is_admin: bool) -> Select[Any, Any]:
    rows = rows.select_from(_WITH_OBJECTS).where(_members.package_id == PACKAGE_OF_MAP)
    return rows if is_admin else rows.where(or_(objects.c.id.is_(None), readable()))


@cache
def _extent(is_admin: bool) -> Statement:
    return Statement(_visible(select(func.count(), cast(func.sum(objects.c.size), BigInteger)), is_admin), slow=True)


@cache
def _page(is_admin: bool) -> Statement:
    rows = _visible(select(*MEMBER_COLUMNS), is_admin).order_by(_members.position)
    return Statement(rows.limit(bindparam("count")).offset(bindparam("start")), slow=True)


class VisibleMembers(Queries):
    async def extent(self, map_id: int, reader: Reader) -> Extent:
        [(members, size)] = await self.session.all(_extent(reader is None), map_id=map_id, **reader_values(reader))
        return Extent(members, size or 0)

    async def page(self, map_id: int, reader: Reader, start: int, count: int) -> list[Member]:
        rows = await self.session.all(
            _page(reader is None), map_id=map_id, start=start, count=count, **reader_values(reader)
        )
        return [Member.from_row(row) for row in rows]
