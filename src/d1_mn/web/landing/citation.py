"""How a dataset is cited: in words for people, and as schema.org JSON-LD for search engines."""

import re
from itertools import islice
from typing import Any, NamedTuple

from d1_mn.datasets.details import Award, Details, Party
from d1_mn.datasets.links import doi_address
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.formats import KNOWN_FORMATS, OCTET_STREAM
from d1_mn.settings import Settings
from d1_mn.store.catalog.records import Record
from d1_mn.web import wording
from d1_mn.web.landing.model import Landing
from d1_mn.web.links import Links

# A word or initials, but no acronym.
_NAME_PART = re.compile(r"(?![A-Z]{3})[^\W\d](?:[^\W\d]|[-.,'’])*")
_PARTICLES = {"van", "von", "de", "der", "den", "del", "da", "di", "dos", "la", "le", "bin", "al"}
_CITED_AUTHORS = 10
_LISTED_VARIABLES = 100
_DESCRIPTION_LENGTH = 5000


class Citation(NamedTuple):
    text: str
    identifier: str
    address: str


def _published(landing: Landing) -> str:
    return landing.description.published or format_date(landing.record.uploaded)[:10]


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."


def citation_of(landing: Landing, settings: Settings) -> Citation:
    description = landing.description
    year, title = f"({_published(landing)[:4]})", re.sub(r"(?<=\w{3})\.$", "", landing.title)
    if description.authors:
        parts = [f"{wording.names(description.authors, _CITED_AUTHORS)} {year}", f"{title} [Data set]"]
    else:
        parts = [f"{title} [Data set] {year}"]
    publisher = description.publisher if description.publisher not in description.authors else None
    text = " ".join(map(_sentence, [*parts, publisher or settings.node_name]))
    records = [record for record in (landing.record, landing.metadata, landing.package) if record]
    for identifier in [*(record.pid for record in records), *(record.sid for record in records if record.sid)]:
        if address := doi_address(identifier):
            return Citation(text, identifier, address)
    return Citation(text, landing.pinned.pid, Links.absolute(settings).view(landing.pinned.pid))


def canonical_address(landing: Landing, settings: Settings) -> str:
    """The page's canonical URL: that of its metadata if public and current, else that of the object asked for.

    A current package and its metadata show the same page, which the sitemap lists under the metadata.
    """
    record, metadata = landing.record, landing.metadata
    is_current = metadata and metadata.is_public and not (record.obsoleted_by or metadata.obsoleted_by)
    return Links.absolute(settings).view(metadata.pid if metadata and is_current else record.pid)


def json_ld(landing: Landing, settings: Settings, citation: Citation) -> dict[str, Any]:
    links, description = Links.absolute(settings), landing.description
    stored = [(file.path, file.record) for file in landing.files.files if file.record and not file.record.damage]
    downloads = [_download(name, record, links) for name, record in stored]
    if landing.package:
        bag = {"name": "All files, as a BagIt archive", "encodingFormat": "application/zip"}
        downloads.append({"@type": "DataDownload", **bag, "contentUrl": links.bag(landing.package.pid)})
    address = canonical_address(landing, settings)
    begin, end = description.begin, description.end
    values = {
        "@context": {"@vocab": "https://schema.org/"},
        "@type": "Dataset",
        "@id": address,
        "url": address,
        "identifier": citation.identifier,
        "sameAs": doi_address(citation.identifier),
        "name": landing.title,
        "description": (description.abstract or citation.text)[:_DESCRIPTION_LENGTH],
        "creator": [
            _creator(one) for one in description.details.creators or (Party(name=name) for name in description.authors)
        ],
        "keywords": description.keywords,
        "variableMeasured": _variables(description.details),
        "funding": list(map(_grant, description.details.awards)),
        "datePublished": _published(landing),
        "dateModified": format_date(landing.versions.record.uploaded),
        "license": _license(description.license),
        "temporalCoverage": begin if begin == end else f"{begin or '..'}/{end or '..'}",
        "spatialCoverage": _place(landing),
        "creativeWorkStatus": "Archived"
        if landing.is_archived
        else landing.versions.record.obsoleted_by and "Obsolete",
        "publisher": {"@type": "Organization", "name": description.publisher or settings.node_name},
        "includedInDataCatalog": {"@type": "DataCatalog", "name": settings.node_name, "url": links.page("")},
        "distribution": downloads,
    }
    return {name: value for name, value in values.items() if value}


def _thing(kind: str, **properties: Any) -> dict[str, Any]:
    return {name: value for name, value in {"@type": kind, **properties}.items() if value}


def _is_like_a_person(name: str) -> bool:
    """A guess, since schema.org wants a type and many standards give only a name."""
    words = [word for word in name.split() if word not in _PARTICLES]
    return 2 <= len(words) <= 4 and all(_NAME_PART.fullmatch(word) and not word[0].islower() for word in words)


def _creator(party: Party) -> dict[str, Any]:
    return _thing(
        "Person" if party.kind == "person" or (not party.kind and _is_like_a_person(party.name)) else "Organization",
        name=party.name,
        sameAs=party.orcid or party.ror,
        affiliation=[_thing("Organization", name=name, sameAs=ror) for name, ror in party.affiliations],
    )


def _grant(award: Award) -> dict[str, Any]:
    funder = award.funder and _thing("Organization", name=award.funder, identifier=award.funder_id)
    return _thing("MonetaryGrant", name=award.title, identifier=award.number, url=award.url, funder=funder)


def _variables(details: Details) -> list[dict[str, Any]]:
    columns = islice((column for entity in details.entities for column in entity.columns), _LISTED_VARIABLES)
    return [_thing("PropertyValue", name=one.name, description=one.definition, unitText=one.unit) for one in columns]


def _download(name: str, record: Record, links: Links) -> dict[str, str]:
    known = KNOWN_FORMATS.get(record.format_id)
    return {
        "@type": "DataDownload",
        "name": name,
        "identifier": record.pid,
        "contentUrl": links.download(record.pid),
        "contentSize": f"{record.size} B",
        "encodingFormat": record.media_type or (known and known.media_type) or OCTET_STREAM,
        "sha256": record.sha256,
    }


def _license(terms: str | None) -> str | dict[str, str] | None:
    return terms if not terms or wording.is_web_address(terms) else {"@type": "CreativeWork", "text": terms}


def _place(landing: Landing) -> dict[str, Any] | None:
    place: dict[str, Any] = {"name": landing.description.place} if landing.description.place else {}
    if box := landing.description.box:
        if (box.south, box.west) == (box.north, box.east):
            place["geo"] = {"@type": "GeoCoordinates", "latitude": box.south, "longitude": box.west}
        else:
            place["geo"] = {"@type": "GeoShape", "box": f"{box.south} {box.west} {box.north} {box.east}"}
    return {"@type": "Place", **place} if place else None
