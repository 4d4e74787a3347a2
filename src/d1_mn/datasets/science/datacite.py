"""DataCite's kernels 3 and 4."""

from d1_mn.datasets.science.elements import prose, sides, texts
from d1_mn.datasets.science.values import Findings
from d1_mn.protocol.xml.syntax import Element

_PLACE = "geoLocations/geoLocation"
_SIDES = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")


def read(root: Element) -> Findings:
    def dates(kind: str) -> list[str]:
        return texts(root, f"dates/date[@dateType='{kind}']")

    titles = sorted(root.iterfind("titles/title"), key=lambda title: "titleType" in title.attrib)
    found = Findings(
        titles=[prose(title) for title in titles],
        abstracts=texts(root, "descriptions/description[@descriptionType='Abstract']", "descriptions/description"),
        authors=texts(root, "creators/creator/creatorName"),
        keywords=texts(root, "subjects/subject"),
        published=dates("Issued") + texts(root, "publicationYear"),
        publishers=texts(root, "publisher"),
        licenses=[rights.get("rightsURI") or prose(rights) for rights in root.iterfind("rightsList/rights")],
        places=texts(root, f"{_PLACE}/geoLocationPlace"),
    )
    found.add_periods(dates("Collected") + dates("Coverage"))
    found.boxes += sides(root, f"{_PLACE}/geoLocationBox", *_SIDES)
    for path in ("geoLocationPoint", "geoLocationPolygon/polygonPoint"):
        found.boxes += [point * 2 for point in sides(root, f"{_PLACE}/{path}", "pointLongitude", "pointLatitude")]
    for path in ("geoLocationBox", "geoLocationPoint"):
        for element in root.iterfind(f"{_PLACE}/{path}"):
            # Kernel 3 lists latitude and longitude as text.
            found.add_corners(element.text or "")
    return found
