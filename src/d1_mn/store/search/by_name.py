"""Lists current objects by name, newest first, leaving out science metadata and the maps of described datasets.

There is no total, which would take a scan.
"""

from functools import cache

from sqlalchemy import Text, bindparam, func, select

from d1_mn.protocol.formats import METADATA_FORMATS
from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.sitemap import IS_CURRENT
from d1_mn.store.packages.members import IS_DESCRIBED_MAP
from d1_mn.store.schema import objects
from d1_mn.store.sql import Queries, Statement, in_list

_c = objects.c
_LITERAL = str.maketrans({"!": "!!", "%": "!%", "_": "!_"})


@cache
def _page(is_admin: bool) -> Statement:
    # Both databases fold only ASCII letters in a Name, so the pattern is folded likewise.
    named = func.lower(func.coalesce(_c.file_name, _c.pid)).like(bindparam("pattern", type_=Text), escape="!")
    rows = select(objects).where(named, IS_CURRENT, ~in_list(_c.format_id, "metadata"), ~IS_DESCRIBED_MAP)
    rows = (rows if is_admin else rows.where(readable())).order_by(_c.id.desc())
    return Statement(rows.limit(bindparam("count")).offset(bindparam("start")), slow=True)


class FilesByName(Queries):
    async def page(self, reader: Reader, name_parts: list[str], start: int, count: int) -> list[Record]:
        """A page of the objects whose file name, or else PID, contains all of `name_parts` in order."""
        pattern = "%".join(["", *(part.encode().lower().decode().translate(_LITERAL) for part in name_parts), ""])
        rows = await self.session.all(
            _page(reader is None),
            pattern=pattern,
            metadata=list(METADATA_FORMATS),
            start=start,
            count=count,
            **reader_values(reader),
        )
        return [Record._make(row) for row in rows]
