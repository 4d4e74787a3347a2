"""Validates science metadata against its schema, and EML against its further rules."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from pathlib import Path

from lxml import etree

from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.validation.eml_rules import eml_faults
from d1_mn.datasets.validation.formats import (
    EML_FORMATS,
    ISO,
    ISO_FORMATS,
    ISO_WITH_OLD_GML,
    OLD_GML,
    VALIDATED_FORMATS,
)
from d1_mn.datasets.validation.respelling import parse_with_new_gml, trim_dates
from d1_mn.datasets.validation.schemas import compile_schema, shipped
from d1_mn.datasets.validation.violations import NoTree, Violation
from d1_mn.protocol.errors import excerpt
from d1_mn.protocol.xml.syntax import Element, XmlError, parse_xml

MAX_FAULTS = 5
_SMALL = 2**16
_PIECE = 2**13
_STEP = re.compile(r"/(?:([^/:]+):)?([^/\[]+)(?:\[(\d+)\])?")
_ISO_EXTENSIONS = [f"{{http://www.isotc211.org/2005/{name}}}*" for name in ("gmx", "gmi", "srv")]
_NAMESPACE = re.compile(r"\{\w+:[^{}\s]*\}(?=\w)")


class Validator:
    """Validates documents by formatId, from any thread.

    `own_schemas` are the operator's XSDs by formatId, which add to the shipped ones or replace them.
    """

    def __init__(self, own_schemas: Mapping[str, Path]) -> None:
        self._own = own_schemas
        self._compiled = threading.local()
        for format_id in own_schemas:
            self._schema(format_id)

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (tuple(self._own.items()),)

    def knows(self, format_id: str) -> bool:
        return format_id in self._own or format_id in VALIDATED_FORMATS

    def validate(self, format_id: str, content: bytes) -> None:
        try:
            self._validate(format_id, content)
        except XmlError as error:
            raise self._invalid(format_id, [error]) from None

    def _validate(self, format_id: str, content: bytes) -> None:
        parse: Callable[[bytes], Element] = partial(parse_xml, allow_doctype=True)
        root = parse(content)
        # arcticdatautils sends a newer EML under its predecessor's formatId, and Metacat accepts that.
        namespace = str(root.tag)[1:].partition("}")[0]
        if format_id in EML_FORMATS and format_id not in self._own and namespace in EML_FORMATS:
            format_id = namespace
        schema_id = format_id
        if format_id in ISO_FORMATS and format_id not in self._own:
            # ISO 19139 was published twice under one namespace, with different versions of GML. The older schemas
            # come without the extensions, so a document that uses those is held to the newer.
            has_old_gml = next(root.iter(f"{{{OLD_GML}}}*"), None) is not None
            is_extended = next(root.iter(*_ISO_EXTENSIONS), None) is not None
            if has_old_gml and not is_extended and format_id == ISO:
                schema_id = ISO_WITH_OLD_GML
            elif is_extended or format_id != ISO_WITH_OLD_GML:
                schema_id = ISO if format_id == ISO_WITH_OLD_GML else format_id
                if has_old_gml:
                    root = (parse := parse_with_new_gml)(content)
        faults = list(islice(self._faults(format_id, schema_id, root, len(content)), MAX_FAULTS))
        # Parsed again, because looking for faults prunes the tree.
        if faults and trim_dates(root := parse(content)):
            faults = list(islice(self._faults(format_id, schema_id, root, len(content)), MAX_FAULTS))
        if faults:
            raise self._invalid(format_id, faults)

    def _invalid(self, format_id: str, faults: Iterable[Violation | XmlError]) -> InvalidDocument:
        name = format_id if format_id in self._own else VALIDATED_FORMATS[format_id].name
        return InvalidDocument(f"not valid {name}: " + "; ".join(str(fault).rstrip(".") for fault in faults))

    def _faults(self, format_id: str, schema_id: str, root: Element, size: int) -> Iterator[Violation]:
        if format_id not in self._own and root.tag not in VALIDATED_FORMATS[format_id].roots:
            yield _wrong_root(format_id, root)
            return
        schema = self._schema(schema_id)
        trusted = _cut_after_first_faults(schema, root) if size > _SMALL else MAX_FAULTS
        if not schema.validate(root):
            for error in islice(schema.error_log, trusted):
                yield Violation(_element_at(root, error.path), _plain(error.message))
        elif format_id in EML_FORMATS:
            yield from eml_faults(root)

    def _schema(self, format_id: str) -> etree.XMLSchema:
        schemas: dict[str, etree.XMLSchema] = vars(self._compiled)
        if format_id not in schemas:
            own = self._own.get(format_id)
            paths = [own] if own else [shipped(path) for path in VALIDATED_FORMATS[format_id].schemas]
            schemas[format_id] = compile_schema(paths)
        return schemas[format_id]


@cache
def _unpickled(own_schemas: tuple[tuple[str, Path], ...]) -> Validator:
    """One for each process, which so compiles each schema once."""
    return Validator(dict(own_schemas))


def _wrong_root(format_id: str, root: Element) -> Violation:
    rule = f"the root element must be {VALIDATED_FORMATS[format_id].roots[0]}, not {excerpt(str(root.tag))}"
    fitting = next((other for other, known in VALIDATED_FORMATS.items() if root.tag in known.roots), None)
    return Violation(root, f"{rule}; its formatId may be {fitting}" if fitting else rule)


def _plain(message: str) -> str:
    # The namespaces are noise, unless they are the mistake: an unexpected element whose name is among the expected.
    plain = _NAMESPACE.sub("", message)
    unexpected = re.match(r"Element '([^']+)': This element is not expected(.*)", plain)
    return message if unexpected and unexpected[1] in re.split(r"[\s,]+", unexpected[2]) else plain


def _cut_after_first_faults(schema: etree.XMLSchema, root: Element) -> int:
    """Prune the tree after its first violations, and return how many violations are not due to the cut.

    Validating a tree goes on to the end and works out a path for each violation, in time that grows with the square of
    their number. Validating a stream can be stopped but gives no positions, so it serves to find where to cut.
    """
    text = etree.tostring(root)
    parser = etree.XMLParser(schema=schema, target=NoTree())  # type: ignore[call-overload]
    for end in range(_PIECE, len(text), _PIECE):
        with suppress(etree.XMLSyntaxError):
            parser.feed(text[end - _PIECE : end])
        if found := len(parser.feed_error_log.filter_domains(etree.ErrorDomains.SCHEMASV)):
            begun = text.count(b"<", 0, end) - text.count(b"</", 0, end + 1)
            last = next(islice(root.iter(), begun - 1, None))
            for element in (last, *last.iterancestors()):
                # One is kept, so that a path still shows whether the element has namesakes.
                for sibling in list(islice(element.itersiblings(), 1, None)):
                    element.getparent().remove(sibling)  # type: ignore[union-attr]
                if (following := element.getnext()) is not None:
                    following.clear()
            del last[:]
            return found
    return MAX_FAULTS


def _element_at(root: Element, path: str | None) -> Element:
    """Find the element at one of libxml2's error paths, in which an element of a default namespace is `*`."""
    element = root
    for prefix, name, number in _STEP.findall(path or "")[1:]:
        alike = (
            child for child in element.iterchildren(f"{{*}}{name}") if name == "*" or (child.prefix or "") == prefix
        )
        if (child := next(islice(alike, int(number or 1) - 1, None), None)) is None:
            break
        element = child
    return element
