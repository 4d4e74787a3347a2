"""The formats in which a citation can be had, and which of them a request asks for."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from starlette.responses import Response

from d1_mn.capacity.threads import compute
from d1_mn.datasets.citing.datacite_record import datacite_record
from d1_mn.datasets.citing.datacite_xml import datacite_xml
from d1_mn.datasets.citing.references import bibtex, csl, ris
from d1_mn.datasets.citing.work import Work
from d1_mn.http.headers import attachment
from d1_mn.node.citing import version_relations
from d1_mn.node.services import Node
from d1_mn.web.citing.json_ld import json_ld
from d1_mn.web.landing.citation import citation_of, cited_as
from d1_mn.web.landing.model import Landing

_PAGE_TYPES = ("text/html", "application/xhtml+xml", "text/*", "*/*")
_QUALITY = re.compile(r";\s*q=([01](?:\.\d{0,3})?)", re.ASCII)
_NAME_LENGTH = 60


class Export(NamedTuple):
    """`write` gives text, or a value for JSON. It is None for JSON-LD, which takes the whole page."""

    label: str
    media_type: str
    extension: str
    write: Callable[[Work], object] | None


EXPORTS = {
    "bibtex": Export("BibTeX", "application/x-bibtex", "bib", bibtex),
    "ris": Export("RIS", "application/x-research-info-systems", "ris", ris),
    "csl": Export("CSL JSON", "application/vnd.citationstyles.csl+json", "json", csl),
    "datacite-xml": Export(
        "DataCite XML", "application/vnd.datacite.datacite+xml", "xml", lambda work: datacite_xml(datacite_record(work))
    ),
    "datacite-json": Export("DataCite JSON", "application/vnd.datacite.datacite+json", "json", datacite_record),
    "json-ld": Export("JSON-LD", "application/ld+json", "jsonld", None),
    "text": Export("Plain text", "text/x-bibliography", "txt", lambda work: f"{work.in_words} {work.address}\n"),
}
_BY_TYPE = {export.media_type: export for export in EXPORTS.values()} | {
    "application/vnd.schemaorg.ld+json": EXPORTS["json-ld"]._replace(media_type="application/vnd.schemaorg.ld+json")
}


def negotiated(accept: str) -> Export | None:
    """The export that an Accept header prefers to the page. Of equals, a named type wins, and then the first."""
    offers = []
    for position, entry in enumerate(accept.lower().split(",")):
        media_type, found = entry.partition(";")[0].strip(), _QUALITY.search(entry)
        quality = float(found[1]) if found else 1
        if quality and (media_type in _BY_TYPE or media_type in _PAGE_TYPES):
            offers.append((-quality, "*" in media_type, position, media_type))
    return _BY_TYPE.get(min(offers)[-1]) if offers else None


async def exported(node: Node, landing: Landing, export: Export, *, as_file: bool) -> Response:
    work = citation_of(landing, node.settings)
    work = replace(work, versions=await version_relations(node.catalog.lookup, *cited_as(landing), node.settings))

    def write() -> str:
        value = export.write(work) if export.write else json_ld(landing, node.settings, work)
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, indent=1) + "\n"

    # DataONE's harvester takes JSON-LD only if its type has no parameter.
    charset = "" if export.media_type.endswith("+json") else "; charset=utf-8"
    headers = {
        "content-type": export.media_type + charset,
        "content-security-policy": "sandbox; default-src 'none'",
        "cache-control": "private, no-store",
    }
    reply = Response(await compute(write), headers=headers)
    if as_file:
        name = "-".join(re.findall(r"\w+", work.title[:_NAME_LENGTH])) or "citation"
        reply.raw_headers.append((b"content-disposition", attachment(f"{name}.{export.extension}")))
    return reply
