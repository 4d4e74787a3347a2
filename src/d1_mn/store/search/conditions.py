"""A parsed search. Fields go by their names in `fields.FIELDS`, and dates are milliseconds."""

from collections.abc import Callable, Iterator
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
class IdentifierWords:
    """The identifier has this text, in which a space stands for any mark of punctuation. The ends are as in Words."""

    text: str
    open_start: bool = False
    open_end: bool = False
    field: str = "identifier"


@dataclass(frozen=True, slots=True)
class And:
    operands: "tuple[Condition, ...]"


@dataclass(frozen=True, slots=True)
class Or:
    operands: "tuple[Condition, ...]"


@dataclass(frozen=True, slots=True)
class Not:
    operand: "Condition"


@dataclass(frozen=True, slots=True)
class SharesMap:
    """The object is in a resource map with one that meets the operand."""

    operand: "Condition"


Clause = Equals | Pattern | Range | Words | IdentifierWords
Condition = Clause | And | Or | Not | SharesMap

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
    elif not isinstance(condition, Not | SharesMap):
        yield condition
    elif negated_too:
        yield from clauses_of(condition.operand)


def with_clauses(condition: Condition, replaced: Callable[[Clause], Condition]) -> Condition:
    if isinstance(condition, And | Or):
        combined = all_of if isinstance(condition, And) else any_of
        return combined(*(with_clauses(operand, replaced) for operand in condition.operands))
    if isinstance(condition, Not | SharesMap):
        return type(condition)(with_clauses(condition.operand, replaced))
    return replaced(condition)


def look_ups_of(condition: Condition) -> Iterator[Clause]:
    """The clauses, of which the exact strings that are alternatives for one field count as one."""
    if isinstance(condition, And | Or):
        listed = set()
        for operand in condition.operands:
            if isinstance(condition, Or) and isinstance(operand, Equals) and isinstance(operand.value, str):
                if operand.field in listed:
                    continue
                listed.add(operand.field)
            yield from look_ups_of(operand)
    elif isinstance(condition, Not | SharesMap):
        yield from look_ups_of(condition.operand)
    else:
        yield condition
