"""Everything that one search asks for, and the limits on it."""

from dataclasses import dataclass

from d1_mn.store.search.conditions import EVERYTHING, Condition, Equals, Not, Range, all_of

MAX_QUERY_LENGTH = 65_536
# With the long lists of values, which the limit above leaves out.
MAX_LENGTH_WITH_LISTS = 1_000_000
MAX_CLAUSES = 512
# In the lists that count as one clause each.
MAX_LISTED_VALUES = 20_000
MAX_DEPTH = 8
MAX_TERM_LENGTH = 4096
MAX_WILDCARDS = 8
MAX_ROWS = 10_000
MAX_START = 2**31 - 1
MAX_SORT_KEYS = 8
MAX_FACETS = 16
MAX_FACET_VALUES = 10_000
# Dates and numbers are short, and clients read a collection's first and last day from them.
MAX_FACET_NUMBERS = 50_000
MAX_FACET_QUERIES = 64
MAX_RANGES = 10_000
MAX_RELATED = 500_000
# Characters of system metadata and descriptions that are read for one reply.
MAX_TEXT = 100_000_000

SCORE = "score"


@dataclass(frozen=True, slots=True)
class SortKey:
    field: str
    descending: bool = False


@dataclass(frozen=True, slots=True)
class Facet:
    """The commonest values of a field among all the matches, or with `by_value` the first in order."""

    field: str
    limit: int = 10
    min_count: int = 1
    by_value: bool = False


@dataclass(frozen=True, slots=True)
class RangeFacet:
    """The number of matches from each of some rising dates or whole numbers up to, but not including, the next."""

    field: str
    edges: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Grouping:
    """Matches in groups by a field's value, with the first `limit` of each. `start` and `rows` then count groups."""

    field: str
    limit: int = 1


BEST_FIRST = (SortKey(SCORE, descending=True),)
NEWEST_FIRST = (SortKey("dateUploaded", descending=True),)
# Science metadata that no later version has replaced.
DATASETS = all_of(Equals("formatType", "METADATA"), Not(Range("obsoletedBy")))


@dataclass(frozen=True, slots=True, kw_only=True)
class SearchRequest:
    """What to match, how to sort and page it, and what to return with it.

    Only `query` counts towards the score. Ties in `sort` are broken by putting the last stored first.
    """

    query: Condition = EVERYTHING
    filters: tuple[Condition, ...] = ()
    sort: tuple[SortKey, ...] = BEST_FIRST
    start: int = 0
    rows: int = 10
    facets: tuple[Facet, ...] = ()
    ranges: tuple[RangeFacet, ...] = ()
    # For each, count the matches that also meet it.
    counted: tuple[Condition, ...] = ()
    statistics: tuple[str, ...] = ()
    grouping: Grouping | None = None
    # The fields to look up for each hit, of those that neither its record nor its description has.
    relations: tuple[str, ...] = ()
    with_descriptions: bool = True
