"""The canonical form of subjects.

They compare as in DataONE's Java code: a distinguished name in RFC 2253 form, the rest as is. Unlike there, an
ORCID's two spellings are one subject, as DataONE's own services give both to one person.
"""

import re
from functools import lru_cache

from d1_mn.protocol import der

_KEYWORDS = {
    "2.5.4.3": "CN",
    "2.5.4.6": "C",
    "2.5.4.7": "L",
    "2.5.4.8": "ST",
    "2.5.4.9": "STREET",
    "2.5.4.10": "O",
    "2.5.4.11": "OU",
    "0.9.2342.19200300.100.1.1": "UID",
    "0.9.2342.19200300.100.1.25": "DC",
}
_EMAIL = "1.2.840.113549.1.9.1"
# Java reads these further keywords, and writes them back as numbers.
_OIDS = {keyword: oid for oid, keyword in _KEYWORDS.items()} | {
    "S": "2.5.4.8",
    "SURNAME": "2.5.4.4",
    "SERIALNUMBER": "2.5.4.5",
    "T": "2.5.4.12",
    "GIVENNAME": "2.5.4.42",
    "INITIALS": "2.5.4.43",
    "GENERATION": "2.5.4.44",
    "DNQ": "2.5.4.46",
    "DNQUALIFIER": "2.5.4.46",
    "EMAIL": _EMAIL,
    "EMAILADDRESS": _EMAIL,
}
_ESCAPE = r"""\\(?:[0-9A-F]{2}|[ \n,=+<>\#;"\\])"""
_ATTRIBUTE = re.compile(
    rf"""[ \n]*+(?:OID\.)?(?P<type>[A-Z]++|\d++(?:\.\d++)++)[ ]*+=[ \n]*+
    (?: \#(?P<der>(?:[0-9A-F]{{2}})++)
      | "(?P<quoted>(?:[^"\\]|{_ESCAPE})*+)"
      | (?!\#)(?P<plain>(?:[ ]*+(?:[^ ,;+"<>\\]|{_ESCAPE}))*+) )
    [ ]*+(?P<separator>[,;+]|\Z)""",
    re.VERBOSE | re.IGNORECASE | re.ASCII | re.DOTALL,
)
_ESCAPED = re.compile(rb"\\([0-9A-Fa-f]{2}|.)", re.DOTALL)
_SPECIAL = re.compile(r'[,=+<>#;"\\]')
_EDGE_SPACES = re.compile(r"\A +|(?<! ) ++\Z")
_PRINTABLE = re.compile(r"[A-Za-z0-9 '()+,\-./:=?]*")
_MAX_NAME_LENGTH = 4096
# Most names arrive in standard form, which one match can tell.
_PLAIN_ATTRIBUTE = rf"(?:{'|'.join(_KEYWORDS.values())})=[\w.:/@-]++(?: ++[\w.:/@-]++)*+"
_ALREADY_STANDARD = re.compile(f"{_PLAIN_ATTRIBUTE}(?:,{_PLAIN_ATTRIBUTE})*+", re.ASCII)
_ORCID = re.compile(r"(?:https?://orcid\.org/)?((?:[0-9]{4}-){3}[0-9]{3}[0-9X])")
_ORCID_SUBJECT, _ORCID_ADDRESS = "http://orcid.org/", "https://orcid.org/"


def format_attribute(oid: str, value: der.Value) -> str:
    text = value.text() if oid in _KEYWORDS else None
    if text is None:
        return f"{_KEYWORDS.get(oid, oid)}=#{value.encode().hex()}"
    escaped = _SPECIAL.sub(r"\\\g<0>", text).replace("\0", "\\00")
    return f"{_KEYWORDS[oid]}=" + _EDGE_SPACES.sub(lambda spaces: "\\ " * len(spaces[0]), escaped)


def _unescape(found: re.Match[bytes]) -> bytes:
    return bytes.fromhex(found[1].decode()) if len(found[1]) == 2 else found[1]


def _value(oid: str, match: re.Match[str]) -> der.Value:
    if match["der"]:
        (value,) = der.values(bytes.fromhex(match["der"]))
        return value
    content = _ESCAPED.sub(_unescape, (match["quoted"] or match["plain"] or "").encode())
    if match["quoted"]:
        content = content.strip()
    if oid == _EMAIL:
        return der.Value(der.IA5_STRING, content)
    return der.Value(der.PRINTABLE_STRING if _PRINTABLE.fullmatch(content.decode()) else der.UTF8_STRING, content)


@lru_cache(maxsize=4096)
def _standard_form(name: str) -> str | None:
    parts, position = [], 0
    while match := _ATTRIBUTE.match(name, position):
        oid = match["type"] if match["type"][0].isdigit() else _OIDS.get(match["type"].upper())
        if oid is None:
            return None
        try:
            parts.append(format_attribute(oid, _value(oid, match)))
        except ValueError:
            return None
        if not match["separator"]:
            return "".join(parts)
        parts.append("+" if match["separator"] == "+" else ",")
        position = match.end()
    return None


def distinguished_name(subject: str) -> str | None:
    """`subject` in standard form, or None if it is not a distinguished name."""
    if "=" not in subject or len(subject) > _MAX_NAME_LENGTH:
        return None
    return subject if _ALREADY_STANDARD.fullmatch(subject) else _standard_form(subject)


def standard_subject(subject: str) -> str:
    """The form in which the CN and other nodes compare subjects."""
    # Stripping also applies to a name's escaped last space, as it does when the name is read from XML.
    return (distinguished_name(subject.lstrip()) or subject).strip()


def canonical_subject(subject: str) -> str:
    """The form in which subjects are compared here. They are stored as received."""
    return one_spelling(standard_subject(subject))


def orcid_subject(text: str) -> str | None:
    """The subject of an ORCID iD, bare or in either spelling, or None for any other text."""
    found = _ORCID.fullmatch(text)
    return found and _ORCID_SUBJECT + found[1]


def one_spelling(subject: str) -> str:
    """Respell an `https` ORCID. Catalogs and backups hold some as canonical, so it is applied to what they store."""
    return (subject.startswith(_ORCID_ADDRESS) and orcid_subject(subject)) or subject


def spellings(subject: str) -> tuple[str, ...]:
    """The forms in which a canonical subject may have been stored."""
    if subject.startswith(_ORCID_SUBJECT) and _ORCID.fullmatch(subject):
        return subject, _ORCID_ADDRESS + subject.removeprefix(_ORCID_SUBJECT)
    return (subject,)


def is_node_subject(subject: str) -> bool:
    """Whether a canonical subject has the form that DataONE gives to nodes."""
    return subject.startswith("CN=urn:node:")


def node_principal(node_id: str) -> str:
    """The pseudo-subject that stands for all the subjects of a node.

    No caller can claim it, as no canonical subject starts with a space.
    """
    return f" {node_id}"
