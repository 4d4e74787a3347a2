"""A DataCite 4.5 record, in the JSON of DataCite's REST API."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from d1_mn.datasets.citing.work import Work, family_first, stated
from d1_mn.datasets.details import Award, License, Party, Place, Relation
from d1_mn.datasets.links import bare_doi, doi_address, safe_address
from d1_mn.datasets.rich_text import plain_text
from d1_mn.datasets.science.values.parties import ror_of

KERNEL = "http://datacite.org/schema/kernel-4"

Part = dict[str, Any]

# DataCite's code for a value that is required and unavailable.
_UNAVAILABLE = "(:unav)"
_MOST_OF_A_KIND = 1000
_TERMS_LENGTH = 2000
_LANGUAGE = re.compile(r"[a-z]{2,3}(-[a-z0-9]{2,8})*", re.ASCII | re.IGNORECASE)
_SPDX = re.compile(r"[\w.+]+(-[\w.+]+)+|MIT", re.ASCII)
_FUNDER_REGISTRY = "10.13039/"
# The standards' own words, in lower case. Versions are left to the node, which knows them.
_RELATIONS = {
    "literaturecited": "Cites",
    "usagecitation": "IsCitedBy",
    "referencepublication": "IsDescribedBy",
    "isbasedon": "IsDerivedFrom",
} | {
    kind.lower(): kind
    for pair in (
        "Cites IsCitedBy",
        "References IsReferencedBy",
        "Describes IsDescribedBy",
        "Documents IsDocumentedBy",
        "IsSupplementTo IsSupplementedBy",
        "IsDerivedFrom IsSourceOf",
        "IsPartOf HasPart",
    )
    for kind in pair.split()
}


def datacite_record(work: Work) -> Part:
    """Nobody's contact details are in it, since DataCite's records are free for any use."""
    about, details = work.description, work.description.details
    places = [place for place in details.places if not place.part] or [Place(name=about.place, box=about.box)]
    said = (Relation(_RELATIONS.get(kind.lower(), ""), target) for kind, target in details.relations)
    own_name = {"alternateIdentifier": work.identifier, "alternateIdentifierType": "DataONE"}
    return stated(
        doi=work.doi,
        url=work.page,
        types={"resourceTypeGeneral": "Dataset"},
        creators=list(map(_creator, work.creators)) or [{"name": _UNAVAILABLE}],
        titles=[{"title": work.title}],
        publisher={"name": work.publisher},
        publicationYear=work.year,
        subjects=_distinct({"subject": keyword} for keyword in about.keywords),
        dates=list(_dates(work)),
        language=details.language if _LANGUAGE.fullmatch(details.language or "") else None,
        alternateIdentifiers=None if work.doi else [own_name],
        relatedIdentifiers=_distinct(map(_related, (*work.versions, *said))),
        version=details.version,
        rightsList=_distinct(map(_rights, work.licenses)),
        descriptions=about.abstract and [{"description": about.abstract, "descriptionType": "Abstract"}],
        geoLocations=_distinct(map(_location, places)),
        fundingReferences=_distinct(map(_funding, details.awards)),
        schemaVersion=KERNEL,
    )


def _distinct(parts: Iterable[Part]) -> list[Part]:
    return list({repr(part): part for part in parts if part}.values())[:_MOST_OF_A_KIND]


def _creator(party: Party) -> Part:
    schemes = (party.orcid, "ORCID", "https://orcid.org"), (party.ror, "ROR", "https://ror.org")
    return stated(
        name=family_first(party),
        nameType="Personal" if party.kind == "person" else "Organizational",
        givenName=party.given,
        familyName=party.family,
        nameIdentifiers=[
            {"nameIdentifier": value, "nameIdentifierScheme": scheme, "schemeUri": home}
            for value, scheme, home in schemes
            if value
        ],
        affiliation=[
            stated(name=name, affiliationIdentifier=ror, affiliationIdentifierScheme=ror and "ROR")
            for name, ror in party.affiliations
        ],
    )


def _dates(work: Work) -> Iterator[Part]:
    yield {"date": work.published, "dateType": "Issued"}
    if (begin := work.description.begin) and (end := work.description.end):
        ends = dict.fromkeys(map(_counting_a_year_zero, (begin, end)))
        yield {"date": "/".join(ends), "dateType": "Collected"}


def _counting_a_year_zero(date: str) -> str:
    """DataCite's -0054 is 55 BCE."""
    return re.sub(r"^-(\d+)", lambda year: f"-{int(year[1]) - 1:04}".replace("-0000", "0000"), date)


def _related(relation: Relation) -> Part:
    doi = bare_doi(relation.target)
    if not (relation.kind and (target := doi or safe_address(relation.target))):
        return {}
    return {
        "relatedIdentifier": target,
        "relatedIdentifierType": "DOI" if doi else "URL",
        "relationType": relation.kind,
    }


def _rights(terms: License) -> Part:
    return stated(
        rights=terms.name or plain_text(terms.text)[:_TERMS_LENGTH],
        rightsUri=terms.url,
        rightsIdentifier=terms.identifier,
        rightsIdentifierScheme="SPDX" if _SPDX.fullmatch(terms.identifier or "") else None,
    )


def _location(place: Place) -> Part:
    location = stated(geoLocationPlace=place.name)
    if box := place.box:
        if (box.west, box.south) == (box.east, box.north):
            location["geoLocationPoint"] = {"pointLongitude": box.west, "pointLatitude": box.south}
        else:
            location["geoLocationBox"] = {
                "westBoundLongitude": box.west,
                "eastBoundLongitude": box.east,
                "southBoundLatitude": box.south,
                "northBoundLatitude": box.north,
            }
    return location


def _funding(award: Award) -> Part:
    funder, scheme = award.funder_id, "Other"
    if (bare_doi(funder or "") or "").startswith(_FUNDER_REGISTRY):
        funder, scheme = doi_address(funder or ""), "Crossref Funder ID"
    elif ror := ror_of(funder):
        funder, scheme = ror, "ROR"
    return stated(
        funderName=award.funder or _UNAVAILABLE,
        funderIdentifier=funder,
        funderIdentifierType=funder and scheme,
        awardNumber=award.number,
        awardUri=award.url,
        awardTitle=award.title,
    )
