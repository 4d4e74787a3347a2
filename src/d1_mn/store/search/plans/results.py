"""What a search counts."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from d1_mn.store.search.conditions import Value


class Statistics(NamedTuple):
    """Of the matches that have a value in a field. Only whole numbers have a sum, which is then exact."""

    present: int
    least: float | None
    most: float | None
    sum: int | None


class Totals(NamedTuple):
    matches: int
    statistics: Mapping[str, Statistics] = MappingProxyType({})
    # In the order of the request's `counted`.
    counted: tuple[int, ...] = ()
    # The number of matches from each edge up to the next.
    ranges: Mapping[str, list[int]] = MappingProxyType({})
    # The facets on geohashes.
    cells: Mapping[str, list[tuple[Value, int]]] = MappingProxyType({})


class Group(NamedTuple):
    """The matches with one value. The next `shown` of the page are its first."""

    value: Value | None
    matches: int
    shown: int
