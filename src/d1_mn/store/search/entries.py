"""Adding to the search index, reading from it by key, and removing from it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise, takewhile
from operator import eq
from typing import NamedTuple

from sqlalchemy import bindparam, delete, func, insert, select

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog.records import Record
from d1_mn.store.search.fulltext import MAX_FIELD_BYTES, MAX_REST_BYTES, spaced, stemmed
from d1_mn.store.search.outdated import METADATA_READER
from d1_mn.store.search.tables import (
    COPIED,
    WORD_COLUMNS,
    description_columns,
    description_points,
    description_terms,
    description_texts,
    description_values,
    descriptions,
)
from d1_mn.store.search.words import words_of
from d1_mn.store.sql import Queries, Statement, binds, in_list

_ADD = Statement(insert(descriptions).values(binds(descriptions)))
_ADD_VALUE = Statement(insert(description_values).values(binds(description_values)))
_ADD_TEXTS = Statement(insert(description_texts).values(binds(description_texts)), slow=True)
_ADD_TERMS = Statement(insert(description_terms).values(binds(description_terms)), slow=True)
_ADD_POINT = Statement(insert(description_points).values(binds(description_points)))
_ADD_COLUMN = Statement(insert(description_columns).values(binds(description_columns)))
_REMOVE = Statement(delete(descriptions).where(descriptions.c.id == bindparam("id")).returning(descriptions.c.id))
_REMOVE_DETAILS = [
    Statement(delete(table).where(table.c.id == bindparam("id")), slow=True)
    for table in (description_values, description_texts, description_terms, description_points, description_columns)
]
# The column `json` has a description's summary on its first line, and any details on a second.
_WHOLE = Statement(select(description_texts.c.json).where(description_texts.c.id == bindparam("id")), slow=True)


@cache
def _summaries(dialect: str) -> Statement:
    text = description_texts.c.json
    if dialect == "sqlite":
        first_line = func.substr(text, 1, func.coalesce(func.nullif(func.instr(text, "\n"), 0) - 1, func.length(text)))
    else:
        first_line = func.split_part(text, "\n", 1)
    return Statement(
        select(descriptions.c.id, first_line)
        .outerjoin(description_texts, description_texts.c.id == descriptions.c.id)
        .where(in_list(descriptions.c.id, "ids"))
    )


class Facts(NamedTuple):
    """A description's single-valued fields, named as their columns are."""

    author: str | None = None
    published: Millis | None = None
    year: int | None = None
    begins: Millis | None = None
    ends: Millis | None = None
    west: float | None = None
    south: float | None = None
    east: float | None = None
    north: float | None = None
    surname: str | None = None


class Entry(NamedTuple):
    facts: Facts
    # The values of the multivalued fields, by field.
    values: Mapping[str, Sequence[str]]
    # The searchable text by column, from `searchable_words` and `detail_words`.
    words: Mapping[str, str]
    json: str
    details: str = ""
    # Both are distinct, and the first are in order.
    geohashes: Sequence[str] = ()
    column_names: Sequence[str] = ()


def searchable_words(by_field: Mapping[str, Sequence[str]], all_passages: Sequence[str]) -> dict[str, str]:
    """Split a document into words, and return the text of each word column.

    This is slow, so do it before the transaction.
    """
    split = {field: [" ".join(words_of(passage)) for passage in by_field[field]] for field in WORD_COLUMNS}
    columns = {WORD_COLUMNS[field]: spaced(filter(None, split[field]), MAX_FIELD_BYTES) for field in split}
    known = {"", *(passage for field in ("title", "abstract") for passage in split[field])}
    rest: list[str] = []
    length = 0
    for passage in dict.fromkeys(all_passages):
        if (words := " ".join(words_of(passage[: 2 * MAX_REST_BYTES]))) not in known:
            known.add(words)
            rest.append(words)
            if (length := length + len(words)) > MAX_REST_BYTES:
                break
    columns["rest"] = spaced(rest, MAX_REST_BYTES)
    return columns | {
        "title_stems": stemmed(columns["title"]),
        "keyword_stems": stemmed(columns["keywords"]),
        "other_stems": stemmed(*(text for name, text in columns.items() if name not in ("title", "keywords"))),
    }


def detail_words(passages: Iterable[str]) -> str:
    """The text of one word column of `description_terms`."""
    kept: list[str] = []
    length = 0
    for passage in dict.fromkeys(passages):
        if words := " ".join(words_of(passage)):
            kept.append(words)
            if (length := length + len(words)) > MAX_FIELD_BYTES:
                break
    return spaced(kept, MAX_FIELD_BYTES)


class Entries(Queries):
    async def add(self, record: Record, entry: Entry) -> None:
        copies = {name: getattr(record, name) for name in COPIED}
        copies["obsoleted"] = record.obsoleted_by is not None
        copies["only_geohash"] = entry.geohashes[0] if len(entry.geohashes) == 1 else None
        await self.session.all(_ADD, id=record.id, reader_version=METADATA_READER, **copies, **entry.facts._asdict())
        values = [{"id": record.id, "field": name, "value": v} for name, given in entry.values.items() for v in given]
        points = [
            {"id": record.id, "geohash": geohash, "shared": sum(takewhile(bool, map(eq, geohash, previous)))}
            for previous, geohash in pairwise(["", *entry.geohashes])
        ]
        columns = [{"id": record.id, "name": name} for name in entry.column_names]
        for statement, rows in ((_ADD_VALUE, values), (_ADD_POINT, points), (_ADD_COLUMN, columns)):
            if rows:
                await self.session.many(statement, rows)
        await self.session.all(_ADD_TERMS, id=record.id, **entry.words)
        text = f"{entry.json}\n{entry.details}" if entry.details else entry.json
        await self.session.all(_ADD_TEXTS, id=record.id, json=text, **entry.words)

    async def remove(self, record: Record) -> None:
        if await self.session.all(_REMOVE, id=record.id):
            for statement in _REMOVE_DETAILS:
                await self.session.all(statement, id=record.id)

    async def json_of(self, ids: list[int]) -> dict[int, str]:
        """The summary, as JSON, of each of these objects that is science metadata."""
        rows = await self.session.all(_summaries(self.session.dialect.name), ids=ids)
        return {row_id: text or "{}" for row_id, text in rows}

    async def json_and_details_of(self, row_id: int) -> tuple[str, str]:
        summary, _, details = (await self._scalar(_WHOLE, id=row_id) or "{}").partition("\n")
        return summary, details
