"""The names of each run of objects as one text, by which a search by name passes over most of their wide rows.

Triggers give every run a row, and empty it when one of its names comes, changes or goes. An empty row rules nothing
out, so a search is right at all times, and a create does not pay for an index of parts of words.
"""

import unicodedata
from collections.abc import AsyncGenerator
from itertools import groupby

from sqlalchemy import Column, Index, Table, Text, bindparam, func, or_, select, text, update

from d1_mn.store.schema import Name, RowId, metadata, objects
from d1_mn.store.sql import Queries, Statement

# The triggers depend on it.
ROWS_PER_BLOCK = 256

name_blocks = Table(
    "name_blocks",
    metadata,
    Column("block", RowId, primary_key=True, autoincrement=False),
    Column("names", Name),
    Index("unfilled_name_blocks", "block", sqlite_where=text("names IS NULL"), postgresql_where=text("names IS NULL")),
)

NAME = func.coalesce(objects.c.file_name, objects.c.pid)

_c = name_blocks.c
# The last block is left empty, as the next create would empty it again.
_UNFILLED = Statement(
    select(_c.block)
    .where(_c.names.is_(None), _c.block < select(func.max(name_blocks.alias().c.block)).scalar_subquery())
    .limit(bindparam("limit"))
)
_LIKE = Statement(
    select(_c.block)
    .where(
        _c.block < bindparam("before"),
        or_(_c.names.is_(None), _c.names.like(bindparam("pattern", type_=Text), escape="!")),
    )
    .order_by(_c.block.desc())
    .limit(bindparam("limit")),
    slow=True,
)
_NAMES = Statement(select(NAME).where(objects.c.id >= bindparam("first"), objects.c.id < bindparam("end")), slow=True)
_FILL = Statement(update(name_blocks).where(_c.block == bindparam("number")).values(names=bindparam("names")))


def folded(name: str) -> str:
    """Without case and accents, so that it is the same for any two spellings that a search takes for one."""
    if name.isascii():
        return name.lower()
    bare = (one for one in unicodedata.normalize("NFD", name) if not unicodedata.combining(one))
    return "".join(bare).upper().casefold()


class NameBlocks(Queries):
    async def runs_like(self, pattern: str) -> AsyncGenerator[range, None]:
        """Yield, newest first, the ranges of ids where a folded name may match `pattern`, which has % at its ends."""
        before, limit = 2**62, 2
        while blocks := [row[0] for row in await self.session.all(_LIKE, pattern=pattern, before=before, limit=limit)]:
            for _, neighbours in groupby(enumerate(blocks), key=sum):
                run = [block for _, block in neighbours]
                yield range(run[-1] * ROWS_PER_BLOCK, (run[0] + 1) * ROWS_PER_BLOCK)
            if len(blocks) < limit:
                return
            before, limit = blocks[-1], limit * 4

    async def unfilled(self, limit: int) -> list[int]:
        return [block for (block,) in await self.session.all(_UNFILLED, limit=limit)]

    async def fill(self, limit: int) -> None:
        for block in await self.unfilled(limit):
            rows = await self.session.all(_NAMES, first=block * ROWS_PER_BLOCK, end=(block + 1) * ROWS_PER_BLOCK)
            await self.session.all(_FILL, number=block, names="\n".join(folded(name) for (name,) in rows))
