"""The facts by which the standing of a member is judged, and the verdicts so far."""

from collections import defaultdict
from collections.abc import Sequence, Set
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, bindparam, exists, literal_column, or_, select, union_all, update

from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.access import granted, reader_values
from d1_mn.store.catalog.series import series_heads
from d1_mn.store.packages.tables import Standing, is_spoken_for, package_members, packages
from d1_mn.store.schema import events, objects
from d1_mn.store.sql import Queries, Statement, in_list

_c, _members = objects.c, package_members.c
# Any change gives an object a later date than the log has for its creation.
_IS_UNEDITED = exists().where(
    events.c.event == literal_column("'create'"), events.c.date == _c.modified, events.c.pid == _c.pid
)
_HAS_A_MAP = exists().where(
    or_(_members.pid == _c.pid, _members.pid == _c.sid),
    is_spoken_for(),
    packages.c.id == _members.package_id,
    packages.c.map_id.is_not(None),
)


def _held(name: ColumnElement[str]) -> Select[Any]:
    rights = (granted(Permission.WRITE, subjects=subjects) for subjects in ("assembler", "writers"))
    return select(name, _c.pid, _c.submitter, _c.authoritative_node, *rights).where(in_list(name, "names"))


_HELD = Statement(
    union_all(_held(series_heads.c.sid).where(_c.id == series_heads.c.id), _held(_c.pid)), slow=True, packed=True
)
_UNFINISHED = Statement(select(_c.pid).where(in_list(_c.pid, "pids"), _IS_UNEDITED, ~_HAS_A_MAP), slow=True)
_IS_AWAITED = (_members.pid == bindparam("name"), _members.standing == Standing.AWAITED.sql)
_ANY_AWAITING = Statement(select(_members.position).where(*_IS_AWAITED).limit(1))
_AWAITED_AMONG = Statement(
    select(_members.pid).distinct().where(in_list(_members.pid, "names"), _members.standing == Standing.AWAITED.sql),
    slow=True,
)
_AWAITING = Statement(
    select(
        _members.package_id,
        _members.position,
        packages.c.assembler,
        packages.c.map_id,
        _c.submitter,
        granted(Permission.WRITE),
        _IS_UNEDITED,
    )
    .select_from(package_members.join(packages, packages.c.id == _members.package_id))
    .outerjoin(objects, _c.id == packages.c.map_id)
    .where(*_IS_AWAITED),
    slow=True,
)
_SETTLE = Statement(
    update(package_members)
    .where(_members.package_id == bindparam("package"), _members.position == bindparam("at"))
    .values(standing=bindparam("verdict"))
)
_ASSEMBLER = Statement(select(packages.c.assembler).where(packages.c.map_id == bindparam("map_id")))
_IN_RANGE = packages.c.map_id.between(bindparam("first"), bindparam("last"))
_ASSEMBLERS = Statement(select(packages.c.map_id, packages.c.assembler).where(_IN_RANGE), slow=True)
_VERDICTS = Statement(
    select(packages.c.map_id, _members.pid, _members.standing)
    .where(_IN_RANGE, _members.package_id == packages.c.id)
    .order_by(packages.c.map_id, _members.position),
    slow=True,
)


class Held(NamedTuple):
    """The object that a member's `name` stands for, and whether the map's assembler and its writers may write it."""

    name: str
    pid: str
    submitter: str | None
    node_id: str | None
    assembler_may_write: bool
    writers_may_write: bool


class Awaiting(NamedTuple):
    """A place in a package where a member is awaited. The rest is about the map, which a draft does not have yet."""

    package: int
    position: int
    assembler: str | None
    map_id: int | None
    submitter: str | None
    is_writable: bool
    is_unedited: bool


class Verdicts(NamedTuple):
    """All that is known of a package beyond its map's bytes, and so all that a backup must keep."""

    assembler: str | None
    names: dict[Standing, list[str]]


class Standings(Queries):
    async def held(self, names: list[str], assembler: Set[str], writers: Set[str]) -> dict[str, Held]:
        subjects = reader_values(assembler, "assembler") | reader_values(writers, "writers")
        return {row[0]: Held._make(row) for row in await self.session.all(_HELD, names=names, **subjects)}

    async def unfinished(self, pids: list[str]) -> set[str]:
        """Those of the objects that are still as they were uploaded, and that no map speaks for yet."""
        return {pid for (pid,) in await self.session.all(_UNFINISHED, pids=pids)} if pids else set()

    async def awaited_among(self, names: list[str]) -> set[str]:
        # Every create asks, about its PID and perhaps a SID, and should not have to leave the event loop for it.
        if len(names) <= 2:
            return {name for name in names if await self.session.all(_ANY_AWAITING, name=name)}
        return {name for (name,) in await self.session.all(_AWAITED_AMONG, names=names)}

    async def awaiting(self, name: str, subjects: Set[str]) -> list[Awaiting]:
        """The places where `name` is awaited. `is_writable` tells whether `subjects` may write each map."""
        return list(map(Awaiting._make, await self.session.all(_AWAITING, name=name, **reader_values(subjects))))

    async def settle(self, verdicts: Sequence[tuple[Awaiting, Standing]]) -> None:
        rows = [{"package": at.package, "at": at.position, "verdict": standing.value} for at, standing in verdicts]
        await self.session.many(_SETTLE, rows)

    async def assembler_of(self, map_id: int) -> str | None:
        assembler: str | None = await self._scalar(_ASSEMBLER, map_id=map_id)
        return assembler

    async def of_maps(self, first: int, last: int) -> dict[int, Verdicts]:
        """The verdicts of each map in a range of row ids."""
        assemblers = await self.session.all(_ASSEMBLERS, first=first, last=last)
        found = {map_id: Verdicts(assembler, defaultdict(list)) for map_id, assembler in assemblers}
        for map_id, name, standing in await self.session.all(_VERDICTS, first=first, last=last):
            found[map_id].names[Standing(standing)].append(name)
        return found
