"""Validation against the wire format's XSDs: lxml gives the verdict, xmlschema explains a rejection."""

import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from lxml import etree

from d1_mn.protocol.xml.syntax import V1, V1_1, V2, Element, XmlError, parse_xml, text_of

if TYPE_CHECKING:
    import xmlschema

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the schemas inside the package; a checkout keeps them at its top.
SCHEMA_DIR = _PACKAGE / "schemas" if (_PACKAGE / "schemas").is_dir() else _PACKAGE.parents[1] / "schemas"
_ALL_TYPES = SCHEMA_DIR / "types-v2.0.xsd"
_MAX_EXPLANATION = 600
_MAX_EXPLAINED_BYTES = 16 * 1024
_DATES = ("dateUploaded", "dateSysMetadataModified", "replicaVerified", "dateLogged", "lastHarvested")
_LOWERED = {name.lower(): name for name in ("mediaType", "preferredMemberNode", "blockedMemberNode")}

_per_thread = threading.local()


class SchemaViolation(XmlError):
    def __init__(self, message: str, root: Element) -> None:
        super().__init__(message[:_MAX_EXPLANATION])
        self._root = root

    def explain(self) -> str:
        """Describe the violation by line, path and rule. Slow at first use, so call it off the event loop."""
        schema = _explaining_schema()
        # xmlschema raises on some faults, such as an unknown xsi:type or a huge year; lxml's words then serve.
        with suppress(LookupError, OverflowError, ValueError):
            for error in schema.iter_errors(self._root):  # type: ignore[arg-type]
                return f"line {error.sourceline}, at {error.path}: {error.reason}"[:_MAX_EXPLANATION]
        return str(self)


@cache
def _explaining_schema() -> "xmlschema.XMLSchema":
    import xmlschema

    return xmlschema.XMLSchema(_ALL_TYPES, allow="local")


def _fast_schema() -> etree.XMLSchema:
    # A validator keeps the error log of its last run, so threads cannot share one.
    if not hasattr(_per_thread, "schema"):
        _per_thread.schema = etree.XMLSchema(file=str(_ALL_TYPES))
    schema: etree.XMLSchema = _per_thread.schema
    return schema


def _mended(root: Element) -> Element:
    # XML Schema allows white space around a date, as an editor's indenting leaves it; libxml2 does not.
    for date in root.iter(*_DATES):
        date.text = text_of(date)
    if root.tag == f"{{{V2}}}systemMetadata":
        _mend_after_metacatui(root)
    return root


def _mend_after_metacatui(root: Element) -> None:
    """MetacatUI edits sysmeta as HTML. It leaves some names in lower case, and adds two elements too early."""
    for element in root.iter(*_LOWERED):
        element.tag = _LOWERED[str(element.tag)]
    name, series = root.find("fileName"), root.find("seriesId")
    if name is not None and name.xpath("preceding-sibling::*[1][self::dateUploaded]"):
        root.append(name)
        if name.text == "null":  # its word for an object with no name
            root.remove(name)
    if series is not None and series.xpath("following-sibling::*[1][self::identifier]"):
        if (later := next(root.iterchildren("mediaType", "fileName"), None)) is None:
            root.append(series)
        else:
            later.addprevious(series)


def _validate_as_stream(root: Element) -> None:
    """Validate a large document while parsing it again, which reports no line number.

    Both lxml and xmlschema validate a tree in time that grows with the square of the number of violations.
    """
    parser = etree.XMLParser(schema=_fast_schema(), resolve_entities=False)
    try:
        etree.fromstring(etree.tostring(_mended(root), encoding="utf-8"), parser)
    except etree.XMLSyntaxError as error:
        raise XmlError(f"it does not follow the schema: {error.msg}"[:_MAX_EXPLANATION]) from None


def parse_document(data: bytes, name: str) -> Element:
    """Parse and validate a DataONE document of any version whose root is `name`."""
    root = parse_xml(data)
    if root.tag not in (f"{{{V2}}}{name}", f"{{{V1}}}{name}", f"{{{V1_1}}}{name}"):
        raise XmlError(f"the root element must be {name} in a DataONE namespace, not {str(root.tag)[:200]}")
    if len(data) > _MAX_EXPLAINED_BYTES:
        _validate_as_stream(root)
        return root
    schema = _fast_schema()
    if not schema.validate(root) and not schema.validate(_mended(root)):
        first = schema.error_log[0]
        raise SchemaViolation(f"line {first.line}: {first.message}", root)
    return root
