"""The query engine named solr: takes Solr's parameters, and answers in Solr's XML or JSON."""

import time
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_FORMATS
from d1_mn.search.indexing import facts_of
from d1_mn.search.searching import Hit, Results, Search
from d1_mn.search.solr.replies import Document, DocumentList, typed_value, write_json, write_xml
from d1_mn.search.solr.request import SolrRequest, read_request
from d1_mn.search.solr.sections import counted_sections, cut_facets
from d1_mn.store.search.fields import FIELDS
from d1_mn.store.search.request import MAX_ROWS, SCORE
from d1_mn.store.search.tables import DESCRIPTION_COLUMNS, OBJECT_COLUMNS

_FORMAT_TYPES = dict.fromkeys(METADATA_FORMATS, "METADATA") | dict.fromkeys(RESOURCE_FORMATS, "RESOURCE")


class Answer(NamedTuple):
    body: bytes
    is_json: bool


async def answer(search: Search, caller: Caller, parameters: Sequence[tuple[str, str]]) -> Answer:
    began = time.monotonic()
    request = await compute(read_request, parameters)
    results = await search.run(caller, request.search)
    _require_complete(request, results)
    milliseconds = round((time.monotonic() - began) * 1000)
    return Answer(await compute(_write, search, request, results, milliseconds), request.as_json)


def _require_complete(request: SolrRequest, results: Results) -> None:
    """Raise if the node's limit cuts the rows short, so that no client takes a part for the whole."""
    left = len(results.groups) + 1 if request.search.grouping else results.total - request.search.start
    if request.wants_more_rows and left > MAX_ROWS:
        raise InvalidRequest(f"{results.total} objects match, and the limit of rows is {MAX_ROWS}; page with start")


def _write(search: Search, request: SolrRequest, results: Results, milliseconds: int) -> bytes:
    parameters = {name: values[0] if len(values) == 1 else values for name, values in request.given.items()}
    header: dict[str, Any] = {"status": 0, "QTime": milliseconds, "params": parameters}
    notes = {"unsupportedFields": list(request.unheld_fields), "truncatedFacets": cut_facets(results)}
    notes["omittedFields"] = list(results.omitted)
    reply: dict[str, Any] = {"responseHeader": header | {name: note for name, note in notes.items() if note}}
    documents = (_document(search, hit, request.fields) for hit in results.hits)
    if grouping := request.search.grouping:
        groups = [
            {
                "groupValue": typed_value(grouping.field, value),
                "doclist": DocumentList(size, 0, list(islice(documents, shown))),
            }
            for value, size, shown in results.groups
        ]
        reply["grouped"] = {grouping.field: {"matches": results.total, "groups": groups}}
    else:
        reply["response"] = DocumentList(results.total, request.search.start, list(documents))
    reply |= counted_sections(request.counting, results)
    return write_json(reply) if request.as_json else write_xml(reply)


def _document(search: Search, hit: Hit, fields: Sequence[str]) -> Document:
    record, about = hit.record, hit.description
    columns = record._asdict() | {"checksum": record.checksum_value}
    values: dict[str, Any] = {field: columns[column] for field, column in OBJECT_COLUMNS.items()}
    values[SCORE] = 1.0 + hit.score
    values["replicaMN"] = search.replica_nodes(record)
    values["formatType"] = _FORMAT_TYPES.get(record.format_id, "DATA")
    if about:
        facts = facts_of(about)
        values |= {field: getattr(facts, column) for field, column in DESCRIPTION_COLUMNS.items()}
        values.update(title=about.title, titlestr=about.title)
        values.update(abstract=about.abstract, origin=about.authors, keywords=about.keywords)
    values |= {field: own if FIELDS[field].multivalued else own[0] for field, own in hit.relations.items()}
    return {field: values[field] for field in fields if values.get(field) not in (None, ())}
