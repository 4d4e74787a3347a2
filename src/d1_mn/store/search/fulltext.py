"""Finding words: FTS5 in SQLite, and a GIN index in PostgreSQL.

PostgreSQL keeps only a word's first 255 places in a document, so its index just finds the documents that have the
words, and the stored text settles their field and order. That gives the same answers as FTS5.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Integer,
    Select,
    Text,
    and_,
    cast,
    column,
    func,
    literal,
    literal_column,
    or_,
    select,
    table,
)
from sqlalchemy.types import UserDefinedType

from d1_mn.capacity.threads import stop_if_abandoned
from d1_mn.store.search.conditions import And, Condition, Or, Words
from d1_mn.store.search.tables import ALL_WORD_COLUMNS, WORD_COLUMNS, description_texts

# Stands between passages, so that no phrase runs from one keyword into the next. It is part of no word.
_GAP = " ¦ "
# In bytes. Together they stay under the megabyte that PostgreSQL allows a document's distinct words.
MAX_FIELD_BYTES = 50_000
MAX_REST_BYTES = 250_000

_ZERO = literal_column("0", Integer)
_fts = table("description_words", column("rowid"), column("description_words", Text))


class _TsQuery(UserDefinedType[str]):
    cache_ok = True

    def get_col_spec(self, **options: Any) -> str:
        return "tsquery"


def spaced(passages: Iterable[str], limit: int) -> str:
    """Join passages of space-separated words into at most `limit` bytes, with a space on both sides of every word."""
    text = f" {_GAP.join(passages)} ".encode()
    if len(text) > limit:
        text = text[: text.rindex(b" ", 0, limit) + 1]
    return "" if text.isspace() else text.decode()


def is_indexed(condition: Condition) -> bool:
    """Whether one look-up in the full-text index answers all of a condition."""
    if isinstance(condition, And | Or):
        return bool(condition.operands) and all(map(is_indexed, condition.operands))
    return isinstance(condition, Words) and not condition.open_start


def ids_with(condition: Condition, dialect: str) -> Select[Any]:
    """Select the ids of the descriptions that meet a condition, which must be one Words or pass `is_indexed`."""
    if dialect == "sqlite" and is_indexed(condition):
        return select(_fts.c.rowid).where(_fts.c.description_words.op("MATCH")(_fts5_query(condition)))
    return select(description_texts.c.id).where(_test(condition, dialect))


def ids_with_text_in(field: str) -> Select[Any]:
    return select(description_texts.c.id).where(or_(*(text != "" for text in _columns_of(field))))


def _columns_of(field: str) -> Sequence[ColumnElement[str]]:
    return [description_texts.c[name] for name in (ALL_WORD_COLUMNS if field == "text" else [WORD_COLUMNS[field]])]


def _fts5_query(condition: Condition) -> str:
    if isinstance(condition, And | Or):
        return (
            "(" + (" AND " if isinstance(condition, And) else " OR ").join(map(_fts5_query, condition.operands)) + ")"
        )
    assert isinstance(condition, Words)
    within = "" if condition.field == "text" else f"{WORD_COLUMNS[condition.field]} : "
    phrase = " ".join(condition.words).replace('"', '""')
    return f'{within}"{phrase}"{" *" if condition.open_end else ""}'


def _test(condition: Condition, dialect: str) -> ColumnElement[bool]:
    if isinstance(condition, And | Or):
        return (and_ if isinstance(condition, And) else or_)(*(_test(part, dialect) for part in condition.operands))
    assert isinstance(condition, Words)
    stop_if_abandoned()
    sought = ("" if condition.open_start else " ") + " ".join(condition.words) + ("" if condition.open_end else " ")
    position = func.instr if dialect == "sqlite" else func.strpos
    bound = literal(sought, Text)
    in_text = or_(*(position(text, bound) > _ZERO for text in _columns_of(condition.field)))
    if condition.open_start:
        return in_text
    lexemes = " & ".join("'{}'".format(word.replace("'", "''")) for word in condition.words)
    query = cast(literal(lexemes + (":*" if condition.open_end else ""), Text), _TsQuery())
    in_index = column("lexemes").bool_op("@@")(query)
    return in_index if condition.field == "text" and len(condition.words) == 1 else and_(in_index, in_text)
