"""Searches of the holdings, as a caller may see them."""

from collections.abc import Sequence
from dataclasses import dataclass

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.datasets.description import Description
from d1_mn.node.services import Node
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.store.catalog.records import Record
from d1_mn.store.search.conditions import Equals, Value, all_of, clauses_of, look_ups_of
from d1_mn.store.search.plans.results import Group, Totals
from d1_mn.store.search.request import MAX_CLAUSES, MAX_LISTED_VALUES, MAX_ROWS, MAX_START, SearchRequest

# Decoding more descriptions than this would hold up the event loop.
_DECODED_INLINE = 50
_NO_TOTALS = Totals(0)


@dataclass(frozen=True, slots=True)
class Hit:
    record: Record
    description: Description | None
    score: int
    relations: dict[str, list[str]]


@dataclass(frozen=True, slots=True)
class Results:
    total: int
    hits: list[Hit]
    facets: dict[str, list[tuple[Value, int]]]
    totals: Totals = _NO_TOTALS
    groups: Sequence[Group] = ()
    omitted: Sequence[str] = ()


class Search:
    def __init__(self, node: Node) -> None:
        self._catalog = node.catalog
        self._lone_node = None if node.settings.show_replicas else node.settings.node_id

    def replica_nodes(self, record: Record) -> tuple[str, ...]:
        """The values of `replicaMN`. Where system metadata hides its entries, only this node's own copy is told."""
        if self._lone_node:
            return (self._lone_node,) if record.is_replica else ()
        return tuple(dict.fromkeys(replica.node_id for replica in record.replica_list()))

    async def run(self, caller: Caller, request: SearchRequest) -> Results:
        """Search what the caller may read. Archived objects are left out unless a condition names `archived`."""
        # Imported late, as its statements take a while to build and a server's start need not wait for that.
        from d1_mn.store.search.searches import search

        condition = all_of(request.query, *request.filters)
        asked = all_of(condition, *request.counted)
        if (clauses := sum(1 for _ in look_ups_of(asked))) > MAX_CLAUSES:
            raise InvalidRequest(f"the search has {clauses} clauses, and the limit is {MAX_CLAUSES}")
        if (values := sum(1 for _ in clauses_of(asked))) > MAX_LISTED_VALUES:
            raise InvalidRequest(f"the search lists {values} values, and the limit is {MAX_LISTED_VALUES}")
        if not (0 <= request.start <= MAX_START and 0 <= request.rows <= MAX_ROWS):
            raise InvalidRequest(f"start must be from 0 to {MAX_START}, and rows from 0 to {MAX_ROWS}")
        if all(clause.field != "archived" for clause in look_ups_of(condition)):
            condition = all_of(condition, Equals("archived", False))
        found = await search(self._catalog, condition, request, caller.reader, self._lone_node)
        hits = (
            Hit(record, None if text is None else Description.from_json(text), score, relations)
            for record, score, text, relations in found.page
        )
        decoded = list(hits) if len(found.page) <= _DECODED_INLINE else await compute(list, hits)
        return Results(found.total, decoded, found.facets, found.totals, found.groups, found.omitted)
