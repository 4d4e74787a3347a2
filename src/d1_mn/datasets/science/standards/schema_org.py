"""A schema.org Dataset, with the conventions of science-on-schema.org."""

import re
from collections.abc import Iterator
from typing import Any

from d1_mn.datasets.details import (
    Affiliation,
    Annotation,
    Award,
    Column,
    Entity,
    Identifier,
    Party,
    Period,
    Project,
    Relation,
)
from d1_mn.datasets.links import safe_address
from d1_mn.datasets.science.findings import Findings, whole_number
from d1_mn.datasets.science.json_ld import Graph, Thing
from d1_mn.datasets.science.values.coordinates import read_box, read_corners
from d1_mn.datasets.science.values.dates import period_between, read_date, read_period
from d1_mn.datasets.science.values.limits import line
from d1_mn.datasets.science.values.parties import Kind, party, ror_of

_ROLES = ("contributor", "editor", "maintainer", "contactPoint", "publisher", "provider", "copyrightHolder")
_RELATIONS = ("citation", "isBasedOn", "isPartOf", "hasPart", "prov:wasDerivedFrom", "prov:wasRevisionOf")
_ABSOLUTE = re.compile("[a-z]+:", re.IGNORECASE)
_GRANTS = {"grant", "monetarygrant"}
_INSTANTS = ("inXSDDateTimeStamp", "inXSDDateTime", "inXSDDate", "inXSDgYearMonth", "inXSDgYear", "@value", "name")
# By the name of OWL-Time's reference system.
_AGE_UNITS = {
    "BillionsOfYearsAgo": "Ga",
    "MillionsOfYearsAgo": "Ma",
    "ThousandsOfYearsAgo": "ka",
    "BeforePresent": "BP",
    "BeforePresentCalibrated": "cal BP",
}


def read(document: Any) -> Findings | None:
    graph = Graph(document)
    return next((_read_dataset(graph, thing) for thing in graph.things if "dataset" in graph.types(thing)), None)


def _read_dataset(graph: Graph, dataset: Thing) -> Findings:
    found = Findings(
        titles=graph.literals(dataset, "name", "headline"),
        abstracts=graph.literals(dataset, "description", "abstract"),
        creators=[*_parties(graph, dataset, "creator")] or [*_parties(graph, dataset, "author")],
        parties=[one for role in _ROLES for one in _parties(graph, dataset, role, role)],
        published=graph.literals(dataset, "datePublished", "dateCreated"),
        version=graph.text(dataset, "version"),
        language=next(map(graph.name, graph.parts(dataset, "inLanguage")), ""),
        identifiers=[*_identifiers(graph, dataset)],
        periods=[_read_period(graph, one) for one in graph.parts(dataset, "temporalCoverage")],
        entities=[*_entities(graph, dataset)],
    )
    found.publishers = [one.name for key in ("publisher", "provider") for one in _parties(graph, dataset, key)]
    _add_terms(found, graph, dataset)
    _add_funding(found, graph, dataset)
    for one in graph.parts(dataset, "license"):
        if address := safe_address(graph.text(one, "url", "@id") or graph.address(one, "license")):
            found.add_license(graph.text(one, "text"), name=graph.text(one, "name"), url=address)
        else:
            found.add_license(graph.name(one, "text"))
    for key in _RELATIONS:
        found.relations += [
            Relation(key, graph.name(one, "@id", "url", "identifier")) for one in graph.parts(dataset, key)
        ]
    techniques = map(graph.name, graph.parts(dataset, "measurementTechnique", "measurementMethod"))
    found.methods += found.sections("Techniques", ["\n\n".join(techniques)])
    for place in graph.parts(dataset, "spatialCoverage"):
        _add_place(found, graph, place)
    return found


