"""Solr's reply in XML and JSON, and DataONE's descriptions of the engine.

A reply is a tree of dicts, lists, plain values and the classes here.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from d1_mn.capacity.threads import stop_if_abandoned
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.xml.syntax import DECLARATION, V1_1, attributes, clean_text, document, element, escape
from d1_mn.store.search.fields import FIELDS, Kind
from d1_mn.store.search.request import SCORE

ENGINE = "solr"
_SCHEMA_VERSION = "1.0"
_ABOUT = (
    "A subset of Solr's standard query parser and parameters, answered from the node's catalog. "
    "Anything outside the subset is refused with an InvalidRequest that names it."
)
_TAGS = {Kind.LONG: "long", Kind.FLOAT: "float", Kind.DATE: "date", Kind.BOOLEAN: "bool"}
# As in DataONE's schema. MetacatUI picks its controls by these names.
_TYPE_NAMES = {Kind.WORDS: "text_general", Kind.FLOAT: "tfloat"}
_TAG_OF = {name: _TAGS.get(field.kind, "str") for name, field in FIELDS.items()} | {SCORE: "float"}

# One hit's values, by field. A field without a value is absent, and a date is in milliseconds.
Document = Mapping[str, Any]


class DocumentList(NamedTuple):
    total: int
    start: int
    documents: Sequence[Document]


class Counts(NamedTuple):
    """Values and their counts, which JSON has as one flat list. None stands for the lack of a value."""

    pairs: Sequence[tuple[str | None, int]]


class Tagged(NamedTuple):
    """A value whose XML element does not follow from its type."""

    tag: str
    value: Any


def write_engine_list() -> bytes:
    return document("queryEngineList", V1_1, element("queryEngine", ENGINE))


def write_engine_description(version: str) -> bytes:
    fields = (
        f"<queryField>{element('name', field.name)}{element('description', field.description)}"
        f"{element('type', _TYPE_NAMES.get(field.kind, field.kind))}"
        f"{element('searchable', True)}{element('returnable', field.returnable)}"
        f"{element('sortable', field.sortable)}{element('multivalued', field.multivalued)}</queryField>"
        for field in FIELDS.values()
    )
    about = element("queryEngineVersion", version) + element("querySchemaVersion", _SCHEMA_VERSION)
    about += element("name", ENGINE) + element("additionalInfo", _ABOUT)
    return document("queryEngineDescription", V1_1, about + "".join(fields))


def _typed(field: str, value: Any) -> Any:
    tag = _TAG_OF[field]
    return format_date(value).replace(".000Z", "Z") if tag == "date" else bool(value) if tag == "bool" else value


def typed_value(field: str, value: Any) -> Tagged | None:
    return None if value is None else Tagged(_TAG_OF[field], _typed(field, value))


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def as_text(field: str, value: Any) -> str:
    return _text(_typed(field, value))


def write_json(reply: Mapping[str, Any]) -> bytes:
    return b"".join(_json_parts(reply))


def _json_parts(node: Any) -> Iterator[bytes]:
    """Encode a document at a time, as the encoder holds the interpreter until it returns."""
    if isinstance(node, DocumentList):
        documents = (_json({field: _typed(field, value) for field, value in one.items()}) for one in node.documents)
        yield b'{"numFound":%d,"start":%d,"docs":[%b]}' % (node.total, node.start, b",".join(documents))
    elif isinstance(node, dict | list):
        is_object = isinstance(node, dict)
        yield b"{" if is_object else b"["
        for number, item in enumerate(node):
            yield (b"," if number else b"") + (_json(item) + b":" if is_object else b"")
            yield from _json_parts(node[item] if is_object else item)
        yield b"}" if is_object else b"]"
    elif isinstance(node, Counts):
        yield _json([item for pair in node.pairs for item in pair])
    else:
        yield _json(node.value if isinstance(node, Tagged) else node)


def _json(value: Any) -> bytes:
    stop_if_abandoned()
    return clean_text(json.dumps(value, ensure_ascii=False, separators=(",", ":"))).encode()


def write_xml(reply: Mapping[str, Any]) -> bytes:
    parts = (part.encode() for name, node in reply.items() for part in _xml_parts(name, node))
    return b"".join([f"{DECLARATION}<response>".encode(), *parts, b"</response>"])


def _xml_parts(name: str | None, node: Any) -> Iterator[str]:
    if isinstance(node, DocumentList):
        yield f"<result{attributes(name=name, numFound=node.total, start=node.start)}>"
        yield from map(_document_xml, node.documents)
        yield "</result>"
    elif isinstance(node, dict | list):
        tag = "lst" if isinstance(node, dict) else "arr"
        yield f"<{tag}{attributes(name=name)}>"
        for key, item in node.items() if isinstance(node, dict) else ((None, item) for item in node):
            yield from _xml_parts(key, item)
        yield f"</{tag}>"
    elif isinstance(node, Counts):
        yield _named("lst", name, "".join([_named("int", value, str(count)) for value, count in node.pairs]))
    elif node is None:
        yield _named("null", name, "")
    else:
        tag, value = node if isinstance(node, Tagged) else ({int: "int", float: "double"}.get(type(node), "str"), node)
        yield _named(tag, name, escape(_text(value)))


def _named(tag: str, name: str | None, content: str) -> str:
    return f"<{tag}>{content}</{tag}>" if name is None else f'<{tag} name="{escape(name)}">{content}</{tag}>'


def _document_xml(found: Document) -> str:
    stop_if_abandoned()
    fields = [
        _named("arr", name, "".join([f"<str>{escape(one)}</str>" for one in value]))
        if isinstance(value, list | tuple)
        else _named(_TAG_OF[name], name, escape(as_text(name, value)))
        for name, value in found.items()
    ]
    return f"<doc>{''.join(fields)}</doc>"
