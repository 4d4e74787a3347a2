"""The field `identifier`: exact if the reader may read an object with that very identifier, and otherwise by word.

Only the index of science metadata holds the words, since otherwise every create would have to write them.
"""

import re
from collections.abc import Set
from typing import Any

from sqlalchemy import Select, Text, func, literal, select

from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.schema import objects
from d1_mn.store.search import fulltext
from d1_mn.store.search.conditions import (
    Clause,
    Condition,
    Equals,
    IdentifierWords,
    Pattern,
    Wildcard,
    Words,
    any_of,
    clauses_of,
    with_clauses,
)
from d1_mn.store.search.words import words_of
from d1_mn.store.sql import Session, Statement, in_list

# A search with more is a list of whole identifiers.
MAX_SOUGHT_BY_WORD = 8

_PUNCTUATION = "[ -/:-@[-`{-~]"
_BETWEEN_WORDS = re.compile(r"[ -/:-@\[-`{-~]")
_NAMED = select(objects.c.pid).where(in_list(objects.c.pid, "pids"))
_HELD, _READABLE = Statement(_NAMED), Statement(_NAMED.where(readable()))


async def identifiers_resolved(session: Session, conditions: list[Condition], reader: Reader) -> list[Condition]:
    """The conditions, with each clause on `identifier` made one by word unless it names an object."""
    clauses = {c for one in conditions for c in clauses_of(one) if c.field == "identifier"}
    if not 0 < len(clauses) <= MAX_SOUGHT_BY_WORD:
        return conditions
    pids = [clean_text(str(clause.value)) for clause in clauses if isinstance(clause, Equals)]
    rows = await session.all(_HELD if reader is None else _READABLE, pids=pids, **reader_values(reader))
    held = {pid for (pid,) in rows}
    return [with_clauses(one, lambda clause: _resolved(clause, held)) for one in conditions]


def _resolved(clause: Clause, held: Set[str]) -> Condition:
    if clause.field != "identifier":
        return clause
    if isinstance(clause, Equals) and clause.value not in held:
        return _by_word(str(clause.value), False, False) or clause
    if isinstance(clause, Pattern):
        open_start, open_end = clause.parts[0] is Wildcard.ANY, clause.parts[-1] is Wildcard.ANY
        inner = clause.parts[open_start : len(clause.parts) - open_end]
        if len(inner) == 1 and isinstance(inner[0], str) and (words := _by_word(inner[0], open_start, open_end)):
            return any_of(clause, words)
    return clause


def _by_word(text: str, open_start: bool, open_end: bool) -> IdentifierWords | None:
    # Both databases fold only ASCII letters in a Name.
    spaced = _BETWEEN_WORDS.sub(" ", clean_text(text).encode().lower().decode())
    if not spaced.strip(" "):
        return None
    return IdentifierWords(spaced.strip(" "), open_start and spaced[0] != " ", open_end and spaced[-1] != " ")


def ids_with_words(clause: IdentifierWords, dialect: str, *, only_metadata: bool) -> Select[Any]:
    """With `only_metadata`, other objects may be left out."""
    named = objects.alias()
    ids, words = select(named.c.id), tuple(words_of(clause.text))
    if only_metadata and words and clause.text.isascii() and not clause.open_start:
        ids = ids.where(
            named.c.id.in_(fulltext.ids_with_as_written(Words("text", words, False, clause.open_end), dialect))
        )
    pattern = (" " * (not clause.open_start) + clause.text + " " * (not clause.open_end)).replace(" ", _PUNCTUATION)
    folded, longest = func.lower(named.c.pid, type_=Text), f"%{max(clause.text.split(' '), key=len)}%"
    padded = literal(" ", Text) + folded + " "
    if dialect == "sqlite":
        return ids.where(named.c.pid.like(longest), padded.bool_op("GLOB")(f"*{pattern}*"))
    return ids.where(folded.like(longest), padded.bool_op("~")(pattern))
