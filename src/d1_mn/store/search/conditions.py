"""A parsed search. Fields go by their names in `fields.FIELDS`, and dates are milliseconds."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

Value = str | int | float | bool


class Wildcard(Enum):
    ANY = "*"
    ONE = "?"


@dataclass(frozen=True, slots=True)
class Equals:
    """The field has exactly this value, among others if it has several."""

    field: str
    value: Value


@dataclass(frozen=True, slots=True)
class Pattern:
    field: str
    parts: tuple[str | Wildcard, ...]


@dataclass(frozen=True, slots=True)
class Range:
    """The field has a value between these ends. None leaves an end open, so `Range(field)` matches any value."""

    field: str
    low: Value | None = None
    high: Value | None = None
    include_low: bool = True
    include_high: bool = True


@dataclass(frozen=True, slots=True)
class Words:
    """The field has these words in a row.

    With `open_start` the first may be the end of a longer word, and with `open_end` the last may be the start of one.
    """

    field: str
    words: tuple[str, ...]
    open_start: bool = False
    open_end: bool = False


@dataclass(frozen=True, slots=True)
class And:
    operands: "tuple[Condition, ...]"


@dataclass(frozen=True, slots=True)
class Or:
    operands: "tuple[Condition, ...]"


@dataclass(frozen=True, slots=True)
class Not:
    operand: "Condition"


Clause = Equals | Pattern | Range | Words
Condition = Clause | And | Or | Not

EVERYTHING = And(())
NOTHING = Or(())


def all_of(*conditions: Condition) -> Condition:
    operands = [part for c in conditions for part in (c.operands if isinstance(c, And) else (c,))]
    return operands[0] if len(operands) == 1 else And(tuple(operands))


def any_of(*conditions: Condition) -> Condition:
    operands = [part for c in conditions for part in (c.operands if isinstance(c, Or) else (c,))]
    return operands[0] if len(operands) == 1 else Or(tuple(operands))


def clauses_of(condition: Condition, *, negated_too: bool = True) -> Iterator[Clause]:
    if isinstance(condition, And | Or):
        for operand in condition.operands:
            yield from clauses_of(operand, negated_too=negated_too)
    elif not isinstance(condition, Not):
        yield condition
    elif negated_too:
        yield from clauses_of(condition.operand)
