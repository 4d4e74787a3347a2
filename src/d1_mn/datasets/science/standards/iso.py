"""ISO 19115, as ISO 19139 and ISO 19115-3 encode it."""

from collections.abc import Iterator
from functools import cache

from d1_mn.datasets.details import Annotation, Award, Code, Column, Entity, Identifier, Party, Period, Project, Relation
from d1_mn.datasets.science.elements import box_of, each, first_text, outermost, prose, texts
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.standards.iso_parties import LINK, LINK_TITLE, code_of, link_of, parties_in, spelled_alike
from d1_mn.datasets.science.values.coordinates import read_corners
from d1_mn.datasets.science.values.dates import period_between
from d1_mn.datasets.science.values.parties import merged, party
from d1_mn.protocol.xml.syntax import Element

_AUTHORS = {"author", "originator", "principalinvestigator", "coauthor"}
_NOT_AUTHORS = {"publisher", "distributor", "funder", "sponsor", "user"}
_SIDES = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")
_NOTES = {"purpose": "Purpose", "supplementalInformation": "Additional information", "credit": "Acknowledgements"}
_METHODS = {
    "statement": "Lineage",
    "processStep/*/description": None,
    "source/*/description": "Data source",
}


def read(root: Element) -> Findings:
    # A series or a catalogue's reply wraps the record.
    record = next((one for about in root.iter("identificationInfo") if (one := about.getparent()) is not None), root)
    abouts = record.findall("identificationInfo/*")
    # Those of services repeat the dataset's facts, and name the services' operators.
    abouts = [about for about in abouts if "Service" not in str(about.tag)] or abouts
    citations = [citation for about in abouts for citation in each(about, "citation/*")]
    dates = [(spelled_alike(code_of(date, "dateType")), first_text(date, "date")) for date in _all(citations, "date/*")]
    found = Findings(
        titles=_all(citations, "title"),
        abstracts=_all(abouts, "abstract"),
        published=[date for wanted in ("publication", "creation", "revision") for kind, date in dates if kind == wanted]
        + texts(record, "dateStamp", "dateInfo/*/date"),
        version=next(map(prose, _all(citations, "edition")), ""),
        language=next((code_of(about, "language") for about in abouts), ""),
    )
    _add_parties(found, record, abouts, citations)
    for one in [*_all(citations, "identifier/*"), *each(record, "metadataIdentifier/*")]:
        scheme = first_text(one, "codeSpace", "authority/*/title") or None
        found.identifiers += [Identifier(first_text(one, "code"), scheme), Identifier(link_of(one, "code"), scheme)]
    found.identifiers += map(Identifier, texts(record, "dataSetURI", "fileIdentifier"))
    for about in abouts:
        _add_identification(found, about)
    for lineage in each(record, "dataQualityInfo/*/lineage/*", "resourceLineage/*"):
        for path, title in _METHODS.items():
            found.methods += found.sections(title, each(lineage, path))
    instruments = texts(record, "acquisitionInformation/*/instrument/*/identifier/*/code")
    found.methods += found.sections("Instruments", ["\n\n".join(instruments)])
    found.entities += _entities(record)
    return found


def _all(parents: list[Element], path: str) -> list[Element]:
    return [element for parent in parents for element in each(parent, path)]


def _add_parties(found: Findings, record: Element, abouts: list[Element], citations: list[Element]) -> None:
    by_id = {f"#{element.get('id')}": element for element in record.iterfind(".//*[@id]")}
    read_once = cache(lambda responsible: list(filter(None, parties_in(responsible))))

    def parties(holders: list[Element]) -> list[Party]:
        # A holder may link to a party elsewhere, or give just its name as the link's title.
        held = dict.fromkeys(one[0] if len(one) else by_id.get(one.get(LINK, ""), one) for one in holders)
        named = (read_once(one) if len(one) else [party(one.get(LINK_TITLE, ""))] for one in held)
        return [one for group in named for one in group if one]

    def having(group: list[Party], roles: set[str], wanted: bool = True) -> list[Party]:
        return [one for one in group if roles.isdisjoint(map(spelled_alike, one.roles)) != wanted]

    cited, contacts = parties(_all(citations, "citedResponsibleParty")), parties(_all(abouts, "pointOfContact"))
    others = parties([*each(record, "contact", "distributionInfo/*/distributor/*/distributorContact")])
    # Many records name no author, and a citation needs one: the nearest to it is taken.
    creators = (
        having(cited, _AUTHORS)
        or having(contacts, _AUTHORS)
        or having(cited, {"owner"})
        or having(cited, _NOT_AUTHORS, False)
        or having(contacts, _NOT_AUTHORS, False)
        or having(others, _AUTHORS)
        or (cited + contacts + others)[:1]
    )
    # Outside the citation, the same party is often given again for each part of the record.
    is_cited = bool(creators) and creators[0] in cited
    found.creators += merged(creators if is_cited else dict.fromkeys(creators))
    credited = set(creators)
    found.parties += merged(one for one in dict.fromkeys(cited + contacts + others) if one not in credited)
    found.publishers = [one.name for one in having(cited + contacts + others, {"publisher"})]
    found.awards += [
        Award(funder=one.name, funder_id=one.ror) for one in having(cited + contacts, {"funder", "sponsor"})
    ]


