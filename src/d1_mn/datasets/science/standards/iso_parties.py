"""ISO 19115's responsible parties, and the codes and links that all its parts use."""

import re
from collections.abc import Iterator

from d1_mn.datasets.details import Affiliation, Identifier, Party
from d1_mn.datasets.science.elements import each, first_text, texts
from d1_mn.datasets.science.values.limits import line
from d1_mn.datasets.science.values.parties import party, ror_of
from d1_mn.protocol.xml.syntax import Element

LINK = "{http://www.w3.org/1999/xlink}href"
LINK_TITLE = "{http://www.w3.org/1999/xlink}title"


def code_of(parent: Element, name: str) -> str:
    """The value of a code list, which may be written as a URI that ends in `#CI_RoleCode_author` or `/author`."""
    code = parent.find(f"{name}/*")
    if code is None:
        return ""
    value = line(code.get("codeListValue")) or line(code.text) or line(code.get("codeList", "").partition("#")[2])
    value = re.sub(r"^.*[#/:]|[A-Z]{2}_[A-Za-z]+Code_?", "", value.rstrip("/"))
    return line(code.text) if value.isdecimal() or not value else value


def spelled_alike(code: str) -> str:
    return re.sub(r"[\W_]", "", code).lower()


def link_of(parent: Element, path: str) -> str:
    return next((anchor.get(LINK, "").strip() for anchor in each(parent, f"{path}/Anchor")), "")


def parties_in(responsible: Element) -> Iterator[Party | None]:
    """Read ISO 19139's CI_ResponsibleParty, or ISO 19115-3's CI_Responsibility, which may name several."""
    role = code_of(responsible, "role")
    if responsible.find("party") is None:
        organization = Affiliation(
            first_text(responsible, "organisationName"), ror_of(link_of(responsible, "organisationName"))
        )
        yield _party(responsible, "individualName", organization, role)
    for one in each(responsible, "party/*"):
        if one.tag == "CI_Individual":
            yield _party(one, "name", Affiliation(""), role)
            continue
        links = [link_of(one, "name"), *texts(one, "partyIdentifier/*/code")]
        organization = Affiliation(line(first_text(one, "name")), next(filter(None, map(ror_of, links)), None))
        people = [person for person in each(one, "individual/*") if first_text(person, "name")]
        for person in people:
            yield _party(person, "name", organization, role)
        if not people:
            yield _party(one, "individualName", organization, role)


def _party(element: Element, name_path: str, organization: Affiliation, role: str) -> Party | None:
    person, position = first_text(element, name_path), first_text(element, "positionName")
    # Forms that demand a person get the organisation's name twice.
    person = "" if person == organization.name else person
    identifiers = [Identifier(link_of(element, name_path) if person else organization.ror or "")]
    identifiers += [
        Identifier(first_text(one, "code"), first_text(one, "codeSpace")) for one in each(element, "partyIdentifier/*")
    ]
    parts = ("deliveryPoint", "city", "administrativeArea", "postalCode", "country")
    return party(
        person or organization.name or position,
        "person" if person else "organization" if organization.name else "position",
        roles=[role],
        position=position if person or organization.name else "",
        affiliations=[organization] if person else [],
        identifiers=identifiers,
        address=", ".join(texts(element, *(f"contactInfo/*/address/*/{part}" for part in parts))),
        email=first_text(element, "contactInfo/*/address/*/electronicMailAddress"),
        phone=first_text(element, "contactInfo/*/phone/*/voice", "contactInfo/*/phone/*/number"),
        url=first_text(element, "contactInfo/*/onlineResource/*/linkage"),
    )
