"""What a term, a phrase or a range means in a given field."""

import math
import re

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.search.solr.date_math import evaluate_date
from d1_mn.store.search.conditions import Clause, Equals, Pattern, Range, Value, Wildcard, Words
from d1_mn.store.search.fields import Field, Kind
from d1_mn.store.search.request import MAX_TERM_LENGTH, MAX_WILDCARDS
from d1_mn.store.search.words import words_of

_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|(.))", re.DOTALL)
_PART = re.compile(r"\*+|\?|(?:\\.|[^*?\\])+", re.DOTALL)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,19}", re.ASCII)


def _unescaped(text: str) -> str:
    plain = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else escape[2], text)
    # Two \u escapes can be the halves of one character.
    return plain.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _parts(written: str) -> tuple[str | Wildcard, ...]:
    """Split a term, as written in the query, into unescaped text and wildcards. A quoted term has no wildcards."""
    if len(written) > MAX_TERM_LENGTH:
        raise InvalidRequest(f"the term {excerpt(written)} is over the limit of {MAX_TERM_LENGTH} characters")
    if written.startswith('"'):
        return (_unescaped(written[1:-1]),)
    return tuple(Wildcard(part[0]) if part[0] in "*?" else _unescaped(part) for part in _PART.findall(written))


def term_clause(field: Field, written: str, now: Millis) -> Clause | None:
    """The clause for a term or phrase in `field`, or None if a text field's term has no word, which Solr ignores."""
    parts = _parts(written)
    if parts == (Wildcard.ANY,):
        return Range(field.name)
    if field.kind is Kind.WORDS:
        return _words(field, parts, written)
    if field.name == "label":
        parts = tuple(part.lower() if isinstance(part, str) else part for part in parts)
    wildcards = sum(isinstance(part, Wildcard) for part in parts)
    if field.kind is not Kind.STRING or not wildcards:
        return Equals(field.name, _value(field, written, now))
    if wildcards > MAX_WILDCARDS:
        raise InvalidRequest(f"{excerpt(written)} has more than the limit of {MAX_WILDCARDS} wildcards")
    return Pattern(field.name, parts)


def range_clause(field: Field, ends: tuple[str, str], included: tuple[bool, bool], now: Millis) -> Range:
    low, high = (None if end == "*" else _value(field, end, now) for end in ends)
    if low is None and high is None:
        return Range(field.name)
    if field.kind in (Kind.WORDS, Kind.BOOLEAN):
        raise InvalidRequest(f"a range is not supported on {field.name}, whose type is {field.kind}")
    return Range(field.name, low, high, *included)


def _words(field: Field, parts: tuple[str | Wildcard, ...], written: str) -> Words | None:
    open_start, open_end = parts[0] is Wildcard.ANY, parts[-1] is Wildcard.ANY
    inner = parts[open_start : len(parts) - open_end]
    if len(inner) != 1 or isinstance(inner[0], Wildcard):
        raise InvalidRequest(
            f"the wildcard in {excerpt(written)} is not supported: {field.name} takes only * at a term's start or end"
        )
    words = tuple(words_of(inner[0]))
    return Words(field.name, words, open_start, open_end) if words else None


def _value(field: Field, written: str, now: Millis) -> Value:
    parts = _parts(written)
    text = parts[0]
    if len(parts) > 1 or isinstance(text, Wildcard):
        raise InvalidRequest(f"the wildcard in {excerpt(written)} is not supported in a range or a {field.kind} field")
    if field.kind is Kind.DATE:
        try:
            return evaluate_date(text, now)
        except ValueError as error:
            raise InvalidRequest(f"{field.name}: {error}") from None
    if field.kind is Kind.BOOLEAN:
        if text.lower() not in ("true", "false"):
            raise InvalidRequest(f"{field.name} is true or false, not {excerpt(text)}")
        return text.lower() == "true"
    if field.kind is Kind.LONG:
        if not _WHOLE_NUMBER.fullmatch(text):
            raise InvalidRequest(f"{field.name} is a whole number of at most 19 digits, not {excerpt(text)}")
        return int(text)
    if field.kind is Kind.FLOAT:
        if not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
            raise InvalidRequest(f"{field.name} is a number, not {excerpt(text)}")
        return float(text)
    return text.lower() if field.name == "label" else text
