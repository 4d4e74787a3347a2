"""Counting short values that the database has joined into one text.

SQLite groups rows by sorting them, which takes several times as long.
"""

from collections import Counter
from typing import Any

from sqlalchemy import ColumnElement, Text, cast, func
from sqlalchemy.sql.functions import Function

from d1_mn.capacity.threads import stop_if_abandoned

_AT_ONCE = 2**16


def joined(value: ColumnElement[Any], dialect: str) -> Function[str]:
    """The aggregate that joins values, which must have no comma."""
    return func.group_concat(value) if dialect == "sqlite" else func.string_agg(cast(value, Text), ",")


def tally(text: str | None) -> Counter[str]:
    """Count joined values, a stretch at a time, as one long call would hold the interpreter."""
    counts, start = Counter[str](), 0
    while text and start < len(text):
        stop_if_abandoned()
        end = text.find(",", start + _AT_ONCE)
        end = len(text) if end < 0 else end
        counts.update(text[start:end].split(","))
        start = end + 1
    return counts
