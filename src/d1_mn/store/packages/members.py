"""What resource maps say: their members, and which member documents which.

A member is named as its map names it, by PID or SID, and need not be stored here. No query checks the reader's access
to members: whoever may read a map may know the identifiers in it, but nothing else about them.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import BigInteger, Column, Index, Integer, Table, Text, bindparam, delete, func, insert, select

from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.catalog.objects import Objects
from d1_mn.store.catalog.records import Record
from d1_mn.store.schema import Name, metadata, objects
from d1_mn.store.sql import Queries, Statement, binds, in_list

# `map_id` is the map's row in `objects`. Positions run from 0 without gaps, so any page is one range of the key.
package_members = Table(
    "package_members",
    metadata,
    Column("map_id", BigInteger, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("pid", Name, nullable=False),
    Column("path", Text),
    Index("package_members_by_pid", "pid", postgresql_using="hash"),
    sqlite_with_rowid=False,
)

# Links name members by position, because an identifier can outgrow a B-tree entry and a hash index is quadratic in
# equal keys.
package_links = Table(
    "package_links",
    metadata,
    Column("map_id", BigInteger, primary_key=True),
    Column("metadata_position", Integer, primary_key=True),
    Column("data_position", Integer, primary_key=True),
    Index("package_links_by_data", "map_id", "data_position", "metadata_position"),
    sqlite_with_rowid=False,
)

_members, _links = package_members.c, package_links.c


_IN_MAP = _members.map_id == bindparam("map_id")
_ENTRIES = select(_members.pid, _members.path).where(_IN_MAP).order_by(_members.position).limit(bindparam("count"))
_PAGE = Statement(_ENTRIES.where(_members.position >= bindparam("start")), slow=True, packed=True)
_DESCRIBING = Statement(
    _ENTRIES.where(_members.position.in_(select(_links.metadata_position).where(_links.map_id == bindparam("map_id")))),
    slow=True,
)
_LAST_POSITION = Statement(select(func.max(_members.position)).where(_IN_MAP))
_MAPS = (
    select(objects)
    .where(objects.c.id.in_(select(_members.map_id).where(in_list(_members.pid, "identifiers"))))
    .order_by(objects.c.rights_holder != bindparam("holder"), objects.c.obsoleted_by.is_not(None), objects.c.archived)
    .order_by(objects.c.uploaded.desc(), objects.c.id.desc())
    .limit(bindparam("count"))
)
_ALL_MAPS, _READABLE_MAPS = Statement(_MAPS, slow=True), Statement(_MAPS.where(readable()), slow=True)
_SERIES_AMONG = Statement(select(objects.c.sid).distinct().where(in_list(objects.c.sid, "identifiers")), slow=True)
_ADD_MEMBER = Statement(insert(package_members).values(binds(package_members)))
_ADD_LINK = Statement(insert(package_links).values(binds(package_links)))
_FORGET = [
    Statement(delete(table).where(table.c.map_id == bindparam("map_id")), slow=True)
    for table in (package_members, package_links)
]


class Member(NamedTuple):
    """One entry of a resource map. `path` is the relative path that the map gives it, and is untrusted text."""

    pid: str
    path: str | None = None


class Packages(Queries):
    async def count(self, map_id: int) -> int:
        last = await self._scalar(_LAST_POSITION, map_id=map_id)
        return 0 if last is None else int(last) + 1

    async def members(self, map_id: int, start: int = 0, count: int = 1000) -> list[Member]:
        """A page of a map's members, in order of path, then identifier."""
        return [Member._make(row) for row in await self.session.all(_PAGE, map_id=map_id, start=start, count=count)]

    async def describing_members(self, map_id: int, count: int = 1000) -> list[Member]:
        """The members that document a member: the dataset's science metadata."""
        return [Member._make(row) for row in await self.session.all(_DESCRIBING, map_id=map_id, count=count)]

    async def stored(self, identifiers: list[str]) -> dict[str, Record]:
        """The object, if it is here, that each identifier names. A SID names the head of its series."""
        catalog = Objects(self.session)
        found = {record.pid: record for record in await catalog.find_many(identifiers)}
        if unknown := [identifier for identifier in identifiers if identifier not in found]:
            for (sid,) in await self.session.all(_SERIES_AMONG, identifiers=unknown):
                if head := await catalog.head_of_series(sid):
                    found[sid] = head
        return found

    async def maps_of(
        self, identifiers: list[str], reader: Reader, count: int = 1000, *, holder: str = ""
    ) -> list[Record]:
        """The readable maps that hold an object, given its PID and any SID.

        Maps whose rights holder is `holder` come first, then current ones, then the newest.
        """
        statement = _ALL_MAPS if reader is None else _READABLE_MAPS
        rows = await self.session.all(
            statement, identifiers=identifiers, count=count, holder=holder, **reader_values(reader)
        )
        return [Record._make(row) for row in rows]

    async def add(
        self, map_id: int, members: Iterable[tuple[str, str | None]], links: Iterable[tuple[int, int]]
    ) -> None:
        """Record a map's members, each an identifier and a path, and the links between them.

        A link is two positions in `members`: that of a metadata document, and that of what it documents.
        """
        await self.session.many(
            _ADD_MEMBER,
            ({"map_id": map_id, "position": n, "pid": pid, "path": path} for n, (pid, path) in enumerate(members)),
        )
        await self.session.many(
            _ADD_LINK, ({"map_id": map_id, "metadata_position": one, "data_position": other} for one, other in links)
        )

    async def forget(self, map_id: int) -> None:
        for statement in _FORGET:
            await self.session.all(statement, map_id=map_id)
