"""Reading XML safely, in whatever encoding it was saved, and writing text into XML."""

import codecs
import re
from collections.abc import Iterable

from lxml import etree

Element = etree._Element

V1 = "http://ns.dataone.org/service/types/v1"
V1_1 = "http://ns.dataone.org/service/types/v1.1"
V2 = "http://ns.dataone.org/service/types/v2.0"
NAMESPACES = {"v1": V1, "v2": V2}
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_SIGNATURES = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.:-]{1,40})[\"']")
# Python offers these as text encodings too, and the first two take time that grows with the square of the input.
_NOT_CHARACTER_SETS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NEEDS_ESCAPE = re.compile('[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]')
_LEADING_ZEROS = re.compile(r"(?<![0-9])0+(?=[0-9])")
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}


class XmlError(ValueError):
    """A document that cannot be used. The caller knows which DataONE exception that means."""


def _encoding_of(data: bytes) -> str:
    for signature, encoding in _SIGNATURES:
        if data.startswith(signature):
            return encoding
    declared = _DECLARED_ENCODING.match(data)
    name = declared[1].decode() if declared else "utf-8"
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    return "utf-8" if name.lower().replace("-", "").startswith(("utf16", "utf32")) else name


def as_utf8(data: bytes) -> bytes:
    """Re-encode an XML document. A byte-order mark outranks the declaration, which editors leave stale."""
    encoding = _encoding_of(data)
    try:
        if codecs.lookup(encoding).name in _NOT_CHARACTER_SETS:
            raise LookupError
        return data.decode(encoding).lstrip(" \t\r\n").encode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise XmlError(
            f"line {line}: byte 0x{data[error.start]:02X} is not valid {encoding}; "
            "save the file as UTF-8, or name its encoding in the XML declaration"
        ) from None
    except (LookupError, UnicodeError):
        raise XmlError(f"the XML declaration names an unknown encoding, {encoding}") from None


def parse_xml(data: bytes, *, allow_doctype: bool = False, keep_comments: bool = False) -> Element:
    """Parse without loading a DTD or an external entity, to libxml2's depth limit of 256."""
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities="internal" if allow_doctype else False,
        no_network=True,
        load_dtd=False,
        remove_comments=not keep_comments,
        remove_pis=not keep_comments,
    )
    text = as_utf8(data)
    if not text:
        raise XmlError("the document is empty")
    try:
        root = etree.fromstring(text, parser)
    except etree.XMLSyntaxError as error:
        raise XmlError(f"not well-formed XML: {error.msg}") from None
    if not allow_doctype and root.getroottree().docinfo.doctype:
        raise XmlError("a DOCTYPE is not allowed in this document")
    return root


def clean_text(text: str) -> str:
    """Replace the characters that neither XML nor a database can hold."""
    return _NOT_XML.sub("\ufffd", text)


def escape(text: str) -> str:
    """Escape any text for use as element content or a double-quoted attribute value."""
    if _NEEDS_ESCAPE.search(text) is None:
        return text
    text = clean_text(text)
    for character, reference in _ESCAPES.items():
        text = text.replace(character, reference)
    return text


def _lexical(value: str | int) -> str:
    if isinstance(value, str):
        return escape(value)
    return str(value).lower()


def attributes(**values: str | int | None) -> str:
    return "".join([f' {name}="{_lexical(value)}"' for name, value in values.items() if value is not None])


def element(name: str, value: str | int | None) -> str:
    """Write an element that holds only text, or nothing if `value` is None."""
    return "" if value is None else f"<{name}>{_lexical(value)}</{name}>"


def elements(name: str, values: Iterable[str]) -> str:
    return "".join([element(name, value) for value in values])


def document(name: str, namespace: str, content: str, root_attributes: str = "") -> bytes:
    """Wrap `content` as a DataONE document, in which only the root element is in a namespace."""
    return f'{DECLARATION}<d1:{name} xmlns:d1="{namespace}"{root_attributes}>{content}</d1:{name}>'.encode()


def text_of(node: Element) -> str:
    return (node.text or "").strip()


def child_text(parent: Element, name: str) -> str:
    return (parent.findtext(name) or "").strip()


def child_texts(parent: Element, name: str) -> tuple[str, ...]:
    return tuple(text_of(child) for child in parent.iterchildren(name))


def integer(text: str) -> int:
    """Parse an XSD integer, which may have more leading zeros than Python's `int` accepts."""
    return int(_LEADING_ZEROS.sub("", text))


def is_true(text: str | None) -> bool:
    return (text or "").strip() in ("true", "1")
