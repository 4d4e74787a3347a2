"""Solr's reply in XML and JSON, and DataONE's descriptions of the engine."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from d1_mn.capacity.threads import stop_if_abandoned
from d1_mn.protocol.dates import Millis, format_date
from d1_mn.protocol.xml.syntax import DECLARATION, V1_1, attributes, clean_text, document, element, escape
from d1_mn.store.search.conditions import Value
from d1_mn.store.search.fields import FIELDS, Kind
from d1_mn.store.search.request import SCORE

ENGINE = "solr"
_SCHEMA_VERSION = "1.0"
_ABOUT = (
    "A subset of Solr's standard query parser and parameters, answered from the node's catalog. "
    "Anything outside the subset is refused with an InvalidRequest that names it."
)
_TAGS = {Kind.LONG: "long", Kind.FLOAT: "float", Kind.DATE: "date", Kind.BOOLEAN: "bool"}
_TAG_OF = {name: _TAGS.get(field.kind, "str") for name, field in FIELDS.items()} | {SCORE: "float"}

# One hit's values, by field. A field without a value is absent, and a date is in milliseconds.
Document = Mapping[str, Any]


class Reply(NamedTuple):
    parameters: Mapping[str, Sequence[str]]
    unheld_fields: Sequence[str]
    milliseconds: int
    total: int
    start: int
    documents: Sequence[Document]
    facets: Mapping[str, Sequence[tuple[Value, int]]]


def write_engine_list() -> bytes:
    return document("queryEngineList", V1_1, element("queryEngine", ENGINE))


def write_engine_description(version: str) -> bytes:
    fields = (
        f"<queryField>{element('name', field.name)}{element('description', field.description)}"
        f"{element('type', field.kind)}{element('searchable', True)}{element('returnable', field.returnable)}"
        f"{element('sortable', field.sortable)}{element('multivalued', field.multivalued)}</queryField>"
        for field in FIELDS.values()
    )
    about = element("queryEngineVersion", version) + element("querySchemaVersion", _SCHEMA_VERSION)
    about += element("name", ENGINE) + element("additionalInfo", _ABOUT)
    return document("queryEngineDescription", V1_1, about + "".join(fields))


def _solr_date(date: Millis) -> str:
    return format_date(date).replace(".000Z", "Z")


def _typed(field: str, value: Any) -> Any:
    tag = _TAG_OF[field]
    return _solr_date(value) if tag == "date" else bool(value) if tag == "bool" else value


def _as_text(field: str, value: Any) -> str:
    typed = _typed(field, value)
    return typed if isinstance(typed, str) else str(typed).lower()


def write_json(reply: Reply) -> bytes:
    parameters = {name: values[0] if len(values) == 1 else values for name, values in reply.parameters.items()}
    header = {"status": 0, "QTime": reply.milliseconds, "params": parameters}
    if reply.unheld_fields:
        header["unsupportedFields"] = reply.unheld_fields
    # One at a time, as the encoder holds the interpreter until it returns.
    documents = (_json({field: _typed(field, value) for field, value in found.items()}) for found in reply.documents)
    response = b'{"numFound":%d,"start":%d,"docs":[%b]}' % (reply.total, reply.start, b",".join(documents))
    facets = b""
    if reply.facets:
        counts = {
            field: [item for value, count in pairs for item in (_as_text(field, value), count)]
            for field, pairs in reply.facets.items()
        }
        facets = b',"facet_counts":' + _json({"facet_queries": {}, "facet_fields": counts, "facet_ranges": {}})
    return b'{"responseHeader":%b,"response":%b%b}' % (_json(header), response, facets)


def _json(value: Any) -> bytes:
    stop_if_abandoned()
    return clean_text(json.dumps(value, ensure_ascii=False, separators=(",", ":"))).encode()


def _named(tag: str, name: str, content: str) -> str:
    return f'<{tag} name="{escape(name)}">{content}</{tag}>'


def _array(name: str, values: Sequence[str]) -> str:
    return _named("arr", name, "".join([f"<str>{escape(value)}</str>" for value in values]))


def _document_xml(found: Document) -> str:
    stop_if_abandoned()
    fields = [
        _array(name, value)
        if isinstance(value, list | tuple)
        else _named(_TAG_OF[name], name, escape(_as_text(name, value)))
        for name, value in found.items()
    ]
    return f"<doc>{''.join(fields)}</doc>"


def write_xml(reply: Reply) -> bytes:
    parameters = "".join(
        _named("str", name, escape(values[0])) if len(values) == 1 else _array(name, values)
        for name, values in reply.parameters.items()
    )
    header = _named("int", "status", "0") + _named("int", "QTime", str(reply.milliseconds))
    header += _named("lst", "params", parameters)
    if reply.unheld_fields:
        header += _array("unsupportedFields", reply.unheld_fields)
    opening = f"{DECLARATION}<response>{_named('lst', 'responseHeader', header)}"
    opening += f"<result{attributes(name='response', numFound=reply.total, start=reply.start)}>"
    closing = "</result>"
    if reply.facets:
        counts = "".join(
            _named("lst", field, "".join([_named("int", _as_text(field, value), str(n)) for value, n in pairs]))
            for field, pairs in reply.facets.items()
        )
        kinds = (("facet_queries", ""), ("facet_fields", counts), ("facet_ranges", ""))
        closing += _named("lst", "facet_counts", "".join(_named("lst", name, content) for name, content in kinds))
    documents = (_document_xml(found).encode() for found in reply.documents)
    return b"".join([opening.encode(), *documents, f"{closing}</response>".encode()])
