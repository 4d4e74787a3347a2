"""What a map says of how its files were made."""

from typing import Literal, NamedTuple

from sqlalchemy import bindparam, literal_column, select

from d1_mn.store.packages.members import PACKAGE_OF_MAP
from d1_mn.store.packages.tables import package_provenance
from d1_mn.store.sql import Queries, Statement, in_list

_c, _own = package_provenance.c, package_provenance.alias().c
_ROLES = (
    select(_c.step, _c.role, _c.pid)
    .where(_c.package_id == PACKAGE_OF_MAP)
    .order_by(_c.position)
    .limit(bindparam("count"))
)
_ALL = Statement(_ROLES, slow=True)
_AROUND = Statement(
    _ROLES.where(
        _c.step.in_(
            select(_own.step).where(in_list(_own.pid, "names"), _own.package_id + literal_column("0") == PACKAGE_OF_MAP)
        )
    ),
    slow=True,
)


class Role(NamedTuple):
    """The part that a file has in a step."""

    step: int
    role: Literal["source", "program", "result"]
    pid: str


class Provenance(Queries):
    async def roles(self, map_id: int, count: int, *, around: list[str] | None = None) -> list[Role]:
        """The first roles in a map's steps, or in those steps in which a file with one of these names has a part."""
        rows = await self.session.all(_AROUND if around else _ALL, map_id=map_id, count=count, names=around)
        return list(map(Role._make, rows))
