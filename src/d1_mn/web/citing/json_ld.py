"""A dataset in schema.org's terms, as science-on-schema.org advises."""

from itertools import islice
from typing import Any

from d1_mn.datasets.citing.work import Work, stated
from d1_mn.datasets.details import Award, Details, Party
from d1_mn.datasets.links import doi_address
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.formats import KNOWN_FORMATS, OCTET_STREAM
from d1_mn.settings import Settings
from d1_mn.store.catalog.records import Record
from d1_mn.web import wording
from d1_mn.web.landing.citation import canonical_address
from d1_mn.web.landing.model import Landing
from d1_mn.web.links import Links

_LISTED_VARIABLES = 100
_DESCRIPTION_LENGTH = 5000


def json_ld(landing: Landing, settings: Settings, work: Work) -> dict[str, Any]:
    links, description = Links.absolute(settings), landing.description
    stored = [(file.path, file.record) for file in landing.files.files if file.record and not file.record.damage]
    downloads = [_download(name, record, links) for name, record in stored]
    if landing.package:
        bag = {"name": "All files, as a BagIt archive", "encodingFormat": "application/zip"}
        downloads.append({"@type": "DataDownload", **bag, "contentUrl": links.bag(landing.package.pid)})
    address, version = canonical_address(landing, settings), landing.versions.record
    begin, end = description.begin, description.end
    return {"@context": {"@vocab": "http://schema.org/"}, "@id": address} | _thing(
        "Dataset",
        url=address,
        identifier=work.identifier,
        sameAs=doi_address(work.identifier) or links.api("views/default", work.identifier),
        name=landing.title,
        # The shapes require these three, whatever the metadata gives.
        description=(description.abstract or work.in_words)[:_DESCRIPTION_LENGTH],
        keywords=description.keywords or [landing.title],
        version=description.details.version or format_date(version.uploaded),
        isAccessibleForFree=bool(landing.record.is_public),
        creator=list(map(_creator, work.creators)),
        variableMeasured=_variables(description.details),
        funding=list(map(_grant, description.details.awards)),
        datePublished=work.published,
        dateModified=format_date(version.uploaded),
        license=_license(description.license),
        temporalCoverage=begin if begin == end else f"{begin or '..'}/{end or '..'}",
        spatialCoverage=_place(landing),
        creativeWorkStatus="Archived" if landing.is_archived else version.obsoleted_by and "Obsolete",
        publisher=_thing("Organization", name=description.publisher or settings.node_name),
        includedInDataCatalog=_thing("DataCatalog", name=settings.node_name, url=links.page("")),
        distribution=downloads,
    )


def media_type_of(record: Record) -> str:
    known = KNOWN_FORMATS.get(record.format_id)
    return record.media_type or (known and known.media_type) or OCTET_STREAM


def _thing(kind: str, **properties: Any) -> dict[str, Any]:
    return {"@type": kind} | stated(**properties)


def _creator(party: Party) -> dict[str, Any]:
    return _thing(
        "Person" if party.kind == "person" else "Organization",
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


def _download(name: str, record: Record, links: Links) -> dict[str, Any]:
    return _thing(
        "DataDownload",
        name=name,
        identifier=record.pid,
        contentUrl=links.download(record.pid),
        contentSize=f"{record.size} B",
        encodingFormat=media_type_of(record),
        sha256=record.sha256,
    )


def _license(terms: str | None) -> str | dict[str, str] | None:
    return terms if not terms or wording.is_web_address(terms) else {"@type": "CreativeWork", "text": terms}


def _place(landing: Landing) -> dict[str, Any] | None:
    place = stated(name=landing.description.place)
    if box := landing.description.box:
        if (box.south, box.west) == (box.north, box.east):
            place["geo"] = _thing("GeoCoordinates", latitude=box.south, longitude=box.west)
        else:
            place["geo"] = _thing("GeoShape", box=f"{box.south} {box.west} {box.north} {box.east}")
    return _thing("Place", **place) if place else None
