"""Tells the searches that can run until the time limit from those that indexes keep short."""

from d1_mn.store.search.conditions import Clause, Condition, Equals, Pattern, Wildcard, Words, clauses_of
from d1_mn.store.search.fields import RELATIONS
from d1_mn.store.search.request import SearchRequest

_QUICK_LOOKUPS = 64
_QUICK_FACETS = 4
_QUICK_ROWS = 1000


def is_costly(condition: Condition, request: SearchRequest) -> bool:
    clauses = list(clauses_of(condition))
    return (
        any(map(_reads_everything, clauses))
        or sum(map(_lookups, clauses)) > _QUICK_LOOKUPS
        or any(facet.field in RELATIONS for facet in request.facets)
        or len(request.facets) > _QUICK_FACETS
        or request.rows > _QUICK_ROWS
    )


def _reads_everything(clause: Clause) -> bool:
    if isinstance(clause, Words):
        return clause.open_start
    if clause.field in RELATIONS:
        return not isinstance(clause, Equals)
    return isinstance(clause, Pattern) and isinstance(clause.parts[0], Wildcard)


def _lookups(clause: Clause) -> int:
    if isinstance(clause, Words):
        # A prefix stands for many words.
        return len(clause.words) + 8 * clause.open_end
    # Clients ask for hundreds of identifiers at once, and each finds one row.
    return 0 if isinstance(clause, Equals) and clause.field in ("id", "identifier") else 1
