"""The Ecological Metadata Language, 2.0 to 2.2."""

from d1_mn.datasets.science.elements import first_text, sides, texts
from d1_mn.datasets.science.values import Findings
from d1_mn.protocol.xml.syntax import Element

_RESOURCES = ("dataset", "citation", "software", "protocol")
_SIDES = [f"{side}BoundingCoordinate" for side in ("west", "south", "east", "north")]


def read(root: Element) -> Findings:
    resource = next(root.iterchildren(*_RESOURCES), root)
    by_id = {element.get("id"): element for element in root.iterfind(".//*[@id]")}

    def resolved(path: str, *parents: Element) -> list[Element]:
        """The elements at `path` under `parents`, with each reference replaced by its target.

        Each is returned once, or references to references would multiply a small document many times over.
        """
        written = (element for parent in parents for element in parent.iterfind(path))
        return list(dict.fromkeys(by_id.get(first_text(each, "references") or None, each) for each in written))

    found = Findings(
        titles=texts(resource, "title"),
        abstracts=texts(resource, "abstract"),
        authors=[_name(party) for party in resolved("creator", resource)],
        keywords=texts(resource, "keywordSet/keyword"),
        published=texts(resource, "pubDate"),
        publishers=[_name(party) for party in resolved("publisher", resource)],
        licenses=texts(resource, "licensed/url", "licensed/licenseName", "intellectualRights"),
    )
    coverages = resolved("coverage", resource)
    for place in resolved("geographicCoverage", *coverages):
        found.places += texts(place, "geographicDescription")
        found.boxes += sides(place, "boundingCoordinates", *_SIDES)
    for period in resolved("temporalCoverage", *coverages):
        found.begins += texts(period, "rangeOfDates/beginDate/calendarDate", "singleDateTime/calendarDate")
        found.ends += texts(period, "rangeOfDates/endDate/calendarDate", "singleDateTime/calendarDate")
    return found


def _name(party: Element) -> str:
    for person in party.iterfind("individualName"):
        if names := texts(person, "givenName", "surName"):
            return " ".join(names)
    return first_text(party, "organizationName", "positionName")
