"""The Ecological Metadata Language, 2.0 to 2.2."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from d1_mn.datasets.details import Affiliation, Annotation, Award, Identifier, Party, Period, Project, Relation, Section
from d1_mn.datasets.links import safe_address
from d1_mn.datasets.science.elements import box_of, each, first_text, prose, texts
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.standards.eml_entities import ENTITIES, EntityReader
from d1_mn.datasets.science.standards.eml_references import References
from d1_mn.datasets.science.values.dates import period_between
from d1_mn.datasets.science.values.limits import line
from d1_mn.datasets.science.values.parties import party
from d1_mn.protocol.xml.syntax import Element

_RESOURCES = ("dataset", "citation", "software", "protocol")
_SIDES = [f"{side}BoundingCoordinate" for side in ("west", "south", "east", "north")]
_NOTES = {
    "purpose": "Purpose",
    "introduction": "Introduction",
    "gettingStarted": "Getting started",
    "additionalInfo": "Additional information",
    "maintenance/description": "Maintenance",
    "acknowledgements": "Acknowledgements",
}
_SAMPLING = {"sampling/studyExtent/description": "Study extent", "sampling/samplingDescription": "Sampling"}
_CITATIONS = ("referencePublication", "usageCitation", "literatureCited/citation")


def read(root: Element) -> Findings:
    return _Reader(root).read()


class _Reader:
    def __init__(self, root: Element) -> None:
        self._root = root
        self._references = References(root)
        self._resolved = self._references.resolved
        self._address = cache(lambda address: line(", ".join(texts(address, "*"))))
        self._party = cache(
            lambda element: _read_party(element, next(map(self._address, self._resolved("address", element)), ""))
        )
        self._found = Findings()
        # Coverage, projects and citations are read once, wherever else they are referred to.
        self._seen: set[Element] = set()
        self._annotations = self._annotations_by_subject()

    def read(self) -> Findings:
        root, found = self._root, self._found
        resource = self._references.target(next(root.iterchildren(*_RESOURCES), root))
        found.titles, found.abstracts = each(resource, "title"), each(resource, "abstract")
        found.keywords = texts(resource, "keywordSet/keyword")
        found.published = texts(resource, "pubDate")
        found.language = first_text(resource, "language")
        found.version = first_text(resource, "version")
        found.identifiers = [Identifier(root.get("packageId", ""), root.get("system"))]
        found.identifiers += [
            Identifier(prose(one), one.get("system")) for one in each(resource, "alternateIdentifier")
        ]
        # The second is the beta versions' name.
        creators = self._resolved("creator", resource) or self._resolved("originator", resource)
        found.creators = [self._party(one) for one in creators]
        found.publishers = [one.name for one in self._parties(resource, "publisher")]
        for role in ("contact", "associatedParty", "metadataProvider", "publisher"):
            found.parties += self._parties(resource, role)
        for one in each(resource, "licensed"):
            name, url, identifier = (first_text(one, part) for part in ("licenseName", "url", "identifier"))
            found.add_license(name=name, url=url, identifier=identifier)
        for terms in each(resource, "intellectualRights"):
            found.add_license(terms)
        for path, title in _NOTES.items():
            found.notes += found.sections(title, each(resource, path))
        for path in _CITATIONS:
            for cited in self._unseen(path, resource):
                found.relations.append(
                    Relation(path.partition("/")[0], first_text(cited, "alternateIdentifier", "title"))
                )
        self._add_coverage(resource, None)
        found.methods += self._methods(resource, "Sampling")
        for project in self._unseen("project", resource):
            self._add_project(project)
        self._add_entities(resource)
        found.annotations += self._annotations.pop(resource, []) + self._annotations.pop(root, [])
        for subject, annotations in self._annotations.items():
            found.annotations += [replace(one, subject=subject.get("id")) for one in annotations]
        for taxon in root.iterfind(".//taxonomicCoverage/taxonomicClassification"):
            self._add_taxon(taxon, None)
        return found

    def _unseen(self, path: str, *parents: Element) -> list[Element]:
        elements = [element for element in self._resolved(path, *parents) if element not in self._seen]
        self._seen.update(elements)
        return elements

    def _parties(self, parent: Element, name: str) -> Iterator[Party]:
        for element in each(parent, name):
            if one := self._party(self._references.target(element)):
                # A role stands beside a reference, not in its target.
                yield replace(one, roles=tuple(map(line, texts(element, "role"))) or (name,))

    def _annotations_by_subject(self) -> dict[Element, list[Annotation]]:
        by_subject = defaultdict[Element, list[Annotation]](list)
        described = cache(lambda additional: self._references.named(first_text(additional, "describes")))
        for element in self._root.iter("annotation"):
            subject = element.getparent()
            if name := element.get("references"):
                subject = self._references.named(name)
            elif (additional := next(element.iterancestors("additionalMetadata"), None)) is not None:
                subject = described(additional)
            relation, value = element.find("propertyURI"), element.find("valueURI")
            if subject is not None and relation is not None and value is not None and not len(value) + len(relation):
                by_subject[subject].append(
                    Annotation(
                        property_uri=prose(relation),
                        property_label=relation.get("label"),
                        value_uri=prose(value),
                        value_label=value.get("label"),
                    )
                )
        return by_subject

    def _add_entities(self, resource: Element) -> None:
        reader = EntityReader(self._references, lambda element: tuple(self._annotations.pop(element, ())))
        for element in dict.fromkeys(map(self._references.target, resource.iterchildren(*ENTITIES))):
            entity = reader.read(element)
            part = line(entity.name) or entity.kind
            self._found.entities.append(replace(entity, methods=tuple(self._methods(element, part))))
            self._add_coverage(element, part)

    def _add_coverage(self, parent: Element, part: str | None) -> None:
        coverages = self._unseen("coverage", parent)
        for place in self._unseen("geographicCoverage", *coverages):
            self._add_place(place, part)
        for period in self._unseen("temporalCoverage", *coverages):
            self._found.periods += [_read_period(one, one, part) for one in each(period, "singleDateTime")]
            for span in each(period, "rangeOfDates"):
                self._found.periods.append(_read_period(span.find("beginDate"), span.find("endDate"), part))

    def _add_place(self, place: Element, part: str | None) -> None:
        bounds = place.find("boundingCoordinates")
        heights = [first_text(place, f"*/boundingAltitudes/altitude{name}") for name in ("Minimum", "Maximum", "Units")]
        self._found.add_place(
            first_text(place, "geographicDescription"),
            None if bounds is None else box_of(bounds, *_SIDES),
            altitude=f"{' to '.join(dict.fromkeys(filter(None, heights[:2])))} {heights[2]}"
            if any(heights[:2])
            else "",
            part=part,
        )

    def _add_taxon(self, element: Element, parent: int | None) -> None:
        position = self._found.add_taxon(
            first_text(element, "taxonRankValue"),
            first_text(element, "taxonRankName"),
            texts(element, "commonName"),
            [Identifier(prose(one), one.get("provider")) for one in each(element, "taxonId")],
            parent,
        )
        for child in each(element, "taxonomicClassification"):
            self._add_taxon(child, position)

    def _methods(self, parent: Element, part: str) -> Iterator[Section]:
        # EML 2.0 calls an entity's "method".
        for methods in each(parent, "methods", "method"):
            for step in each(methods, "methodStep"):
                yield from self._step(step, None)
            for path, title in _SAMPLING.items():
                yield from self._found.sections(title, each(methods, path))
            for step in each(methods, "qualityControl"):
                yield from self._step(step, "Quality control")
            for extent in each(methods, "sampling/studyExtent"):
                self._add_coverage(extent, part)
            for place in self._unseen("sampling/spatialSamplingUnits/coverage", methods):
                self._add_place(place, part)

    def _step(self, step: Element, title: str | None) -> Iterator[Section]:
        found = self._found
        yield from found.sections(title, each(step, "description"))
        yield from found.sections("Instruments", ["\n\n".join(texts(step, "instrumentation"))])
        for name in ("protocol", "software", "citation", "dataSource"):
            for work in self._unseen(name, step):
                words = texts(work, "title", "version", "distribution/online/url")
                yield from found.sections("Data source" if name == "dataSource" else name.title(), [", ".join(words)])
        for inner in each(step, "subStep"):
            yield from self._step(inner, title)

    def _add_project(self, first: Element) -> None:
        found, projects = self._found, [first]
        for project in projects:
            title = first_text(project, "title")
            found.projects.append(
                Project(
                    title=title or None,
                    abstract=found.rich(project.find("abstract")),
                    personnel=tuple(self._parties(project, "personnel")),
                    funding=found.rich(project.find("funding")),
                )
            )
            found.awards += map(_read_award, each(project, "award"))
            found.methods += found.sections("Study design", each(project, "designDescription/description"))
            for area in each(project, "studyAreaDescription"):
                self._add_coverage(area, line(title) or "Project")
            projects += self._unseen("relatedProject", project)


def _read_award(award: Element) -> Award:
    return Award(
        funder=first_text(award, "funderName") or None,
        funder_id=first_text(award, "funderIdentifier") or None,
        number=first_text(award, "awardNumber") or None,
        title=first_text(award, "title") or None,
        url=safe_address(first_text(award, "awardUrl")),
    )


def _read_period(begin: Element | None, end: Element | None, part: str | None) -> Period | None:
    def ends(path: str) -> list[str]:
        return ["" if moment is None else first_text(moment, path) for moment in (begin, end)]

    period = period_between(*ends("calendarDate"))
    ages, scales = ends("alternativeTimeScale/timeScaleAgeEstimate"), ends("alternativeTimeScale/timeScaleName")
    if any(ages):
        # A bare number means nothing without its scale, which is then a unit such as "years BP".
        first, last = (
            line(f"{age} {scale}" if age[-1:].isdigit() else age) for age, scale in zip(ages, scales, strict=True)
        )
        period = replace(
            period or Period(), begin_age=first or None, end_age=last or None, time_scale=scales[0] or scales[1] or None
        )
    return period and replace(period, part=part)


def _read_party(element: Element, address: str) -> Party | None:
    person = next((one for one in each(element, "individualName") if first_text(one, "surName", "givenName")), None)
    organizations, position = texts(element, "organizationName"), first_text(element, "positionName")
    is_organization = person is None and bool(organizations)
    return party(
        "" if person is not None else organizations[0] if organizations else position,
        "person" if person is not None else "organization" if organizations else "position",
        given="" if person is None else " ".join(texts(person, "givenName")),
        family="" if person is None else first_text(person, "surName"),
        position=position if person is not None or organizations else "",
        affiliations=map(Affiliation, organizations[is_organization:]),
        identifiers=[Identifier(prose(one), one.get("directory")) for one in each(element, "userId")],
        address=address,
        email=first_text(element, "electronicMailAddress"),
        phone=first_text(element, "phone"),
        url=first_text(element, "onlineUrl"),
    )
