"""Identifier syntax, and identifiers in URLs."""

import re
import unicodedata
from urllib.parse import quote, unquote_to_bytes

from d1_mn.protocol.errors import DataOneError, InvalidRequest, excerpt

MAX_IDENTIFIER_LENGTH = 800

# Listed rather than left to str.isprintable, whose verdict changes with Python's Unicode version.
_FORBIDDEN = re.compile(r"[\s\x00-\x1f\x7f-\x9f\u200b\u2060\ufeff\ud800-\udfff\ufffe\uffff]")


def identifier_fault(text: str) -> str | None:
    """What keeps `text` from being an identifier, if anything."""
    if not text:
        return "is empty"
    if len(text) > MAX_IDENTIFIER_LENGTH:
        return f"has {len(text)} characters; the limit is {MAX_IDENTIFIER_LENGTH}"
    if found := _FORBIDDEN.search(text):
        character = f"U+{ord(found[0]):04X} {unicodedata.name(found[0], '')}".rstrip()
        return f"has whitespace or an unprintable character ({character}) at position {found.start() + 1}"
    return None


def check_identifier(text: str, what: str = "identifier", error: type[DataOneError] = InvalidRequest) -> str:
    if fault := identifier_fault(text):
        raise error(f"{what} {excerpt(text)} {fault}")
    return text


def encode_segment(text: str) -> str:
    """Percent-encode `text` as one segment of a URL's path."""
    # URL libraries resolve the bare segments "." and "..".
    return "%2E" * len(text) if text in (".", "..") else quote(text, safe=":@")


def decode_segment(raw: str) -> str:
    """Decode part of a raw path once. Bytes that are not UTF-8 become surrogates, which no identifier holds."""
    return unquote_to_bytes(raw).decode(errors="surrogateescape") if "%" in raw else raw
