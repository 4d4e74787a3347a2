"""DataCite's kernels 2 to 4."""

import re

from d1_mn.datasets.details import Affiliation, Annotation, Award, Box, Identifier, Party, Relation
from d1_mn.datasets.links import safe_address
from d1_mn.datasets.science.elements import box_of, each, first_text, prose, texts
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.values.coordinates import around_path, enclosing, read_corners
from d1_mn.datasets.science.values.dates import period_between, read_period
from d1_mn.datasets.science.values.parties import Kind, party, ror_of
from d1_mn.protocol.xml.syntax import Element

_SIDES = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")
_POINT = ("pointLongitude", "pointLatitude")
_KINDS: dict[str, Kind] = {"Personal": "person", "Organizational": "organization"}
_NOTES = {
    "TechnicalInfo": "Technical information",
    "SeriesInformation": "Series",
    "TableOfContents": "Contents",
    "Other": "Additional information",
}
# DataCite counts a year 0, so its -0054 is 55 BCE.
_BEFORE_YEAR_1 = re.compile(r"(?:^|(?<=/))(?:-(\d{4,9})|0000)(?!\d)", re.ASCII)


def read(root: Element) -> Findings:
    # OAI-PMH wraps the record.
    root = next(root.iterfind(".//resource[titles]"), root)

    def dates(kind: str) -> list[str]:
        written = texts(root, f"dates/date[@dateType='{kind}']")
        return [_BEFORE_YEAR_1.sub(lambda year: f"-{int(year[1] or 0) + 1:04}", date) for date in written]

    def described(kind: str) -> list[Element]:
        return root.findall(f"descriptions/description[@descriptionType='{kind}']")

    abstracts = [one for one in described("Abstract") or each(root, "descriptions/description") if prose(one)]
    found = Findings(
        titles=sorted(root.iterfind("titles/title"), key=lambda title: "titleType" in title.attrib),
        abstracts=abstracts,
        creators=[_read_party(one) for one in each(root, "creators/creator")],
        parties=[_read_party(one) for one in each(root, "contributors/contributor")],
        keywords=texts(root, "subjects/subject"),
        published=dates("Issued") + texts(root, "publicationYear"),
        publishers=texts(root, "publisher"),
        version=first_text(root, "version"),
        language=first_text(root, "language"),
        periods=[read_period(date, named=True) for date in dates("Collected") + dates("Coverage")],
        awards=[*map(_read_award, each(root, "fundingReferences/fundingReference"))],
    )
    found.periods.append(period_between(*(next(iter(dates(kind)), "") for kind in ("StartDate", "EndDate"))))
    found.awards += [Award(funder=one.name) for one in found.parties if one and "Funder" in one.roles]
    for one in each(root, "identifier", "alternateIdentifiers/alternateIdentifier"):
        found.identifiers.append(
            Identifier(prose(one), one.get("identifierType") or one.get("alternateIdentifierType"))
        )
    for one in each(root, "relatedIdentifiers/relatedIdentifier", "relatedItems/relatedItem"):
        target = first_text(one, "relatedItemIdentifier", "titles/title") if len(one) else prose(one)
        found.relations.append(Relation(one.get("relationType", "related"), target))
    for subject in each(root, "subjects/subject[@valueURI]"):
        found.annotations.append(Annotation(value_uri=subject.attrib["valueURI"], value_label=prose(subject) or None))
    for rights in each(root, "rightsList/rights", "rights"):
        if (address := rights.get("rightsURI")) or rights.get("rightsIdentifier"):
            found.add_license(name=prose(rights), url=address, identifier=rights.get("rightsIdentifier", ""))
        else:
            found.add_license(rights)
    found.methods += found.sections(None, (one for one in described("Methods") if one not in abstracts[:1]))
    for kind, title in _NOTES.items():
        found.notes += found.sections(title, (one for one in described(kind) if one not in abstracts[:1]))
    for place in each(root, "geoLocations/geoLocation"):
        _add_place(found, place)
    return found


def _add_place(found: Findings, place: Element) -> None:
    # Kernel 3 lists latitude and longitude as text.
    boxes = [box_of(box, *_SIDES) or read_corners(box.text or "") for box in each(place, "geoLocationBox")]
    boxes += [box_of(point, *_POINT * 2) or read_corners(point.text or "") for point in each(place, "geoLocationPoint")]
    boxes += map(_around_polygon, each(place, "geoLocationPolygon", "geoLocationPolygons/geoLocationPolygon"))
    found.add_place("; ".join(texts(place, "geoLocationPlace")), *boxes)


def _around_polygon(polygon: Element) -> Box | None:
    box = around_path([[first_text(point, axis) for axis in _POINT] for point in each(polygon, "polygonPoint")])
    inside = [spot for point in each(polygon, "inPolygonPoint") if (spot := box_of(point, *_POINT * 2))]
    # A point beyond the outline says that the polygon is the rest of the earth.
    return Box(-180.0, -90.0, 180.0, 90.0) if box and enclosing([box, *inside]) != box else box


def _read_party(element: Element) -> Party | None:
    name = next(each(element, "creatorName", "contributorName"), None)
    return party(
        "" if name is None else prose(name),
        None if name is None else _KINDS.get(name.get("nameType", "")),
        given=first_text(element, "givenName"),
        family=first_text(element, "familyName"),
        roles=[element.get("contributorType", "")],
        affiliations=[
            Affiliation(prose(one), ror_of(one.get("affiliationIdentifier"), one.get("affiliationIdentifierScheme")))
            for one in each(element, "affiliation")
        ],
        identifiers=[
            Identifier(prose(one), one.get("nameIdentifierScheme")) for one in each(element, "nameIdentifier")
        ],
    )


def _read_award(funding: Element) -> Award:
    return Award(
        funder=first_text(funding, "funderName") or None,
        funder_id=first_text(funding, "funderIdentifier") or None,
        number=first_text(funding, "awardNumber") or None,
        title=first_text(funding, "awardTitle") or None,
        url=next((safe_address(number.get("awardURI")) for number in each(funding, "awardNumber")), None),
    )
