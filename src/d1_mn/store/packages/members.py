"""The members of a map, and the maps of a member.

No query checks the reader's access to members: whoever may read a map may know the identifiers in it, but nothing else
about them.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Self

from sqlalchemy import and_, bindparam, case, exists, func, literal_column, or_, select

from d1_mn.store.catalog.access import Reader, readable_or_opened, reader_values
from d1_mn.store.catalog.objects import Objects
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.series import head_id
from d1_mn.store.packages.tables import Standing, is_not_reused, package_links, package_members, packages
from d1_mn.store.schema import objects
from d1_mn.store.sql import Queries, Row, Statement, in_list

_members, _links = package_members.c, package_links.c

PACKAGE_OF_MAP = select(packages.c.id).where(packages.c.map_id == bindparam("map_id")).scalar_subquery()
# A test that a row of `objects` is a map which says that metadata of its own documents its files.
IS_DESCRIBED_MAP = exists().where(
    packages.c.map_id == objects.c.id,
    _links.package_id == packages.c.id,
    _members.package_id == _links.package_id,
    _members.position == _links.metadata_position,
    is_not_reused(),
)
MEMBER_COLUMNS = (_members.pid, _members.path, _members.standing)

_ENTRIES = select(*MEMBER_COLUMNS).where(_members.package_id == PACKAGE_OF_MAP).limit(bindparam("count"))
_PAGE = Statement(
    _ENTRIES.where(_members.position >= bindparam("start")).order_by(_members.position), slow=True, packed=True
)
_SOME = package_members.alias().c
_DOCUMENTS = select(_links.metadata_position).where(_links.package_id == PACKAGE_OF_MAP)
_POSITIONS = select(_SOME.position).where(
    in_list(_SOME.pid, "names"), _SOME.package_id + literal_column("0") == PACKAGE_OF_MAP
)
_DESCRIBING_ANY, _DESCRIBING_SOME = (
    Statement(
        _ENTRIES.where(_members.position.in_(links)).order_by(
            _members.standing < Standing.PRESUMED.sql, _members.position
        ),
        slow=True,
    )
    for links in (_DOCUMENTS, _DOCUMENTS.where(_links.data_position.in_(_POSITIONS)))
)
_NAMED = Statement(
    # Hiding the key makes the planner look up the few names, rather than walk the whole package.
    select(*MEMBER_COLUMNS).where(
        in_list(_members.pid, "names"), _members.package_id + literal_column("0") == PACKAGE_OF_MAP
    ),
    slow=True,
    packed=True,
)
_COUNT = Statement(select(packages.c.members).where(packages.c.map_id == bindparam("map_id")))
_SERIES_AMONG = Statement(select(objects.c.sid).distinct().where(in_list(objects.c.sid, "identifiers")), slow=True)


@cache
def _maps(speaking: bool, restricted: bool) -> Statement:
    best = func.max(_members.standing)
    holding = (
        select(packages.c.map_id, best.label("standing"))
        .where(in_list(_members.pid, "identifiers"), packages.c.id == _members.package_id)
        .where(or_(_members.pid == bindparam("pid"), head_id(_members.pid) == bindparam("row")))
        .group_by(packages.c.map_id)
        .having(best >= Standing.PRESUMED.sql if speaking else best == Standing.REUSED.sql)
        .subquery()
    )
    c = objects.c
    is_presumed, is_anothers = holding.c.standing != Standing.OWN.sql, c.rights_holder != bindparam("holder")
    rows = select(objects).where(c.id == holding.c.map_id, *([readable_or_opened()] if restricted else []))
    rows = rows.order_by(and_(is_presumed, is_anothers), c.obsoleted_by.is_not(None), c.archived, is_presumed)
    # `redate` must leave a future dateUploaded that a CN has harvested.
    arrived = case((c.uploaded > c.modified, c.modified), else_=c.uploaded)
    return Statement(rows.order_by(is_anothers, arrived.desc(), c.id.desc()).limit(bindparam("count")), slow=True)


class Member(NamedTuple):
    """One entry of a resource map. `path` is the relative path that the map gives it, and is untrusted text."""

    pid: str
    path: str | None
    standing: Standing

    @classmethod
    def from_row(cls, row: Row) -> Self:
        return cls(row[0], row[1], Standing(row[2]))


def names_of(record: Record) -> list[str]:
    """The identifiers by which a map can name an object."""
    return [record.pid, record.sid] if record.sid and not record.obsoleted_by else [record.pid]


class Packages(Queries):
    async def count(self, map_id: int) -> int:
        return await self._scalar(_COUNT, map_id=map_id) or 0

    async def members(self, map_id: int, start: int = 0, count: int = 1000) -> list[Member]:
        """A page of a map's members, in order of path, then identifier."""
        return list(map(Member.from_row, await self.session.all(_PAGE, map_id=map_id, start=start, count=count)))

    async def named(self, map_id: int, names: list[str]) -> list[Member]:
        return list(map(Member.from_row, await self.session.all(_NAMED, map_id=map_id, names=names)))

    async def describing_members(self, map_id: int, count: int = 1000, names: list[str] | None = None) -> list[Member]:
        """The members that document any member, or one with these `names`. Those that the map speaks for come first."""
        statement = _DESCRIBING_SOME if names else _DESCRIBING_ANY
        return list(map(Member.from_row, await self.session.all(statement, map_id=map_id, count=count, names=names)))

    async def stored(self, members: Sequence[Member]) -> dict[str, Record]:
        """The object of each member that is here and counts, by the member's name. A SID names its series' head."""
        catalog, identifiers = Objects(self.session), [member.pid for member in members if member.standing.counts]
        found = {record.pid: record for record in await catalog.find_many(identifiers)}
        if unknown := [identifier for identifier in identifiers if identifier not in found]:
            for (sid,) in await self.session.all(_SERIES_AMONG, identifiers=unknown):
                if head := await catalog.head_of_series(sid):
                    found[sid] = head
        return found

    async def maps_of(self, record: Record, reader: Reader, count: int, *, speaking: bool) -> list[Record]:
        """The readable maps that speak for an object, or else those that only reuse it.

        Current maps come first, then those with the surest right, then its rights holder's, then the newest.
        """
        rows = await self.session.all(
            _maps(speaking, reader is not None),
            identifiers=names_of(record),
            pid=record.pid,
            row=record.id,
            count=count,
            holder=record.rights_holder,
            **reader_values(reader),
        )
        return [Record._make(row) for row in rows]
