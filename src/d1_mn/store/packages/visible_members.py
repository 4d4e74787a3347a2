"""A package's members as one reader sees them: those that the reader may not read are neither listed nor counted."""

from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Integer, Select, Text, and_, bindparam, cast, func, literal_column, or_, select

from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.access import Reader, granted, readable_or_opened, reader_values
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.series import head_id
from d1_mn.store.packages.members import MEMBER_COLUMNS, PACKAGE_OF_MAP, Member
from d1_mn.store.packages.tables import Standing, counts, is_spoken_for, package_members
from d1_mn.store.schema import objects
from d1_mn.store.sql import Find, Queries, Statement, in_list

_members = package_members.c
_named = objects.alias("named")
_WITH_OBJECTS = package_members.outerjoin(_named, _named.c.pid == _members.pid).outerjoin(
    objects, and_(counts(), objects.c.id == func.coalesce(_named.c.id, head_id(_members.pid)))
)
_ONE, _NOTHING = literal_column("1", Integer), literal_column("''", Text)
_SLASH = literal_column("'/'", Text)
_IS_MAP = objects.c.format_id == literal_column(f"'{RESOURCE_MAP}'")
_PATH, _FOLDER = func.coalesce(_members.path, _NOTHING), bindparam("folder", type_=Text)
_IS_BELOW = func.substr(_PATH, _ONE, func.length(_FOLDER)) == _FOLDER
_REST = func.substr(_PATH, func.length(_FOLDER) + _ONE)
# The next folder on the way to a member, with its slash, or else nothing.
_SUBFOLDER = func.substr(_REST, _ONE, Find(_REST, _SLASH))
_ANY_IN_A_FOLDER = Statement(
    select(_members.position)
    .where(_members.package_id == PACKAGE_OF_MAP, Find(_members.path, _SLASH) >= _ONE)
    .limit(1),
    slow=True,
)


class Extent(NamedTuple):
    """A count of members, their size, and how many are maps. Those not stored here are counted, but add no bytes."""

    members: int
    bytes: int
    maps: int = 0


def _visible(rows: Select[*tuple[Any, ...]], is_admin: bool) -> Select[*tuple[Any, ...]]:
    rows = rows.select_from(_WITH_OBJECTS).where(_members.package_id == PACKAGE_OF_MAP)
    return rows if is_admin else rows.where(or_(objects.c.id.is_(None), readable_or_opened()))


@cache
def _extents(is_admin: bool, by_folder: bool) -> Statement:
    sums = (func.count(), func.coalesce(cast(func.sum(objects.c.size), BigInteger), 0), func.count().filter(_IS_MAP))
    if not by_folder:
        return Statement(_visible(select(*sums), is_admin), slow=True)
    rows = _visible(select(_SUBFOLDER.label("subfolder"), *sums), is_admin).where(_IS_BELOW)
    return Statement(rows.group_by(literal_column("subfolder")), slow=True, packed=True)


@cache
def _page(is_admin: bool, in_folder: bool) -> Statement:
    rows = _visible(select(*MEMBER_COLUMNS), is_admin).where(
        *([_IS_BELOW, _SUBFOLDER == _NOTHING] if in_folder else [])
    )
    return Statement(rows.order_by(_members.position).limit(bindparam("count")).offset(bindparam("start")), slow=True)


@cache
def _maps(is_admin: bool) -> Statement:
    return Statement(
        _visible(select(objects, _members.path), is_admin).where(_IS_MAP).order_by(_members.position), slow=True
    )


@cache
def _shareable(is_admin: bool, by_name: bool) -> Statement:
    # Hiding the key makes the planner look up the few names, rather than walk the whole package.
    package = _members.package_id + literal_column("0") if by_name else _members.package_id
    rows = select(objects.c.id, _IS_MAP).select_from(_WITH_OBJECTS).where(package == PACKAGE_OF_MAP, is_spoken_for())
    rows = rows.where(objects.c.id.is_not(None), *([in_list(_members.pid, "names")] if by_name else []))
    if is_admin:
        # An admin may share anything, so where the map's right is only presumed, the owners must agree.
        outer = objects.alias("outer_map")
        holder = select(outer.c.rights_holder).where(outer.c.id == bindparam("map_id")).scalar_subquery()
        rows = rows.where(or_(_members.standing == Standing.OWN.sql, objects.c.rights_holder == holder))
    return Statement(rows if is_admin else rows.where(granted(Permission.CHANGE_PERMISSION)), slow=True, packed=True)


class VisibleMembers(Queries):
    async def shareable(self, map_id: int, sharer: Reader, names: list[str] | None = None) -> dict[int, bool]:
        """The `Record.id` of each member that the map speaks for and `sharer` may share, and whether it is a map."""
        statement = _shareable(sharer is None, names is not None)
        return {
            row[0]: row[1]
            for row in await self.session.all(statement, map_id=map_id, names=names, **reader_values(sharer))
        }

    async def extent(self, map_id: int, reader: Reader) -> Extent:
        [row] = await self.session.all(_extents(reader is None, False), map_id=map_id, **reader_values(reader))
        return Extent._make(row)

    async def folders(self, map_id: int, reader: Reader, folder: str) -> dict[str, Extent]:
        """What each subfolder of `folder` holds, in order of name. The files in `folder` itself are under "".

        The name of a folder ends in a slash, but for the top one, which is empty.
        """
        # Grouping takes a sort, which a package without folders is spared.
        if not folder and not await self.session.all(_ANY_IN_A_FOLDER, map_id=map_id):
            return {"": await self.extent(map_id, reader)}
        rows = await self.session.all(
            _extents(reader is None, True), map_id=map_id, folder=folder, **reader_values(reader)
        )
        return {name: Extent(*extent) for name, *extent in sorted(map(tuple, rows))}

    async def page(
        self, map_id: int, reader: Reader, start: int, count: int, folder: str | None = None
    ) -> list[Member]:
        """A page of all the members, or of those in one folder but not in its subfolders."""
        statement = _page(reader is None, folder is not None)
        rows = await self.session.all(
            statement, map_id=map_id, start=start, count=count, folder=folder, **reader_values(reader)
        )
        return list(map(Member.from_row, rows))

    async def maps(self, map_id: int, reader: Reader) -> list[tuple[Record, str | None]]:
        """The members that are resource maps, each with its path."""
        rows = await self.session.all(_maps(reader is None), map_id=map_id, **reader_values(reader))
        return [(Record._make(tuple(row)[:-1]), row[-1]) for row in rows]
