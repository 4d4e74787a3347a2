"""The entries that an earlier version of the readers made."""

from sqlalchemy import bindparam, func, select, union_all

from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.tables import packages
from d1_mn.store.schema import objects
from d1_mn.store.search.tables import descriptions
from d1_mn.store.sql import Queries, Statement, in_list

# Raise one whenever its reader would make something else of a stored document. Servers then read them all again.
METADATA_READER = 2
MAP_READER = 2

_KINDS = ((descriptions.c.id, METADATA_READER), (packages.c.map_id, MAP_READER))
# A damaged document cannot be read, and its repair reads it.
_DAMAGED = select(objects.c.id).where(objects.c.damage.is_not(None))
_COUNTS = Statement(
    union_all(
        *(
            select(func.count(key)).where(key.table.c.reader_version < current, key.not_in(_DAMAGED))
            for key, current in _KINDS
        )
    ),
    slow=True,
)
# One for each earlier version, so that each is a range of the index.
_NEXT = [
    Statement(
        select(key)
        .where(
            key.table.c.reader_version == version,
            key < bindparam("before"),
            ~_DAMAGED.where(objects.c.id == key).exists(),
        )
        .order_by(key.desc())
        .limit(bindparam("count")),
        slow=True,
    )
    for key, current in _KINDS
    for version in range(current)
]
_OLDEST = Statement(select(func.min(descriptions.c.reader_version)))
_RECORDS = Statement(select(objects).where(in_list(objects.c.id, "ids")).order_by(objects.c.id.desc()), slow=True)


class Outdated(Queries):
    async def count(self) -> int:
        return sum(count for (count,) in await self.session.all(_COUNTS))

    async def has_metadata(self) -> bool:
        oldest = await self._scalar(_OLDEST)
        return oldest is not None and oldest < METADATA_READER

    async def before(self, row_id: int, count: int) -> list[Record]:
        """The next documents with an outdated entry, newest first, as those are looked at most."""
        ids = [row[0] for query in _NEXT for row in await self.session.all(query, before=row_id, count=count)]
        return [Record._make(row) for row in await self.session.all(_RECORDS, ids=sorted(ids)[-count:])]
