"""Extracts the description and the full text from science metadata in any supported standard.

The standard is told from what the document holds, since formatIds are often only roughly right.
"""

import json
from collections.abc import Callable
from typing import NamedTuple

from d1_mn.datasets.description import Description
from d1_mn.datasets.science import elements, json_ld, translations
from d1_mn.datasets.science.findings import Findings, UnreadableMetadata
from d1_mn.datasets.science.standards import datacite, ddi, dublin_core, eml, fgdc, iso, ncml, portal, schema_org
from d1_mn.protocol.xml.syntax import Element, XmlError, parse_xml

# Byte-order marks, the padding of UTF-16 and UTF-32, and white space.
_BEFORE_THE_FIRST_CHARACTER = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
_BY_ROOT: dict[str, Callable[[Element], Findings]] = {
    **dict.fromkeys(("eml", "dataset", "citation", "software", "protocol"), eml.read),
    **dict.fromkeys(("portal", "collection"), portal.read),
    "netcdf": ncml.read,
    "codeBook": ddi.read_codebook,
    **dict.fromkeys(("DDIInstance", "FragmentInstance"), ddi.read_lifecycle),
}


class Extract(NamedTuple):
    description: Description
    # All the document's text, piece by piece.
    passages: list[str]


def extract(content: bytes) -> Extract:
    is_json = content[:4096].lstrip(_BEFORE_THE_FIRST_CHARACTER).startswith((b"{", b"["))
    return _from_json(content) if is_json else _from_xml(content)


def _from_json(content: bytes) -> Extract:
    try:
        document = json.loads(content, object_pairs_hook=json_ld.without_prefixes, strict=False)
    except UnicodeDecodeError as error:
        raise UnreadableMetadata(f"byte {error.start} is not valid {error.encoding}; save the file as UTF-8") from None
    except RecursionError:
        raise UnreadableMetadata("the JSON is nested too deeply") from None
    except ValueError as error:
        raise UnreadableMetadata(f"not well-formed JSON: {error}") from None
    found = schema_org.read(document)
    if found is None:
        raise UnreadableMetadata("the JSON holds nothing whose @type is Dataset")
    return Extract(found.description(), json_ld.all_text(document))


def _from_xml(content: bytes) -> Extract:
    try:
        # FGDC documents usually name a DTD, which is not loaded.
        root = parse_xml(content, allow_doctype=True)
    except XmlError as error:
        raise UnreadableMetadata(str(error)) from None
    dublin_core.drop_restated_creators(root)
    elements.drop_namespaces(root)
    root = _unwrapped(root)
    read = _reader_for(root)
    translated = translations.settle_eml(root) if read is eml.read else translations.settle_iso(root)
    return Extract(read(root).description(), elements.all_text(root) + translated)


def _unwrapped(root: Element) -> Element:
    """The FGDC or DDI record within a harvester's envelope, or else the root itself."""
    if root.tag in _BY_ROOT or root.find("idinfo") is not None:
        return root
    return next(iter(root.xpath("(.//*[idinfo] | .//codeBook)[1]")), root)


def _reader_for(root: Element) -> Callable[[Element], Findings]:
    if root.tag in _BY_ROOT:
        return _BY_ROOT[str(root.tag)]
    if root.find("idinfo") is not None:
        return fgdc.read
    if root.find("titles") is not None or root.find(".//resource/titles") is not None:
        return datacite.read
    if root.find(".//identificationInfo") is not None:
        return iso.read
    # Other standards often borrow Dublin Core's names, so this gives them a title at least.
    return dublin_core.read