def _add_terms(found: Findings, graph: Graph, dataset: Thing) -> None:
    if isinstance(keywords := dataset.get("keywords"), str):
        found.keywords += keywords.split(",")
    for key in ("about",) if isinstance(keywords, str) else ("keywords", "about"):
        for term in graph.parts(dataset, key):
            name = graph.name(term)
            if "taxon" in graph.types(term):
                found.add_taxon(name, graph.text(term, "taxonRank"), graph.literals(term, "alternateName"))
            elif not graph.types(term) & _GRANTS and (address := safe_address(graph.text(term, "url", "@id"))):
                found.annotations.append(Annotation(value_uri=address, value_label=name or None))
            if key == "keywords":
                found.keywords.append(name)


def _add_funding(found: Findings, graph: Graph, dataset: Thing) -> None:
    def award(grant: Thing, funder: Party | None) -> Award:
        return Award(
            funder=funder.name if funder else None,
            funder_id=funder.ror or next((one.value for one in funder.other_ids), None) if funder else None,
            number=graph.address(grant, "identifier") or None,
            title=graph.text(grant, "name") or None,
            url=safe_address(graph.text(grant, "url", "sameAs", "@id")),
        )

    grants = graph.parts(dataset, "funding")
    grants += [grant for reverse in graph.parts(dataset, "@reverse") for grant in graph.parts(reverse, "fundedItem")]
    grants += [one for one in graph.parts(dataset, "about") if graph.types(one) & _GRANTS]
    grants += [one for one in graph.things if any(item is dataset for item in graph.values(one, "fundedItem"))]
    found.awards += [award(grant, next(_parties(graph, grant, "funder"), None)) for grant in grants]
    named = {one.funder for one in found.awards}
    found.awards += [award({}, funder) for funder in _parties(graph, dataset, "funder") if funder.name not in named]
    for one in graph.parts(dataset, "isPartOf", "producer", "sourceOrganization"):
        if graph.types(one) & {"project", "researchproject"}:
            found.projects.append(
                Project(title=graph.name(one) or None, abstract=found.rich(graph.text(one, "description")))
            )


def _identifiers(graph: Graph, thing: Thing) -> Iterator[Identifier]:
    for one in graph.parts(thing, "identifier"):
        yield Identifier(
            graph.name(one, "value", "url", "@id"), graph.address(one, "propertyID").rpartition("/")[2] or None
        )
    # Any other @id is only a label within the document.
    yield from (Identifier(name) for name in graph.literals(thing, "@id", "sameAs") if _ABSOLUTE.match(name))


def _parties(graph: Graph, thing: Thing, key: str, role: str = "") -> Iterator[Party]:
    for outer in graph.parts(thing, key):
        # A Role holds the party under the same key.
        for one in graph.parts(outer, key) or [outer]:
            types = graph.types(one)
            is_group = any(kind.endswith(("organization", "university", "project", "corporation")) for kind in types)
            kind: Kind | None = "person" if "person" in types else "organization" if is_group else None
            given = graph.literals(one, "givenName")
            # Several names in plain text are all the person's. Tagged with languages, they are translations.
            given = given if all(isinstance(name, str) for name in graph.values(one, "givenName")) else given[:1]
            found = party(
                graph.name(one) or graph.text(one, "legalName"),
                kind,
                given=" ".join(given),
                family=graph.text(one, "familyName"),
                roles=graph.literals(outer, "roleName") or [role],
                position=graph.text(one, "jobTitle"),
                affiliations=[_affiliation(graph, other) for other in graph.parts(one, "affiliation", "worksFor")],
                identifiers=_identifiers(graph, one),
                address=graph.text(one, "address"),
                email=graph.text(one, "email"),
                phone=graph.text(one, "telephone"),
                url=graph.text(one, "url"),
            )
            if found:
                yield found


def _affiliation(graph: Graph, organization: Thing) -> Affiliation:
    rors = (ror_of(*identifier) for identifier in _identifiers(graph, organization))
    return Affiliation(graph.name(organization), next(filter(None, rors), None))


def _add_place(found: Findings, graph: Graph, place: Thing) -> None:
    boxes = []
    for shape in [place, *graph.parts(place, "geo")]:
        boxes.append(read_box([graph.text(shape, "longitude"), graph.text(shape, "latitude")] * 2))
        boxes += map(read_corners, graph.literals(shape, "box"))
        boxes += [read_corners(points, is_path=True) for points in graph.literals(shape, "polygon", "line")]
    found.add_place(graph.name(place) or graph.text(place, "description"), *boxes)


