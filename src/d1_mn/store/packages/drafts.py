"""Writing a package as a draft, giving it to its map, and clearing away the packages that have no map."""

from collections.abc import Sequence

from sqlalchemy import BigInteger, Table, bindparam, delete, insert, literal_column, or_, select, tuple_, update

from d1_mn.protocol.dates import Millis
from d1_mn.store.packages.members import Member
from d1_mn.store.packages.provenance import Role
from d1_mn.store.packages.tables import package_links, package_members, package_provenance, package_statements, packages
from d1_mn.store.search.outdated import MAP_READER
from d1_mn.store.sql import Queries, Statement, binds

DRAFT_LIFE: Millis = 3_600_000

_LET_GO = 0
_NOW = bindparam("now", type_=BigInteger)
# Only a clock that was wrong sets an expiry so far ahead.
_HAS_EXPIRED = or_(packages.c.expires <= _NOW, packages.c.expires > _NOW + literal_column(str(2 * DRAFT_LIFE)))
_THIS = packages.c.id == bindparam("package")
_BEGIN = Statement(insert(packages).values(binds(packages, without=["id", "map_id"])).returning(packages.c.id))
_SET_EXPIRY = update(packages).values(expires=bindparam("until")).returning(packages.c.id)
_RENEW = Statement(_SET_EXPIRY.where(_THIS, packages.c.expires != _LET_GO))
_ABANDON = Statement(_SET_EXPIRY.where(_THIS, _HAS_EXPIRED))
_DETACH = Statement(_SET_EXPIRY.values(map_id=None).where(packages.c.map_id == bindparam("map")))
_ATTACH = Statement(update(packages).where(_THIS).values(map_id=bindparam("map"), expires=None))
_KEEP = Statement(update(packages).where(packages.c.map_id == bindparam("map")).values(reader_version=MAP_READER))
_EXPIRED = Statement(select(packages.c.id).where(packages.c.expires.is_not(None), _HAS_EXPIRED).limit(1))
_ADD_MEMBER = Statement(insert(package_members).values(binds(package_members)))
_ADD_LINK = Statement(insert(package_links).values(binds(package_links)))
_ADD_ROLE = Statement(insert(package_provenance).values(binds(package_provenance)))
_ADD_STATEMENT = Statement(insert(package_statements).values(binds(package_statements)))
_REMOVE = Statement(delete(packages).where(_THIS))


def _removal(table: Table) -> Statement:
    some = select(*table.primary_key).where(table.c.package_id == bindparam("package")).limit(bindparam("count"))
    return Statement(delete(table).where(tuple_(*table.primary_key).in_(some.correlate(None))), slow=True)


_REMOVE_ROWS = [
    (_removal(table), Statement(select(table.c.package_id).where(table.c.package_id == bindparam("package")).limit(1)))
    for table in (package_statements, package_provenance, package_links, package_members)
]


class Drafts(Queries):
    async def begin(self, members: int, assembler: str, expires: Millis) -> int:
        values = {"members": members, "assembler": assembler, "expires": expires, "reader_version": MAP_READER}
        return int(await self._scalar(_BEGIN, **values))

    async def renew(self, package: int, expires: Millis) -> bool:
        """Keep a draft for longer. Returns False if it has been given up for dead."""
        return bool(await self.session.all(_RENEW, package=package, until=expires))

    async def add_members(self, package: int, first: int, members: Sequence[Member]) -> None:
        rows = [
            {"package_id": package, "position": position, "pid": pid, "path": path, "standing": standing.value}
            for position, (pid, path, standing) in enumerate(members, first)
        ]
        await self.session.many(_ADD_MEMBER, rows)

    async def add_links(self, package: int, links: Sequence[tuple[int, int]]) -> None:
        """Record links, each the position of a metadata document and that of what it documents."""
        rows = [{"package_id": package, "metadata_position": one, "data_position": other} for one, other in links]
        await self.session.many(_ADD_LINK, rows)

    async def add_provenance(self, package: int, first: int, roles: Sequence[Role]) -> None:
        rows = [{"package_id": package, "position": at, **role._asdict()} for at, role in enumerate(roles, first)]
        await self.session.many(_ADD_ROLE, rows)

    async def add_statements(self, package: int, statements: Sequence[tuple[int, str, str]]) -> None:
        rows = [
            {"package_id": package, "position": at, "field": field, "value": value} for at, field, value in statements
        ]
        await self.session.many(_ADD_STATEMENT, rows)

    async def attach(self, package: int, map_id: int) -> None:
        await self.session.all(_ATTACH, package=package, map=map_id)

    async def keep(self, map_id: int) -> None:
        """Let a map's package stand as the work of today's reader."""
        await self.session.all(_KEEP, map=map_id)

    async def detach(self, map_id: int, rows: int) -> None:
        """Take a map's package from it, if it has one. What is left after removing `rows` rows waits to be swept."""
        if package := await self._scalar(_DETACH, map=map_id, until=_LET_GO):
            await self._remove(package, rows)

    async def expired(self, now: Millis) -> int | None:
        """A package that has no map and will get none, if there is one."""
        package: int | None = await self._scalar(_EXPIRED, now=now)
        return package

    async def sweep(self, package: int, now: Millis, rows: int) -> None:
        """Remove up to `rows` rows of an expired package, and the package itself with the last of them."""
        if await self.session.all(_ABANDON, package=package, now=now, until=_LET_GO):
            await self._remove(package, rows)

    async def _remove(self, package: int, rows: int) -> None:
        for remove_some, any_left in _REMOVE_ROWS:
            await self.session.all(remove_some, package=package, count=rows)
            if await self.session.all(any_left, package=package):
                return
        await self.session.all(_REMOVE, package=package)
