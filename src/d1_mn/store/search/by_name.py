"""Lists current objects by name, newest first, leaving out science metadata and the maps of described datasets.

There is no total, which would take a scan.
"""

import unicodedata
from contextlib import aclosing
from functools import cache
from typing import Literal

from sqlalchemy import Text, bindparam, func, or_, select

from d1_mn.protocol.formats import METADATA_FORMATS
from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.sitemap import IS_CURRENT
from d1_mn.store.packages.members import IS_DESCRIBED_MAP
from d1_mn.store.schema import objects
from d1_mn.store.search.name_blocks import NAME, NameBlocks, folded
from d1_mn.store.sql import Queries, Statement, in_list

_c = objects.c
_RECORDS = Statement(select(objects).where(in_list(_c.id, "ids")).order_by(_c.id.desc()), slow=True)
_LITERAL = str.maketrans({"!": "!!", "%": "!%", "_": "!_"})
# macOS writes a letter and its accent apart, and other systems as one character.
_FORMS: tuple[Literal["NFC", "NFD"], ...] = ("NFC", "NFD")


@cache
def _matches(is_admin: bool, operator: str | None) -> Statement:
    # Both databases fold only ASCII letters in a Name.
    name = func.lower(NAME)
    if operator:
        named = or_(*(name.bool_op(operator)(bindparam(form, type_=Text)) for form in _FORMS))
    else:
        named = name.like(bindparam("pattern", type_=Text), escape="!")
    ids = select(_c.id).where(named, IS_CURRENT, ~in_list(_c.format_id, "metadata"), ~IS_DESCRIBED_MAP)
    ids = (ids if is_admin else ids.where(readable())).where(_c.id >= bindparam("first"), _c.id < bindparam("end"))
    return Statement(ids.order_by(_c.id.desc()).limit(bindparam("count")), slow=True)


def _in_any_case(parts: list[str], *, is_glob: bool) -> str:
    """A GLOB pattern or a regular expression for the parts in order, with both cases of each letter beyond ASCII."""

    def one(character: str) -> str:
        if not character.isascii():
            cases = {character, character.lower(), character.upper(), character.upper().lower()}
            return f"[{''.join(sorted(case for case in cases if len(case) == 1))}]"
        if character.isalnum():
            return character.lower()
        if is_glob:
            return f"[{character}]" if character in "*?[" else character
        return f"\\{character}"

    return ("*" if is_glob else ".*").join(["", *("".join(map(one, part)) for part in parts), ""])


class FilesByName(Queries):
    async def page(self, reader: Reader, name_parts: list[str], start: int, count: int) -> list[Record]:
        """A page of the objects whose file name, or else PID, contains all of `name_parts` in order."""
        operator, loosely = None, "%".join(["", *(folded(part).translate(_LITERAL) for part in name_parts), ""])
        if all(part.isascii() for part in name_parts):
            patterns = {"pattern": loosely}
        else:
            operator = "GLOB" if self.session.dialect.name == "sqlite" else "~"
            patterns = {
                form: _in_any_case(
                    [unicodedata.normalize(form, part) for part in name_parts], is_glob=operator == "GLOB"
                )
                for form in _FORMS
            }
        matches, ids = _matches(reader is None, operator), list[int]()
        values = {**patterns, "metadata": list(METADATA_FORMATS), **reader_values(reader)}
        # Run by run, since neither planner can be trusted with a join on ranges of ids.
        async with aclosing(NameBlocks(self.session).runs_like(loosely)) as runs:
            async for run in runs:
                wanted = start + count - len(ids)
                ids += [
                    row[0]
                    for row in await self.session.all(matches, first=run.start, end=run.stop, count=wanted, **values)
                ]
                if len(ids) == start + count:
                    break
        return [Record._make(row) for row in await self.session.all(_RECORDS, ids=ids[start:])]
