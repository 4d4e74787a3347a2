"""Whom a person means when they share a dataset."""

import re

from d1_mn.datasets.authoring.checks import orcid_address, orcid_mistake
from d1_mn.datasets.authoring.form import one_line
from d1_mn.protocol.subjects import distinguished_name
from d1_mn.protocol.types import PUBLIC, Permission

LEVELS = {
    Permission.READ: "Read",
    Permission.WRITE: "Read and make new versions",
    Permission.CHANGE_PERMISSION: "All that, and share or archive",
}
_MAX_SUBJECT = 1000
_WHOM = "Give their ORCID iD, or the subject that their Account page shows"


def subject_meant(typed: str) -> str:
    """The subject for an ORCID iD or a subject as typed. Raises ValueError with words for the person."""
    text = typed.strip()
    if not text or len(text) > _MAX_SUBJECT or not text.isprintable():
        raise ValueError(f"{_WHOM}.")
    if "orcid.org" in text or re.fullmatch(r"[\d -]+[xX]?", text):
        if mistake := orcid_mistake(text):
            raise ValueError(mistake)
        return (orcid_address(text) or "").replace("https:", "http:")
    if text.lower() in (PUBLIC, "authenticateduser", "verifieduser"):
        raise ValueError(f"{_WHOM}. That word would let in people whom you do not know.")
    if not distinguished_name(text) and re.fullmatch(r"\S+@\S+\.\w+|[^\W\d]+( [^\W\d]+\.?)+", one_line(text)):
        raise ValueError(f"{_WHOM}. A name or an email address does not tell the node who they are.")
    return text
