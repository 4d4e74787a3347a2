"""Which identifiers are the node's DOIs, and how a new one is made."""

import hashlib
import re

from d1_mn.datasets.links import bare_doi
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.settings import Settings

# Crockford's Base32 has no letters that pass for digits.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_SUFFIX_LENGTH = 8
_PUNCTUATION = "-._;()/:*~$="
_NOT_ALLOWED = re.compile(rf"[^A-Za-z0-9{re.escape(_PUNCTUATION)}]|/(?:\.\.?(?=/|$)|$)")


def doi_in(identifier: str | None) -> str | None:
    """The DOI that an identifier is, in capitals: DataONE tells spellings apart, and DOIs do not."""
    doi = bare_doi(identifier) if identifier else None
    return doi and doi.encode(errors="replace").upper().decode()


def is_under_shoulder(doi: str, settings: Settings) -> bool:
    return doi.startswith(settings.doi_shoulder.removeprefix("doi:").upper()) if settings.doi_shoulder else False


def require_shoulder(settings: Settings) -> str:
    if not settings.doi_shoulder:
        raise InvalidRequest("this node gives no DOIs, only the scheme UUID; its operator can set doi_shoulder")
    return settings.doi_shoulder


def doi_fault(doi: str) -> str | None:
    """Why DataCite would not take a DOI, or why no address could lead to it."""
    found = _NOT_ALLOWED.search(doi)
    return found and f"a DOI cannot have {found[0]!r} there; it takes ASCII letters, digits and {_PUNCTUATION}"


def derived_doi(settings: Settings, *facts: object) -> str:
    digest = hashlib.sha256(repr((settings.node_id, *facts)).encode()).digest()
    return require_shoulder(settings) + "".join(_ALPHABET[byte % 32] for byte in digest[:_SUFFIX_LENGTH])
