"""FAIR Signposting: a landing page's typed links, as far as they fit its header, and all of them as a link set."""

import json
import re
from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from itertools import groupby
from typing import NamedTuple
from urllib.parse import quote

from d1_mn.auth.caller import Caller
from d1_mn.datasets.citing.work import Work, stated
from d1_mn.node.packages.paging import member_pages
from d1_mn.node.permissions import is_permitted
from d1_mn.node.services import Node
from d1_mn.protocol.formats import OCTET_STREAM
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.records import Record
from d1_mn.web.citing.exports import EXPORTS
from d1_mn.web.citing.json_ld import media_type_of
from d1_mn.web.landing.model import Landing
from d1_mn.web.links import Links

LINK_SET = "application/linkset+json"

# nginx answers 502 when all of a reply's headers exceed 4 kB.
_HEADER_BYTES = 2500
_ANCHORS_AT_ONCE = 500
_BARE_TYPE = re.compile(r"[\w.+-]{1,127}/[\w.+-]{1,127}", re.ASCII)
_DESCRIBING = ("json-ld", "datacite-xml", "bibtex", "ris", "csl", "datacite-json")


class Signpost(NamedTuple):
    rel: str
    href: str
    type: str | None = None


def _to_object(rel: str, record: Record, links: Links) -> Signpost:
    media_type = _BARE_TYPE.match(media_type_of(record))
    return Signpost(rel, links.download(record.pid), media_type[0] if media_type else OCTET_STREAM)


def _in_ascii(address: str) -> str:
    return quote(address, safe="%/:?#[]@!$&'()*+,;=", errors="replace")


def _about(landing: Landing, work: Work, links: Links) -> list[Signpost]:
    """All but the items, the most needed first."""
    pid, terms = landing.record.pid, work.license_address
    authors = dict.fromkeys(address for one in work.creators if (address := one.orcid or one.ror))
    return [
        Signpost("cite-as", work.address),
        Signpost("type", "https://schema.org/Dataset"),
        Signpost("type", "https://schema.org/AboutPage"),
        *([Signpost("license", _in_ascii(terms))] if terms else []),
        *([_to_object("describedby", landing.metadata, links)] if landing.metadata else []),
        *(Signpost("describedby", links.citation(name, pid), EXPORTS[name].media_type) for name in _DESCRIBING),
        *(Signpost("author", address) for address in authors),
    ]


def signposts_of(landing: Landing, work: Work, links: Links) -> list[Signpost]:
    """The links of a page. It has items only if it shows every file, as a part would pass for the whole."""
    if not landing.is_citable:
        return [Signpost("collection", links.view(one.record.pid), "text/html") for one in landing.related.parents[:1]]
    files = landing.files.files if len(landing.files.files) == landing.files.extent.members else []
    items = [_to_object("item", file.record, links) for file in files if file.record and not file.record.damage]
    return [Signpost("linkset", links.link_set(landing.record.pid), LINK_SET), *_about(landing, work, links), *items]


def link_header(signposts: Iterable[Signpost]) -> str:
    """Each relation has all its links, or none if they do not fit."""
    header = ""
    for rel, group in groupby(signposts, lambda signpost: signpost.rel):
        links = (f'<{_in_ascii(href)}>; rel="{rel}"' + (f'; type="{kind}"' if kind else "") for _, href, kind in group)
        if len(longer := ", ".join(filter(None, (header, *links)))) <= _HEADER_BYTES:
            header = longer
    return header


async def link_set(node: Node, caller: Caller, landing: Landing, work: Work) -> AsyncGenerator[bytes, None]:
    """Write the link set piece by piece, as a dataset may have 100,000 files."""
    links = Links.absolute(node.settings)
    page, about = links.view(landing.record.pid), _about(landing, work, links)
    relations = {rel: [_target(one) for one in group] for rel, group in groupby(about, lambda one: one.rel)}
    yield f'{{"linkset": [\n{json.dumps({"anchor": page} | relations)[:-1]}, "item": ['.encode()
    items: dict[str, None] = {}
    async for records in _files(node, caller, landing):
        # A map may name an object by both its PID and its SID.
        found = {one.href: one for one in (_to_object("item", record, links) for record in records)}
        if new := [_target(one) for href, one in found.items() if href not in items]:
            yield f"{',' if items else ''}\n{json.dumps(new)[1:-1]}".encode()
            items |= dict.fromkeys(found)
    yield b"]}"
    back, described = [{"href": page, "type": "text/html"}], [one.href for one in about if one.rel == "describedby"]
    anchors = list(dict.fromkeys(described) | items)
    for first in range(0, len(anchors), _ANCHORS_AT_ONCE):
        entries = [
            stated(anchor=at, collection=back if at in items else None, describes=back if at in described else None)
            for at in anchors[first : first + _ANCHORS_AT_ONCE]
        ]
        yield f",\n{json.dumps(entries)[1:-1]}".encode()
    yield b"]}\n"


def _target(signpost: Signpost) -> dict[str, object]:
    return stated(href=signpost.href, type=signpost.type)


async def _files(node: Node, caller: Caller, landing: Landing) -> AsyncIterator[list[Record]]:
    if not landing.package:
        yield [landing.record]
        return
    async for _, stored in member_pages(node.catalog, landing.package):
        yield [one for one in stored.values() if not one.damage and is_permitted(caller, Permission.READ, one)]
