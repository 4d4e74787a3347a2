"""Dublin Core, simple or qualified, in any wrapper: OAI's, DataONE's, Dryad's or RDF."""

import re
from collections import defaultdict

from lxml import etree

from d1_mn.datasets.details import Identifier, Relation
from d1_mn.datasets.science.elements import outermost, prose
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.values.coordinates import read_box
from d1_mn.datasets.science.values.dates import period_between, read_period
from d1_mn.datasets.science.values.parties import party
from d1_mn.protocol.xml.syntax import Element

_SETTING = re.compile(r"\b(\w{1,20})\s*=\s*([^;]*)")
# What is left of a period without its numbers. Any other word makes `coverage` a place, such as "Site 1267".
_OF_TIME = re.compile(
    r"[\W\d]|(?<=\d)(?:st|nd|rd|th|[TZ])|\b(?:from|to|until|through|since|between|and|present|"
    r"ongoing|ca?|circa|cal|years?|ago|yrs?|"
    r"jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec|(?:janu|febru)ary|march|april|june|july|august|october|"
    r"(?:sept|nov|dec)ember)\b|(?<![a-z])(?:b\.?c\.?e?|a\.?d|c\.?e|b\.?p|[kmg]a)\b",
    re.IGNORECASE,
)
_RESOURCE = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}resource"
_RELATIONS = ("relation", "source", "references", "isReferencedBy", "isPartOf", "hasPart", "isVersionOf", "replaces")


def drop_restated_creators(root: Element) -> None:
    """Blank each creator that an earlier list gives too, as qualified Dublin Core repeats the simple.

    Namesakes within one list stay. The lists may differ only in their namespaces, so these must not have been dropped.
    """
    lists: dict[str, tuple[object, ...]] = {}
    for creator in root.iter("{http://purl.org/dc/elements/1.1/}creator", "{http://purl.org/dc/terms/}creator"):
        own = (creator.getparent(), creator.tag)
        if lists.setdefault((creator.text or "").strip(), own) != own:
            creator.text = None


def read(root: Element) -> Findings:
    by_name = defaultdict[object, list[Element]](list)
    for element in root.iterdescendants(etree.Element):
        by_name[element.tag].append(element)

    def elements(*names: str) -> list[Element]:
        # RDF wraps a list of values in a container.
        found = (element for name in names for element in outermost(by_name[name]))
        return [item for element in found for item in element.findall("*/li") or [element]]

    def terms(*names: str) -> list[str]:
        return [text for element in elements(*names) if (text := prose(element) or element.get(_RESOURCE, ""))]

    found = Findings(
        # The others are METS's, Darwin Core's and ArcGIS's.
        titles=[root.get("LABEL"), *elements("title", "datasetName", "resTitle")],
        abstracts=elements("abstract", "description", "idAbs"),
        creators=[party(name) for name in terms("creator")],
        parties=[party(name, roles=[role]) for role in ("contributor", "rightsHolder") for name in terms(role)],
        keywords=terms("subject"),
        published=terms("issued", "available", "date", "created", "dateSubmitted"),
        publishers=terms("publisher"),
        language=next(iter(terms("language")), ""),
        identifiers=[*map(Identifier, terms("identifier"))],
        relations=[Relation(kind, target) for kind in _RELATIONS for target in terms(kind)],
    )
    for text in terms("license", "rights"):
        found.add_license(text)
    found.methods += found.sections("Provenance", terms("provenance"))
    # Dryad borrows this from Darwin Core.
    for name in terms("scientificName"):
        found.add_taxon(name)
    for name in ("spatial", "temporal", "coverage"):
        for text in terms(name):
            _add_coverage(found, text, name)
    return found


def _add_coverage(found: Findings, text: str, term: str) -> None:
    """Add a coverage value to `found` as a period, a box or a place name.

    The value is free text, or a `name=value;` list of DCMI's Box, Point or Period.
    """
    settings = {name.lower(): value for name, value in _SETTING.findall(text)}
    if "start" in settings or "end" in settings:
        found.periods.append(period_between(settings.get("start", ""), settings.get("end", ""), named=True))
    elif "northlimit" in settings or "north" in settings:
        limits = [settings.get(f"{side}limit", "") for side in ("west", "south", "east", "north")]
        point = [settings.get("east", ""), settings.get("north", "")]
        found.add_place(settings.get("name", ""), read_box(limits if any(limits) else point * 2))
    elif term == "temporal":
        found.periods.append(read_period(settings.get("name", text), named=True))
    elif term == "coverage" and not _OF_TIME.sub("", text) and (period := read_period(text)):
        found.periods.append(period)
    else:
        found.add_place(text)
