"""The datasets to list in the sitemap. Each part of it is a range of row ids, so entries never shift between parts."""

from sqlalchemy import and_, bindparam, select

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.store.packages.members import IS_DESCRIBED_MAP
from d1_mn.store.schema import objects
from d1_mn.store.sql import Queries, Statement, in_list

ROWS_PER_PART = 10_000

_FORMATS = [RESOURCE_MAP, *METADATA_FORMATS]
_c = objects.c
IS_CURRENT = and_(~_c.archived, _c.obsoleted_by.is_(None))
_LISTED = and_(
    _c.id >= bindparam("first"),
    # Hiding the index on formats makes the planner walk the range of ids.
    in_list(_c.format_id + "", "formats"),
    _c.is_public,
    ~_c.is_replica,
    IS_CURRENT,
    # Such a map is listed as its metadata.
    ~IS_DESCRIBED_MAP,
)
_NEXT = Statement(select(_c.id).where(_LISTED).order_by(_c.id).limit(1), slow=True)
_PART = Statement(select(_c.pid, _c.modified).where(_LISTED, _c.id < bindparam("end")).order_by(_c.id), slow=True)


class Sitemap(Queries):
    async def parts(self) -> list[int]:
        """The numbers of the parts that are not empty."""
        numbers: list[int] = []
        first = 0
        while (row_id := await self._scalar(_NEXT, first=first, formats=_FORMATS)) is not None:
            numbers.append(row_id // ROWS_PER_PART)
            first = (numbers[-1] + 1) * ROWS_PER_PART
        return numbers

    async def part(self, number: int) -> list[tuple[str, Millis]]:
        first = number * ROWS_PER_PART
        rows = await self.session.all(_PART, first=first, end=first + ROWS_PER_PART, formats=_FORMATS)
        return [(pid, modified) for pid, modified in rows]
