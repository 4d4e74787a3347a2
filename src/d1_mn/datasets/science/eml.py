"""The Ecological Metadata Language, 2.0 to 2.2."""

from d1_mn.datasets.science.elements import first_text, sides, texts
from d1_mn.datasets.science.values import Findings
from d1_mn.protocol.xml import Element

_RESOURCES = ("dataset", "citation", "software", "protocol")
_SIDES = [f"{side}BoundingCoordinate" for side in ("west", "south", "east", "north")]


def read(root: Element) -> Findings:
    resource = next(root.iterchildren(*_RESOURCES), root)
    by_id = {element.get("id"): element for element in root.iterfind(".//*[@id]")}

    def resolved(parent: Element, name: str) -> list[Element]:
        return [by_id.get(first_text(element, "references") or None, element) for element in parent.iterfind(name)]

    found = Findings(
        titles=texts(resource, "title"),
        abstracts=texts(resource, "abstract"),
        authors=[_name(party) for party in resolved(resource, "creator")],
        keywords=texts(resource, "keywordSet/keyword"),
        published=texts(resource, "pubDate"),
        publishers=[_name(party) for party in resolved(resource, "publisher")],
        licenses=texts(resource, "licensed/url", "licensed/licenseName", "intellectualRights"),
    )
    for coverage in resolved(resource, "coverage"):
        for place in resolved(coverage, "geographicCoverage"):
            found.places += texts(place, "geographicDescription")
            found.boxes += sides(place, "boundingCoordinates", *_SIDES)
        for period in resolved(coverage, "temporalCoverage"):
            found.begins += texts(period, "rangeOfDates/beginDate/calendarDate", "singleDateTime/calendarDate")
            found.ends += texts(period, "rangeOfDates/endDate/calendarDate", "singleDateTime/calendarDate")
    return found


def _name(party: Element) -> str:
    for person in party.iterfind("individualName"):
        if names := texts(person, "givenName", "surName"):
            return " ".join(names)
    return first_text(party, "organizationName", "positionName")
