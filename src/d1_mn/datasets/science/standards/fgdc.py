"""The FGDC Content Standard for Digital Geospatial Metadata, and its profiles."""

from collections.abc import Iterator

from d1_mn.datasets.details import Affiliation, Code, Column, Entity, Identifier, Party, Period, Relation
from d1_mn.datasets.links import bare_doi
from d1_mn.datasets.science.elements import box_of, each, first_text, texts
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.values.dates import period_between, read_period
from d1_mn.datasets.science.values.parties import party
from d1_mn.protocol.xml.syntax import Element

_CITATION = "idinfo/citation/citeinfo"
_CONTACTS = {"idinfo/ptcontac": "contact", "metainfo/metc": "metadataProvider", "distinfo/distrib": "distributor"}
_NOTES = {
    "idinfo/descript/purpose": "Purpose",
    "idinfo/descript/supplinf": "Additional information",
    "eainfo/overview/eaover": "Overview of the data",
    "idinfo/datacred": "Acknowledgements",
}
_METHODS = {
    "dataqual/lineage/method/methdesc": None,
    "dataqual/lineage/procstep/procdesc": None,
    "dataqual/attracc/attraccr": "Accuracy",
    "dataqual/logic": "Consistency",
    "dataqual/complete": "Completeness",
}
_RELATIONS = {f"{_CITATION}/lworkcit/citeinfo": "largerWork", "idinfo/crossref/citeinfo": "crossReference"}


def _stated(parent: Element, *paths: str) -> list[str]:
    # These fields are mandatory, so authors with nothing to say write "None" or "Unknown".
    return [text for text in texts(parent, *paths) if text.lower().rstrip(".") not in ("none", "unknown")]


def read(root: Element) -> Findings:
    found = Findings(
        titles=each(root, f"{_CITATION}/title"),
        abstracts=each(root, "idinfo/descript/abstract"),
        creators=[party(name) for name in _stated(root, f"{_CITATION}/origin")],
        keywords=_stated(root, "idinfo/keywords/theme/themekey"),
        published=texts(root, f"{_CITATION}/pubdate"),
        publishers=_stated(root, f"{_CITATION}/pubinfo/publish"),
        version=first_text(root, f"{_CITATION}/edition"),
        identifiers=[Identifier(link, "DOI") for link in texts(root, f"{_CITATION}/onlink") if bare_doi(link)],
        parties=[_read_contact(one, role) for path, role in _CONTACTS.items() for one in each(root, f"{path}/cntinfo")],
        periods=[period for time in each(root, "idinfo/timeperd/timeinfo") for period in _periods(time)],
        entities=[*map(_read_table, each(root, "eainfo/detailed"))],
    )
    for terms in _stated(root, "idinfo/useconst"):
        found.add_license(terms)
    for path, title in _NOTES.items():
        found.notes += found.sections(title, _stated(root, path))
    for path, step in _METHODS.items():
        found.methods += found.sections(step, _stated(root, path))
    for path, kind in _RELATIONS.items():
        found.relations += [Relation(kind, first_text(work, "onlink", "title")) for work in each(root, path)]
    for domain in each(root, "idinfo/spdom"):
        boxes = [box_of(one, "westbc", "southbc", "eastbc", "northbc") for one in each(domain, "bounding")]
        heights = texts(domain, "bounding/boundalt/altmin", "bounding/boundalt/altmax")[:2]
        altitude = heights and f"{' to '.join(heights)} {first_text(domain, 'bounding/boundalt/altunits')}"
        found.add_place(" ".join(_stated(domain, "descgeog")), *boxes, altitude=altitude or "")
    if not any(place.name for place in found.places):
        for name in _stated(root, "idinfo/keywords/place/placekey"):
            found.add_place(name)
    for taxon in each(root, "idinfo/taxonomy/taxoncl"):
        _add_taxon(found, taxon, None)
    return found


def _add_taxon(found: Findings, element: Element, parent: int | None) -> None:
    name, rank = first_text(element, "taxonrv"), first_text(element, "taxonrn")
    position = found.add_taxon(name, rank, texts(element, "common"), parent=parent)
    for child in each(element, "taxoncl"):
        _add_taxon(found, child, position)


def _periods(time: Element) -> Iterator[Period | None]:
    yield from map(read_period, texts(time, ".//caldate"))
    for span in each(time, ".//rngdates"):
        yield period_between(first_text(span, "begdate"), first_text(span, "enddate"))
        begin, end = first_text(span, "beggeol/*/geolest"), first_text(span, "endgeol/*/geolest")
        yield _ages(begin, end, first_text(span, "*/*/geolscal"))
    for age in each(time, ".//sngdate/geolage"):
        yield _ages(estimate := first_text(age, "geolest"), estimate, first_text(age, "geolscal"))


def _ages(begin: str, end: str, scale: str) -> Period | None:
    return Period(begin_age=begin or None, end_age=end or None, time_scale=scale or None) if begin or end else None


def _read_contact(contact: Element, role: str) -> Party | None:
    person, organization = first_text(contact, "*/cntper"), first_text(contact, "*/cntorg")
    parts = ("address", "city", "state", "postal", "country")
    return party(
        person or organization,
        "person" if person else "organization",
        roles=[role],
        position=first_text(contact, "cntpos"),
        affiliations=[Affiliation(organization)] if person else [],
        address=", ".join(_stated(contact, *(f"cntaddr/{part}" for part in parts))),
        email=first_text(contact, "cntemail"),
        phone=first_text(contact, "cntvoice"),
    )


def _read_table(table: Element) -> Entity:
    return Entity(
        kind="dataTable",
        name=first_text(table, "enttyp/enttypl") or None,
        description=first_text(table, "enttyp/enttypd") or None,
        columns=tuple(map(_read_column, each(table, "attr"))),
    )


def _read_column(attribute: Element) -> Column:
    return Column(
        name=first_text(attribute, "attrlabl"),
        label=first_text(attribute, "attalias") or None,
        definition=first_text(attribute, "attrdef", "attrdomv/udom") or None,
        type=first_text(attribute, "attrtype") or None,
        unit=first_text(attribute, "attrdomv/rdom/attrunit") or None,
        precision=first_text(attribute, "attrdomv/rdom/attrmres") or None,
        minimum=first_text(attribute, "attrdomv/rdom/rdommin") or None,
        maximum=first_text(attribute, "attrdomv/rdom/rdommax") or None,
        codes=tuple(
            Code(first_text(code, "edomv"), first_text(code, "edomvd") or None)
            for code in each(attribute, "attrdomv/edom")
        ),
    )
