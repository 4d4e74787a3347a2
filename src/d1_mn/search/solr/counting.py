"""Reads the parameters of facets and statistics."""

import re
from collections.abc import Callable
from typing import NamedTuple

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.search.solr.date_math import evaluate_date, stepped
from d1_mn.search.solr.parameters import Given, all_given, choice, integer, is_on, one_given
from d1_mn.store.search.conditions import Condition
from d1_mn.store.search.fields import FIELDS, Kind, field_named
from d1_mn.store.search.request import (
    MAX_FACET_NUMBERS,
    MAX_FACET_QUERIES,
    MAX_FACET_VALUES,
    MAX_FACETS,
    MAX_RANGES,
    Facet,
    RangeFacet,
)

_RANGE_OPTIONS = ("facet.range.start", "facet.range.end", "facet.range.gap")
# Each can also be given for one field, after `f.FIELD.`.
FACET_OPTIONS = ("facet.limit", "facet.mincount", "facet.sort", "facet.missing", *_RANGE_OPTIONS)
_KEY = re.compile(r"""\s*\{!key=(?:'([^']*)'|"([^"]*)"|([^\s}]+))\s*\}""")
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,18}")
_MAX_GAP_LENGTH = 60

# Takes a parameter's name and its query.
Parser = Callable[[str, str], Condition]


class Ranges(NamedTuple):
    facet: RangeFacet
    gap: str
    min_count: int


class Counting(NamedTuple):
    facets: tuple[Facet, ...]
    # The facets that end with the number of matches without a value.
    with_missing: tuple[str, ...]
    ranges: tuple[Ranges, ...]
    # By label.
    queries: dict[str, Condition]
    statistics: tuple[str, ...]


def most_values(field: str) -> int:
    return MAX_FACET_VALUES if FIELDS[field].kind in (Kind.STRING, Kind.WORDS) else MAX_FACET_NUMBERS


def read_counting(given: Given, parsed: Parser, now: Millis) -> Counting:
    statistics = tuple(map(_summable, _fields(given, "stats.field"))) if is_on(given, "stats") else ()
    if not is_on(given, "facet", default=True):
        return Counting((), (), (), {}, statistics)
    fields = _fields(given, "facet.field")
    return Counting(
        tuple(_facet(given, field) for field in fields),
        tuple(field for field in fields if is_on(given, _option(given, field, "facet.missing"))),
        tuple(_ranges(given, field, now) for field in _fields(given, "facet.range")),
        _queries(given, parsed),
        statistics,
    )


def _fields(given: Given, name: str) -> list[str]:
    fields = list(dict.fromkeys(field.strip() for field in all_given(given, name)))
    if len(fields) > MAX_FACETS:
        raise InvalidRequest(f"{name} is given more than the limit of {MAX_FACETS} times")
    return fields


def _option(given: Given, field: str, option: str) -> str:
    """The name of the parameter that sets an option for a field."""
    return f"f.{field}.{option}" if f"f.{field}.{option}" in given else option


def _summable(field: str) -> str:
    if field_named(field).kind not in (Kind.LONG, Kind.FLOAT, Kind.DATE):
        raise InvalidRequest(f"stats.field: statistics of {field} are not supported; name a number or a date")
    return field


def _facet(given: Given, field: str) -> Facet:
    if not field_named(field).facetable:
        raise InvalidRequest(f"facet.field: counting the words of {field} is not supported")
    limit = integer(given, _option(given, field, "facet.limit"), 100, least=-1)
    count_name = _option(given, field, "facet.mincount")
    if not (min_count := integer(given, count_name, 1)):
        raise InvalidRequest(f"{count_name}=0 is not supported: only the values of matching objects are listed")
    order = choice(
        given, _option(given, field, "facet.sort"), *(("count", "index") if limit > 0 else ("index", "count"))
    )
    # One more than the limit, so that the reply can tell whether it was exceeded.
    bounded = limit if 0 <= limit <= most_values(field) else most_values(field) + 1
    return Facet(field, bounded, min_count, by_value=order == "index")


def _queries(given: Given, parsed: Parser) -> dict[str, Condition]:
    texts = all_given(given, "facet.query")
    if len(texts) > MAX_FACET_QUERIES:
        raise InvalidRequest(f"facet.query is given more than the limit of {MAX_FACET_QUERIES} times")
    queries = {}
    for text in texts:
        key = _KEY.match(text)
        label = "".join(key.groups("")) if key else text
        if label in queries:
            raise InvalidRequest(f"facet.query: the key {excerpt(label)} is given twice")
        queries[label] = parsed("facet.query", text[key.end() :] if key else text)
    return queries


def _ranges(given: Given, field: str, now: Millis) -> Ranges:
    kind = field_named(field).kind
    if kind not in (Kind.LONG, Kind.DATE):
        raise InvalidRequest(f"facet.range: ranges of {field} are not supported; name a whole number or a date")
    start, end, gap = ((one_given(given, _option(given, field, name)) or "").strip() for name in _RANGE_OPTIONS)
    if not (start and end and gap):
        raise InvalidRequest(f"facet.range={field} needs {', '.join(_RANGE_OPTIONS)}")
    try:
        if kind is Kind.LONG:
            edges = _edges(_whole(start), _whole(end), lambda edge: edge + _whole(gap))
        else:
            # A + that was not percent-encoded arrives as a space.
            gap = gap if gap[0] in "+-/" else f"+{gap}"
            if len(gap) > _MAX_GAP_LENGTH:
                raise ValueError(f"the gap is over the limit of {_MAX_GAP_LENGTH} characters")
            edges = _edges(evaluate_date(start, now), evaluate_date(end, now), lambda edge: stepped(edge, gap, gap))
    except ValueError as error:
        raise InvalidRequest(f"facet.range={field}: {error}") from None
    return Ranges(RangeFacet(field, edges), gap, integer(given, _option(given, field, "facet.mincount"), 0))


def _whole(text: str) -> int:
    if not _WHOLE_NUMBER.fullmatch(text):
        raise ValueError(f"{excerpt(text)} is not a whole number of at most 18 digits")
    return int(text)


def _edges(start: int, end: int, following: Callable[[int], int]) -> tuple[int, ...]:
    """As in Solr, the last range is as long as the others, even if it passes the end."""
    if end < start:
        raise ValueError("the end is before the start")
    edges = [start]
    while edges[-1] < end:
        if len(edges) > MAX_RANGES:
            raise ValueError(f"there are more ranges than the limit of {MAX_RANGES}; widen the gap")
        edges.append(following(edges[-1]))
        if edges[-1] <= edges[-2]:
            raise ValueError("the gap must lead forwards")
    return tuple(edges)
