"""Response header names in the case that DataONE's Java client expects, and values that are safe to send."""

import re
import unicodedata
from functools import cache
from urllib.parse import quote

_SPELLINGS = {
    "dataone": "DataONE",
    "detailcode": "DetailCode",
    "errorcode": "ErrorCode",
    "etag": "ETag",
    "formatid": "FormatId",
    "nodeid": "NodeId",
    "objectformat": "ObjectFormat",
    "obsoletedby": "ObsoletedBy",
    "pid": "PID",
    "serialversion": "SerialVersion",
    "seriesid": "SeriesId",
    "traceinformation": "TraceInformation",
    "www": "WWW",
}
_UNSAFE_IN_VALUE = re.compile(r"[^\x20-\x7e]+")
_UNSAFE_IN_FILE_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f/\\\u202a-\u202e\u2066-\u2069]")
_UNSAFE_IN_QUOTES = re.compile(r'[^\x20-\x7e]|["%;]')
_MAX_VALUE = 1024
_MAX_FILE_NAME = 200


@cache
def exact_case(name: bytes) -> bytes:
    words = name.decode().lower().split("-")
    return "-".join(_SPELLINGS.get(word) or word.capitalize() for word in words).encode()


def header_value(text: str) -> bytes:
    """Make text safe for a header: percent-encode all but printable ASCII, and cut it to length."""
    if not (text.isascii() and text.isprintable()):
        text = _UNSAFE_IN_VALUE.sub(lambda found: quote(found[0], errors="replace"), text.replace("\n", " / "))
    return text[:_MAX_VALUE].strip().encode()


def attachment(file_name: str) -> bytes:
    """A Content-Disposition value: an ASCII name for old clients and, where that differs, the real one (RFC 6266)."""
    name = _UNSAFE_IN_FILE_NAME.sub("_", file_name).strip()
    if len(name) > _MAX_FILE_NAME:
        name = name[: _MAX_FILE_NAME - 20] + name[-20:]
    if not name.strip("."):
        name = "object"
    plain = name
    if not name.isascii():
        plain = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    plain = _UNSAFE_IN_QUOTES.sub("_", plain) or "object"
    exact = "" if plain == name else f"; filename*=UTF-8''{quote(name, safe='', errors='replace')}"
    # MetacatUI takes all that follows `filename=` for the name, so that comes last.
    return f'attachment{exact}; filename="{plain}"'.encode()
