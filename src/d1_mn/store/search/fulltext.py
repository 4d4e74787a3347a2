"""Finding words: FTS5 in SQLite, and a GIN index in PostgreSQL.

PostgreSQL keeps only a word's first 255 places in a document, so its index just finds the documents that have the
words, and the stored text settles their field and order. That gives the same answers as FTS5.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Integer,
    Select,
    Table,
    Text,
    and_,
    cast,
    column,
    literal,
    literal_column,
    or_,
    select,
    table,
)
from sqlalchemy.types import UserDefinedType

from d1_mn.capacity.threads import stop_if_abandoned
from d1_mn.store.search.conditions import And, Condition, Or, Words
from d1_mn.store.search.tables import (
    ALL_WORD_COLUMNS,
    STEM_COLUMNS,
    TERM_COLUMNS,
    WORD_COLUMNS,
    description_terms,
    description_texts,
)
from d1_mn.store.search.words import stems_of
from d1_mn.store.sql import Find

# Stands between passages, so that no phrase runs from one keyword into the next. It is part of no word.
_GAP = " ¦ "
# In bytes. Together they stay under the megabyte that PostgreSQL allows a document's distinct words.
MAX_FIELD_BYTES = 50_000
MAX_REST_BYTES = 250_000
# The parts of `text` that count towards the score. No request can name them.
TEXT_OF_TITLE, TEXT_OF_KEYWORDS = "text of title", "text of keywords"

_ZERO = literal_column("0", Integer)


class WordIndex(NamedTuple):
    """A table of words, its FTS5 table, its column that PostgreSQL indexes, and the columns of each field."""

    texts: Table
    fts: str
    vector: str
    columns: dict[str, tuple[str, ...]]


_AS_WRITTEN = WordIndex(
    description_texts,
    "description_words",
    "lexemes",
    {field: (name,) for field, name in WORD_COLUMNS.items()}
    | {"text": ALL_WORD_COLUMNS, "titlestr": ("title",), TEXT_OF_TITLE: ("title",), TEXT_OF_KEYWORDS: ("keywords",)},
)
_OF_DETAILS = WordIndex(description_terms, "description_term_words", "lexemes", TERM_COLUMNS)
_STEMMED = WordIndex(
    description_terms,
    "description_term_words",
    "stems",
    {"text": STEM_COLUMNS, TEXT_OF_TITLE: ("title_stems",), TEXT_OF_KEYWORDS: ("keyword_stems",)},
)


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


def stemmed(*columns: str) -> str:
    """The stems of columns that `spaced` wrote, as one such column."""
    stems = stems_of(_GAP.join(filter(None, columns)).split())
    return f" {' '.join(stems)} " if stems else ""


def _index_for(words: Words) -> WordIndex:
    if words.field in _STEMMED.columns and not (words.open_start or words.open_end):
        return _STEMMED
    return _OF_DETAILS if words.field in _OF_DETAILS.columns else _AS_WRITTEN


def index_of(condition: Condition) -> WordIndex | None:
    """The index in which one look-up answers all of a condition, if there is one."""
    if isinstance(condition, And | Or):
        first = index_of(condition.operands[0]) if condition.operands else None
        return first if first and all(index_of(other) is first for other in condition.operands[1:]) else None
    return _index_for(condition) if isinstance(condition, Words) and not condition.open_start else None


def ids_with(condition: Condition, dialect: str, *, has_outdated: bool) -> Select[Any] | CompoundSelect[Any]:
    """Select the ids of the descriptions that meet a condition, which must be one Words or have an `index_of`.

    Outdated entries may have no stems, so while there are any the words are also sought as written.
    """
    index = _index_for(condition) if isinstance(condition, Words) else index_of(condition)
    assert index
    ids = _ids_in(index, condition, dialect)
    return ids.union_all(_ids_in(_AS_WRITTEN, condition, dialect)) if has_outdated and index is _STEMMED else ids


def ids_with_as_written(words: Words, dialect: str) -> Select[Any]:
    return _ids_in(_AS_WRITTEN, words, dialect)


def ids_with_text_in(field: str) -> Select[Any]:
    index = _OF_DETAILS if field in _OF_DETAILS.columns else _AS_WRITTEN
    return select(index.texts.c.id).where(or_(*(index.texts.c[name] != "" for name in index.columns[field])))


def _ids_in(index: WordIndex, condition: Condition, dialect: str) -> Select[Any]:
    if dialect == "sqlite" and index_of(condition):
        fts = table(index.fts, column("rowid"), column(index.fts, Text))
        return select(fts.c.rowid).where(fts.c[index.fts].op("MATCH")(_fts5_query(index, condition)))
    return select(index.texts.c.id).where(_test(index, condition))


def _sought(index: WordIndex, words: Words) -> list[str]:
    return stems_of(words.words) if index is _STEMMED else list(words.words)


def _fts5_query(index: WordIndex, condition: Condition) -> str:
    if isinstance(condition, And | Or):
        operator = " AND " if isinstance(condition, And) else " OR "
        return f"({operator.join(_fts5_query(index, operand) for operand in condition.operands)})"
    assert isinstance(condition, Words)
    columns = index.columns[condition.field]
    within = "" if columns == ALL_WORD_COLUMNS else f"{{{' '.join(columns)}}} : "
    phrase = " ".join(_sought(index, condition)).replace('"', '""')
    return f'{within}"{phrase}"{" *" if condition.open_end else ""}'


def _test(index: WordIndex, condition: Condition) -> ColumnElement[bool]:
    if isinstance(condition, And | Or):
        return (and_ if isinstance(condition, And) else or_)(*(_test(index, part) for part in condition.operands))
    assert isinstance(condition, Words)
    stop_if_abandoned()
    words = _sought(index, condition)
    bound = literal(("" if condition.open_start else " ") + " ".join(words) + ("" if condition.open_end else " "), Text)
    in_text = or_(*(Find(index.texts.c[name], bound) > _ZERO for name in index.columns[condition.field]))
    if condition.open_start:
        return in_text
    lexemes = " & ".join("'{}'".format(word.replace("'", "''")) for word in words)
    query = cast(literal(lexemes + (":*" if condition.open_end else ""), Text), _TsQuery())
    in_index = column(index.vector).bool_op("@@")(query)
    return in_index if condition.field == "text" and len(words) == 1 else and_(in_index, in_text)
