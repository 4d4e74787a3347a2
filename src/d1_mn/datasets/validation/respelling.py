"""Other spellings of a valid document, for where libxml2 or the shipped schemas are stricter than the standard."""

import re

from lxml import etree

from d1_mn.datasets.validation.formats import OLD_GML
from d1_mn.protocol.xml.syntax import Element, as_utf8, parse_xml

_SPACE = " \t\r\n"
# XML Schema's dates, times and durations.
_TEMPORAL = re.compile(r"-?P[\dYMDTHS.]+|-{0,3}\d\d[\d:.TZ+-]*", re.ASCII)
_DECLARATION = re.compile(rb"<\?xml[^>]*>")
_OLD_GML = re.compile(rb"""(xmlns[^\s=]{0,100}\s*=\s*["']%s)(?=["'])""" % re.escape(OLD_GML).encode())


def trim_dates(root: Element) -> bool:
    """Strip the white space around dates and times, which libxml2 fails to collapse. Returns whether there was any."""
    found = False
    for element in root.iter(etree.Element):
        if element.text and _is_padded(element.text):
            element.text, found = element.text.strip(_SPACE), True
        for name, value in element.items():
            if _is_padded(value):
                element.set(name, value.strip(_SPACE))
                found = True
    return found


def _is_padded(text: str) -> bool:
    bare = text.strip(_SPACE)
    return bare != text and _TEMPORAL.fullmatch(bare) is not None


def parse_with_new_gml(content: bytes) -> Element:
    """Parse a document as if it used the namespace of GML 3.2 in place of the older one."""
    text = as_utf8(content)
    if declaration := _DECLARATION.match(text):
        # It may name another encoding.
        text = b'<?xml version="1.0"' + b"\n" * declaration[0].count(b"\n") + b"?>" + text[declaration.end() :]
    return parse_xml(_OLD_GML.sub(rb"\1/3.2", text), allow_doctype=True)