def _read_period(graph: Graph, period: Thing) -> Period | None:
    """Read text, schema.org's own dates, or an interval or instant of OWL-Time."""
    if graph.text(period, "startDate", "endDate"):
        return period_between(graph.text(period, "startDate"), graph.text(period, "endDate"))
    period = next(iter(graph.parts(period, "hasTime")), period)
    begins = graph.parts(period, "hasBeginning", "intervalStartedBy")
    ends = graph.parts(period, "hasEnd", "intervalFinishedBy")
    if not begins and not ends:
        # Without its name, which may be a whole period in words.
        begins = ends = [{key: value for key, value in period.items() if key not in ("name", "@value")}]
    (begin, begin_age), (end, end_age) = (_read_instant(graph, each[0] if each else {}) for each in (begins, ends))
    if begin or end or begin_age or end_age:
        return Period(begin=begin, end=end, begin_age=begin_age, end_age=end_age)
    return read_period(graph.name(period), named=True)


def _read_instant(graph: Graph, instant: Thing) -> tuple[str | None, str | None]:
    """A date, or else an age."""

    def value(thing: Thing, key: str) -> str:
        return line(graph.text(thing, key) or graph.address(thing, key))

    for position in graph.parts(instant, "inTimePosition"):
        if number := value(position, "numericPosition").removesuffix(".0"):
            system = _last_word(value(position, "hasTRS"))
            return (
                None,
                f"{number} {_AGE_UNITS.get(system) or value(position, 'GeologicTimeUnitAbbreviation') or system}",
            )
        # The second is how science-on-schema.org's examples spell it.
        if name := value(position, "nominalPosition") or value(position, "NominalPosition"):
            return None, _last_word(name)
    dates = [value(instant, key) for key in _INSTANTS]
    for parts in graph.parts(instant, "inDateTime"):
        dates.append("-".join([value(parts, "year"), *(value(parts, key).lstrip("-") for key in ("month", "day"))]))
    return next(filter(None, (read_date(date.rstrip("-")) for date in dates)), None), None


def _last_word(address: str) -> str:
    return re.split(r"[#/:]", address)[-1]


def _entities(graph: Graph, dataset: Thing) -> Iterator[Entity]:
    columns = tuple(_read_variable(graph, one) for one in graph.parts(dataset, "variableMeasured"))
    files = graph.parts(dataset, "distribution")
    # Variables belong to the dataset, so only a sole file is known to hold them.
    if columns and len(files) != 1:
        yield Entity(kind="dataTable", columns=columns)
    for file in files:
        checksums = [graph.text(one, "spdx:checksumValue") for one in graph.parts(file, "spdx:checksum")]
        yield Entity(
            kind="dataTable" if columns and len(files) == 1 else "otherEntity",
            name=graph.text(file, "name") or None,
            description=graph.text(file, "description") or None,
            identifiers=tuple(one.value for one in _identifiers(graph, file) if one.value),
            addresses=tuple(graph.literals(file, "contentUrl", "url")),
            checksums=tuple(checksum.lower() for checksum in (*graph.literals(file, "sha256"), *checksums) if checksum),
            size=whole_number(graph.text(file, "contentSize").removesuffix("bytes").removesuffix("B")),
            format=graph.text(file, "encodingFormat", "fileFormat") or None,
            columns=columns if len(files) == 1 else (),
        )


def _read_variable(graph: Graph, variable: Thing) -> Column:
    concept = safe_address(graph.address(variable, "propertyID"))
    return Column(
        name=graph.name(variable),
        label=graph.text(variable, "alternateName") or None,
        definition=graph.text(variable, "description") or None,
        type=graph.address(variable, "qudt:dataType") or None,
        unit=graph.text(variable, "unitText") or graph.address(variable, "unitCode") or None,
        minimum=graph.text(variable, "minValue") or None,
        maximum=graph.text(variable, "maxValue") or None,
        annotations=(Annotation(value_uri=concept),) if concept else (),
    )