def _add_identification(found: Findings, about: Element) -> None:
    for group in each(about, "descriptiveKeywords/*"):
        kind = spelled_alike(code_of(group, "type"))
        for keyword in each(group, "keyword"):
            found.keywords.append(word := prose(keyword))
            if address := link_of(keyword, "."):
                found.annotations.append(Annotation(value_uri=address, value_label=word or None))
            if kind == "taxon":
                found.add_taxon(word)
            elif kind == "project" and word:
                found.projects.append(Project(title=word))
    found.keywords += texts(about, "topicCategory")
    for path, title in _NOTES.items():
        found.notes += found.sections(title, each(about, path))
    for terms in each(about, "resourceConstraints/*/otherConstraints", "resourceConstraints/*/useLimitation"):
        if address := link_of(terms, "."):
            found.add_license(name=prose(terms), url=address)
        elif prose(terms).lower().rstrip(".") != "none":
            found.add_license(terms)
    for other in each(about, "aggregationInfo/*", "associatedResource/*"):
        paths = ("aggregateDataSetIdentifier/*/code", "*/*/identifier/*/code", "*/*/title")
        if spelled_alike(code_of(other, "initiativeType")) in ("project", "program") and (
            name := first_text(other, paths[2])
        ):
            found.projects.append(Project(title=name))
        else:
            found.relations.append(Relation(code_of(other, "associationType") or "related", first_text(other, *paths)))
    for extent in each(about, "extent/*"):
        _add_extent(found, extent)
    for taxon in each(about, "taxonomy/*/taxonCl/*"):
        _add_taxon(found, taxon, None)


def _add_taxon(found: Findings, element: Element, parent: int | None) -> None:
    name, rank = first_text(element, "taxonrv"), first_text(element, "taxonrn")
    position = found.add_taxon(name, rank, texts(element, "common"), parent=parent)
    for child in each(element, "taxonCl/*"):
        _add_taxon(found, child, position)


def _add_extent(found: Findings, extent: Element) -> None:
    boxes = [box_of(box, *_SIDES) for box in outermost(extent.iter("EX_GeographicBoundingBox"))]
    # Without a coordinate system the order of the axes is unknown, so only EPSG's 4326 is read.
    for shape in each(extent, "geographicElement/EX_BoundingPolygon/polygon/*") if not any(boxes) else ():
        if shape.get("srsName", "").endswith("4326"):
            boxes.append(read_corners(" ".join(texts(shape, ".//pos", ".//posList")), is_path=True))
    heights = dict.fromkeys(texts(extent, "verticalElement/*/minimumValue", "verticalElement/*/maximumValue")[:2])
    found.add_place(first_text(extent, "description"), *boxes, altitude=" to ".join(heights))
    for name in texts(extent, "geographicElement/*/geographicIdentifier/*/code"):
        found.add_place(name)
    for time in each(extent, "temporalElement/*/extent/*"):
        found.periods.append(_read_period(time))


def _read_period(time: Element) -> Period | None:
    def position(*paths: str) -> str:
        for element in each(time, *paths):
            # A frame other than the calendar counts years before now, or the like.
            frame = element.get("frame", "").rpartition("#")[2].rpartition("/")[2]
            text = prose(element)
            is_other = text and frame and not any(name in frame.lower() for name in ("8601", "gregorian", "utc"))
            return f"{text} ({frame})" if is_other and "-" not in text[1:] else text
        return ""

    begin = position("beginPosition", "begin/*/timePosition", "timePosition")
    end = position("endPosition", "end/*/timePosition", "timePosition")
    if begin.endswith(")") or end.endswith(")"):
        return Period(begin_age=begin or None, end_age=end or None)
    return period_between(begin, end, named=True)


def _entities(record: Element) -> Iterator[Entity]:
    for content in each(record, "contentInfo/*"):
        if columns := tuple(map(_read_band, each(content, "dimension/*", "attributeGroup/*/attribute/*"))):
            yield Entity(name=first_text(content, "attributeDescription") or None, columns=columns)
    for kind in outermost(record.iter("FC_FeatureType")):
        yield Entity(
            kind="dataTable",
            name=first_text(kind, "typeName") or None,
            description=first_text(kind, "definition") or None,
            columns=tuple(map(_read_attribute, each(kind, "carrierOfCharacteristics/*"))),
        )
    paths = ("transferOptions/*/onLine/*", "distributor/*/distributorTransferOptions/*/onLine/*")
    for online in each(record, *(f"distributionInfo/*/{path}" for path in paths)):
        is_download = "download" in f"{code_of(online, 'function')} {first_text(online, 'protocol')}".lower()
        if is_download and (address := first_text(online, "linkage")):
            name, description = first_text(online, "name"), first_text(online, "description")
            yield Entity(name=name or None, description=description or None, addresses=(address,))


def _read_band(band: Element) -> Column:
    units = (prose(one) or one.get(LINK_TITLE) or one.get(LINK, "").rpartition("#")[2] for one in each(band, "units"))
    return Column(
        name=first_text(band, "sequenceIdentifier/*/aName", "name/*/code"),
        definition=first_text(band, "descriptor", "description") or None,
        type=first_text(band, "sequenceIdentifier/*/attributeType") or None,
        unit=first_text(band, "units/*/name", "units/*/identifier") or next(units, None) or None,
        minimum=first_text(band, "minValue") or None,
        maximum=first_text(band, "maxValue") or None,
    )


def _read_attribute(attribute: Element) -> Column:
    return Column(
        name=first_text(attribute, "memberName"),
        definition=first_text(attribute, "definition") or None,
        type=first_text(attribute, "valueType") or None,
        unit=first_text(attribute, "valueMeasurementUnit/*/name", "valueMeasurementUnit/*/identifier") or None,
        codes=tuple(
            Code(first_text(value, "code", "label"), first_text(value, "definition", "label") or None)
            for value in each(attribute, "listedValue/*")
        ),
    )
