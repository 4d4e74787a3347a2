"""ISO 19115, as ISO 19139 and ISO 19115-3 encode it."""

from d1_mn.datasets.science.elements import first_text, sides, texts
from d1_mn.datasets.science.values import Findings
from d1_mn.protocol.xml.syntax import Element

_ABOUT = ".//identificationInfo/*"
_CITATION = f"{_ABOUT}/citation/*"
_AUTHOR_ROLES = ("author", "originator", "principalinvestigator", "coauthor")
_SIDES = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")
_LINK = "{http://www.w3.org/1999/xlink}href"


def read(root: Element) -> Findings:
    cited = root.findall(f"{_CITATION}/citedResponsibleParty/*")
    contacts = root.findall(f"{_ABOUT}/pointOfContact/*")
    dates = [(_code(date, "dateType"), first_text(date, "date")) for date in root.iterfind(f"{_CITATION}/date/*")]
    constraints, extent = f"{_ABOUT}/resourceConstraints/*", f"{_ABOUT}/extent/*"
    instants = f"{extent}//extent/TimeInstant/timePosition"
    return Findings(
        titles=texts(root, f"{_CITATION}/title"),
        abstracts=texts(root, f"{_ABOUT}/abstract"),
        authors=_named(cited, *_AUTHOR_ROLES) or _named(contacts, *_AUTHOR_ROLES) or _named(cited, "owner"),
        keywords=texts(root, f"{_ABOUT}/descriptiveKeywords/*/keyword", f"{_ABOUT}/topicCategory"),
        published=[date for wanted in ("publication", "creation", "revision") for kind, date in dates if kind == wanted]
        + texts(root, "dateStamp"),
        publishers=_named(cited + contacts, "publisher"),
        licenses=[anchor.get(_LINK, "") for anchor in root.iterfind(f"{constraints}/otherConstraints/Anchor")]
        + texts(root, f"{constraints}/otherConstraints", f"{constraints}/useLimitation"),
        begins=texts(root, f"{extent}//beginPosition", f"{extent}//begin//timePosition", instants),
        ends=texts(root, f"{extent}//endPosition", f"{extent}//end//timePosition", instants),
        places=texts(root, f"{extent}/description", f"{extent}//geographicIdentifier/*/code"),
        boxes=[*sides(root, f"{extent}//EX_GeographicBoundingBox", *_SIDES)],
    )


def _code(parent: Element, name: str) -> str:
    code = parent.find(f"{name}/*")
    return "" if code is None else (code.get("codeListValue") or code.text or "").strip().lower()


def _named(parties: list[Element], *roles: str) -> list[str]:
    paths = ("individualName", ".//CI_Individual/name", "organisationName", "party/*/name", "positionName")
    return [first_text(party, *paths) for party in parties if _code(party, "role") in roles]
