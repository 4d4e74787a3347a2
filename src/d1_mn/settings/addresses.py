"""The addresses of proxy objects: their one spelling, and whether one lies under a prefix.

Servers differ in what they make of an odd path, so any that could be read as climbing out of its folder is refused.
"""

import re
import unicodedata
from urllib.parse import quote, unquote_to_bytes

MAX_ADDRESS = 4096

_ADDRESS = re.compile(
    r"(?P<scheme>https?)://(?P<host>[\w-]+(\.[\w-]+)*|\[[0-9a-f:.]+\])(:(?P<port>\d{1,5}))?"
    r"(?P<path>/[^?#\\]*)?(?P<query>\?[^#]*)?",
    re.ASCII | re.IGNORECASE,
)
_DEFAULT_PORTS = {"http": 80, "https": 443}
_CONTROLS = re.compile(rb"[\x00-\x1f\x7f]")
# Overlong UTF-8 and %uXXXX, which some servers decode to a dot or a slash.
_DISGUISES = re.compile(rb"[\xc0\xc1][\x80-\xbf]|\xe0[\x80-\x9f]|\xf0[\x80-\x8f]|%u[0-9a-fA-F]{4}")
# Tomcat drops what follows a semicolon, and Windows the spaces and further dots.
_DOTS = re.compile(r"(^|[/\\])\s*\.[\s.+]*($|[/\\;?#])")


def canonical_address(given: str | bytes) -> str:
    """The address as it is stored and requested. Raises ValueError with the reason if it may not be one."""
    raw = (given.encode(errors="surrogateescape") if isinstance(given, str) else given).strip()
    if _CONTROLS.search(raw) or not (parts := _ADDRESS.fullmatch(quote(raw, safe="%/:?#[]@!$&'()*+,;=\\"))):
        raise ValueError("it must be an http:// or https:// address, without a user name, a backslash or a fragment")
    scheme, path = parts["scheme"].lower(), parts["path"] or "/"
    if not 0 < (port := int(parts["port"] or _DEFAULT_PORTS[scheme])) < 2**16:
        raise ValueError("its port must be from 1 to 65535")
    site = f"{scheme}://{parts['host'].lower()}" + ("" if port == _DEFAULT_PORTS[scheme] else f":{port}")
    if len(address := site + path + (parts["query"] or "")) > MAX_ADDRESS:
        raise ValueError(f"it has over {MAX_ADDRESS:,} characters")
    if _may_climb(path.encode()):
        raise ValueError("its path has a . or .. segment or a control character, plainly or in disguise")
    return address


def _may_climb(path: bytes) -> bool:
    while (decoded := unquote_to_bytes(path)) != path:
        path = decoded
    folded = unicodedata.normalize("NFKC", path.decode(errors="replace"))
    return bool(_CONTROLS.search(path) or _DISGUISES.search(path) or _DOTS.search(folded))


def canonical_prefix(given: str) -> str:
    """A prefix ends in a slash, so that /data does not cover /database."""
    if "?" in (address := canonical_address(given)):
        raise ValueError("a prefix has no query")
    return address.removesuffix("/") + "/"


def is_under(address: str, prefix: str) -> bool:
    return f"{address.partition('?')[0]}/".startswith(prefix)


def site_of(address: str) -> str:
    """The prefix that covers all of an address's server."""
    return "/".join(address.split("/")[:3]) + "/"
