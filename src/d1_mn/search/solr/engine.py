"""The query engine named solr: takes Solr's parameters, and answers in Solr's XML or JSON."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.formats import RESOURCE_FORMATS
from d1_mn.search.indexing import facts_of
from d1_mn.search.searching import Hit, Results, Search
from d1_mn.search.solr.replies import Document, Reply, write_json, write_xml
from d1_mn.search.solr.request import SolrRequest, read_request
from d1_mn.store.search.request import MAX_FACET_VALUES, MAX_ROWS, SCORE
from d1_mn.store.search.tables import DESCRIPTION_COLUMNS, OBJECT_COLUMNS


class Answer(NamedTuple):
    body: bytes
    is_json: bool


async def answer(search: Search, caller: Caller, parameters: Sequence[tuple[str, str]]) -> Answer:
    began = time.monotonic()
    request = await compute(read_request, parameters)
    results = await search.run(caller, request.search)
    _require_complete(request, results)
    milliseconds = round((time.monotonic() - began) * 1000)
    return Answer(await compute(_write, request, results, milliseconds), request.as_json)


def _require_complete(request: SolrRequest, results: Results) -> None:
    """Raise if the node's limits cut the rows or facet values short, so that no client takes a part for the whole."""
    if request.wants_more_rows and results.total - request.search.start > MAX_ROWS:
        raise InvalidRequest(f"{results.total} objects match, and the limit of rows is {MAX_ROWS}; page with start")
    for field, counts in results.facets.items():
        if len(counts) > MAX_FACET_VALUES:
            raise InvalidRequest(f"{field} has more values than the limit of {MAX_FACET_VALUES}; lower facet.limit")


def _write(request: SolrRequest, results: Results, milliseconds: int) -> bytes:
    reply = Reply(
        parameters=request.given,
        unheld_fields=request.unheld_fields,
        milliseconds=milliseconds,
        total=results.total,
        start=request.search.start,
        documents=[_document(hit, request.fields) for hit in results.hits],
        facets=results.facets,
    )
    return write_json(reply) if request.as_json else write_xml(reply)


def _document(hit: Hit, fields: Sequence[str]) -> Document:
    record, about = hit.record, hit.description
    columns = record._asdict() | {"checksum": record.checksum_value}
    values: dict[str, Any] = {field: columns[column] for field, column in OBJECT_COLUMNS.items()}
    values |= hit.relations
    values[SCORE] = 1.0 + hit.score
    values["formatType"] = "METADATA" if about else "RESOURCE" if record.format_id in RESOURCE_FORMATS else "DATA"
    if about:
        facts = facts_of(about)
        values |= {field: getattr(facts, column) for field, column in DESCRIPTION_COLUMNS.items()}
        values.update(title=about.title, abstract=about.abstract, origin=about.authors, keywords=about.keywords)
    return {field: values[field] for field in fields if values.get(field) not in (None, ())}
