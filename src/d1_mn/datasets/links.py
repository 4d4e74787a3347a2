"""Web addresses, and the identifiers that they hold."""

import re
from urllib.parse import quote, unquote

MAX_ADDRESS = 2000

_SAFE = re.compile(r"(?:(?:https?|ftp)://[^\s/\\]|mailto:)[^\x00-\x20\x7f-\x9f<>\"\ud800-\udfff\ufffe\uffff]+", re.I)
_DOI = re.compile(
    r"(doi: ?|info:doi/|(?:https?://)?(?:dx\.|www\.)?doi\.org/(?:doi:)?)?(10\.\d{4,9}[.\d]*(?:/|%2F)\S+)", re.I
)
_OBJECT = re.compile(r"/resolve/|/v[12]/object/")


def bare_doi(text: str) -> str | None:
    """The `10.…/…` of a DOI, however it is written."""
    if not (found := _DOI.fullmatch(text.strip())):
        return None
    return unquote(found[2]) if "/" in (found[1] or "") or "/" not in found[2] else found[2]


def doi_address(text: str) -> str | None:
    doi = bare_doi(text)
    return doi and f"https://doi.org/{quote(doi, safe='/:;()', errors='replace')}"


def safe_address(text: str | None) -> str | None:
    """The address that `text` stands for, if a link to it is harmless: http, https, ftp or mailto."""
    text = (text or "").strip()
    if len(text) > MAX_ADDRESS:
        return None
    if "://" not in text and (address := doi_address(text)):
        return address
    if text.startswith("www."):
        text = f"http://{text}"
    # Addresses of files often have spaces, but one that is followed by a sentence is no address.
    if re.search(r"\.\w{1,5}$", text):
        text = text.replace(" ", "%20")
    return text if _SAFE.fullmatch(text) else None


def identifier_in(address: str) -> str | None:
    """The identifier in the address of an object at a Coordinating Node or a Member Node."""
    found = _OBJECT.search(address)
    return unquote(address[found.end() :]) if found else None
