"""Extracts the description and the full text from science metadata in any supported standard.

The standard is told from what the document holds, since formatIds are often only roughly right.
"""

import json
from collections.abc import Callable
from typing import NamedTuple

from d1_mn.datasets.description import Description
from d1_mn.datasets.science import datacite, dublin_core, elements, eml, fgdc, iso, schema_org
from d1_mn.datasets.science.values import Findings, UnreadableMetadata
from d1_mn.protocol.xml.syntax import Element, XmlError, parse_xml

# Byte-order marks, the padding of UTF-16 and UTF-32, and white space.
_BEFORE_THE_FIRST_CHARACTER = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


class Extract(NamedTuple):
    description: Description
    # All the document's text, piece by piece.
    passages: list[str]


def describe(content: bytes) -> Description:
    return extract(content).description


def extract(content: bytes) -> Extract:
    is_json = content[:4096].lstrip(_BEFORE_THE_FIRST_CHARACTER).startswith((b"{", b"["))
    return _from_json(content) if is_json else _from_xml(content)


def _from_json(content: bytes) -> Extract:
    try:
        document = json.loads(content, object_pairs_hook=schema_org.without_prefixes, strict=False)
    except UnicodeDecodeError as error:
        raise UnreadableMetadata(f"byte {error.start} is not valid {error.encoding}; save the file as UTF-8") from None
    except RecursionError:
        raise UnreadableMetadata("the JSON is nested too deeply") from None
    except ValueError as error:
        raise UnreadableMetadata(f"not well-formed JSON: {error}") from None
    found = schema_org.read(document)
    if found is None:
        raise UnreadableMetadata("the JSON holds nothing whose @type is Dataset")
    return Extract(found.description(), schema_org.all_text(document))


def _from_xml(content: bytes) -> Extract:
    try:
        # FGDC documents usually name a DTD, which is not loaded.
        root = parse_xml(content, allow_doctype=True)
    except XmlError as error:
        raise UnreadableMetadata(str(error)) from None
    elements.drop_namespaces(root)
    return Extract(_reader_for(root)(root).description(), elements.all_text(root))


def _reader_for(root: Element) -> Callable[[Element], Findings]:
    if root.tag in ("eml", "dataset"):
        return eml.read
    if root.find("idinfo") is not None:
        return fgdc.read
    if root.find("titles") is not None:
        return datacite.read
    if root.find(".//identificationInfo") is not None:
        return iso.read
    # Other standards often borrow Dublin Core's names, so this gives them a title at least.
    return dublin_core.read
