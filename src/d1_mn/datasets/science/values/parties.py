"""People and organisations."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from d1_mn.datasets.details import Affiliation, Identifier, Party
from d1_mn.datasets.links import safe_address
from d1_mn.datasets.science.values.limits import line

Kind = Literal["person", "organization", "position"]

_MAX_EACH = 20
_ORCID = re.compile(r"(\d{4})[- ]?(\d{4})[- ]?(\d{4})[- ]?(\d{3}[\dX])/?$", re.ASCII | re.IGNORECASE)
_ROR = re.compile(r"(?:^|[/:])(0[a-z\d]{6}\d\d)/?$", re.ASCII | re.IGNORECASE)
_ORGANIZATION = re.compile(
    r"\b(?:universi\w+|institut\w*|survey|observator\w+|laborator\w+|cent(?:er|re|ro)|department|agency|service|museum|"
    r"program(?:me)?|project|network|council|office|bureau|division|society|foundation|association|administration|"
    r"ministry|college|station|consortium|commission|committee|group|team|archive|library|inc|ltd|llc|gmbh)\b",
    re.IGNORECASE,
)
_INITIALS = re.compile(r"(?:[^\W\d]\.[ -]?)+")


def ror_of(value: str | None, scheme: str | None = None) -> str | None:
    found = _ROR.search(value := line(value))
    return (
        f"https://ror.org/{found[1].lower()}" if found and re.search(r"\bror\b", f"{scheme} {value}".lower()) else None
    )


def _orcid_of(value: str, scheme: str | None) -> str | None:
    # An ISNI has the same form.
    found = _ORCID.search(value)
    is_orcid = found and "orcid" in f"{scheme} {value}".lower()
    return f"https://orcid.org/{'-'.join(found.groups()).upper()}" if found and is_orcid else None


def party(
    name: str = "",
    kind: Kind | None = None,
    *,
    given: str = "",
    family: str = "",
    roles: Iterable[str] = (),
    position: str = "",
    affiliations: Iterable[Affiliation] = (),
    identifiers: Iterable[Identifier] = (),
    address: str = "",
    email: str = "",
    phone: str = "",
    url: str = "",
) -> Party | None:
    """Tidy what is known of a party, or return None if it has no name."""
    given, family = line(given), line(family)
    if not (name := line(name) or line(f"{given} {family}")):
        return None
    orcid = ror = None
    others = []
    for value, scheme in [Identifier(line(value), line(scheme) or None) for value, scheme in identifiers if value]:
        its_orcid, its_ror = _orcid_of(value, scheme), ror_of(value, scheme)
        orcid, ror = orcid or its_orcid, ror or its_ror
        if not (its_orcid or its_ror):
            others.append(Identifier(value, scheme))
    orcid, ror = orcid or _orcid_of(line(url), None), ror or ror_of(url)
    if not kind:
        kind = "person" if given or family or orcid else "organization" if ror or _ORGANIZATION.search(name) else None
    if kind in ("person", None) and not (given or family) and (parts := _name_parts(name, kind == "person")):
        kind, (family, given) = "person", parts
    tidy = [Affiliation(line(one.name), one.ror) for one in affiliations if line(one.name)]
    if kind == "person" and ror and len(tidy) == 1:
        tidy, ror = [Affiliation(tidy[0].name, tidy[0].ror or ror)], None
    return Party(
        name=name,
        kind=kind,
        given=given or None,
        family=family or None,
        roles=tuple(dict.fromkeys(filter(None, map(line, roles))))[:_MAX_EACH],
        position=line(position) or None,
        affiliations=tuple(dict.fromkeys(tidy))[:_MAX_EACH],
        orcid=orcid,
        ror=ror,
        other_ids=tuple(dict.fromkeys(others))[:_MAX_EACH],
        address=line(address) or None,
        email=line(email).removeprefix("mailto:") or None,
        phone=line(phone) or None,
        url=safe_address(url),
    )


def _name_parts(name: str, is_person: bool) -> tuple[str, str] | None:
    """Split "Family, Given". Without the comma, nothing tells where a family name starts."""
    family, _, given = (part.strip() for part in name.partition(","))
    if not (family and given) or re.search(r"[,;&(\d]| and |et al|^(?:[JS]r|Ph\.?D|I{2,3})\b", given):
        return None
    # "Alba Placeholder, Bo Sample" is two people.
    return (family, given) if is_person or " " not in family or _INITIALS.fullmatch(given) else None


def merged(parties: Iterable[Party]) -> list[Party]:
    """Make one party of those that differ only in their roles. Namesakes in one role stay apart."""
    found: list[Party] = []
    positions: dict[tuple[object, ...], int] = {}
    for one in parties:
        key = (one.name, one.affiliations, one.orcid)
        earlier = found[positions[key]] if key in positions else None
        is_other = earlier and earlier.email and one.email and earlier.email != one.email
        if earlier and not is_other and not set(one.roles) <= set(earlier.roles):
            lacking = {
                name: getattr(earlier, name) or getattr(one, name) for name in ("address", "email", "phone", "url")
            }
            found[positions[key]] = replace(earlier, roles=(earlier.roles + one.roles)[:_MAX_EACH], **lacking)
        else:
            positions[key] = len(found)
            found.append(one)
    return found
