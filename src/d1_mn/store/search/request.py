"""Everything that one search asks for, and the limits on it."""

from dataclasses import dataclass

from d1_mn.store.search.conditions import EVERYTHING, Condition, Equals, Not, Range, all_of

MAX_QUERY_LENGTH = 65_536
MAX_CLAUSES = 512
MAX_DEPTH = 8
MAX_TERM_LENGTH = 4096
MAX_WILDCARDS = 8
MAX_ROWS = 10_000
MAX_START = 2**31 - 1
MAX_SORT_KEYS = 8
MAX_FACETS = 16
MAX_FACET_VALUES = 10_000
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
    # Which of resourceMap, documents and isDocumentedBy to look up for each hit.
    relations: tuple[str, ...] = ()
    with_descriptions: bool = True
