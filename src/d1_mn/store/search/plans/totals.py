"""What one pass over the matches counts: their number, statistics, and facets of queries, ranges and geohashes."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, func, literal_column, select

from d1_mn.store.search.conditions import Value
from d1_mn.store.search.fields import FIELDS, GEOHASHES, Kind
from d1_mn.store.search.plans.query import Query, compiled
from d1_mn.store.search.plans.results import Statistics, Totals
from d1_mn.store.search.plans.tallies import joined, tally
from d1_mn.store.search.request import Facet, RangeFacet, SearchRequest
from d1_mn.store.search.translation import Translation
from d1_mn.store.search.values import cell_of, values_of
from d1_mn.store.sql import Row


def totals_query(search: Translation, request: SearchRequest) -> Query:
    columns: list[ColumnElement[Any]] = [func.count()]
    for field in request.statistics:
        value = search.column(field)
        total = func.sum(value) if FIELDS[field].kind is Kind.LONG else literal_column("NULL")
        columns += [func.count(value), func.min(value), func.max(value), total]
    columns += [func.count().filter(search.sql(condition)) for condition in request.counted]
    for facet in request.ranges:
        value = search.column(facet.field)
        first, last, unit = (
            literal_column(f"({n})", BigInteger) for n in (facet.edges[0], facet.edges[-1], _unit(facet))
        )
        steps = (value - first).self_group().op("/")(unit)
        columns.append(joined(steps, search.dialect).filter(value >= first, value < last))
    columns += [joined(_cells(search, facet.field), search.dialect) for facet in _of_geohashes(request)]
    return compiled(search, search.matches(*columns))


def is_only_a_count(request: SearchRequest) -> bool:
    return not (request.statistics or request.counted or request.ranges or _of_geohashes(request))


def _of_geohashes(request: SearchRequest) -> list[Facet]:
    return [facet for facet in request.facets if facet.field in GEOHASHES]


def _cells(search: Translation, field: str) -> ColumnElement[str]:
    """A match's values of a geohash field, joined."""
    points = values_of(field)
    several = select(joined(points.value, search.dialect)).where(points.owner == search.id, *points.tests)
    return func.coalesce(cell_of(search.described("only_geohash"), field), several.scalar_subquery())


def _unit(facet: RangeFacet) -> int:
    """The longest step that lands on every edge, such as a day if the ranges are months."""
    return math.gcd(*(edge - facet.edges[0] for edge in facet.edges)) or 1


def read_totals(row: Row, request: SearchRequest) -> Totals:
    values = iter(row)
    return Totals(
        next(values),
        {field: _statistics(field, values) for field in request.statistics},
        tuple(islice(values, len(request.counted))),
        {facet.field: _counts_in_ranges(facet, next(values)) for facet in request.ranges},
        {facet.field: _counts_in_cells(facet, next(values)) for facet in _of_geohashes(request)},
    )


def _statistics(field: str, values: Iterator[Any]) -> Statistics:
    present, least, most, total = islice(values, 4)
    return Statistics(present, least, most, int(total or 0) if FIELDS[field].kind is Kind.LONG else None)


def _counts_in_cells(facet: Facet, cells: str | None) -> list[tuple[Value, int]]:
    counts = sorted(pair for pair in tally(cells).items() if pair[1] >= facet.min_count)
    return [*(counts if facet.by_value else sorted(counts, key=lambda pair: -pair[1]))[: facet.limit]]


def _counts_in_ranges(facet: RangeFacet, steps: str | None) -> list[int]:
    counts, unit = [0] * (len(facet.edges) - 1), _unit(facet)
    for step, count in tally(steps).items():
        counts[bisect_right(facet.edges, facet.edges[0] + int(step) * unit) - 1] += count
    return counts
