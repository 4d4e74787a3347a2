"""The routes of a landing page and of the images on it."""

from starlette.responses import Response

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.deposit.draft import Draft
from d1_mn.http.calls import Call
from d1_mn.http.downloads import download
from d1_mn.node.services import Node
from d1_mn.protocol.errors import NotFound
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.catalog.records import Record
from d1_mn.web.citing.exports import EXPORTS, exported, negotiated
from d1_mn.web.citing.json_ld import json_ld
from d1_mn.web.citing.signposting import link_header, signposts_of
from d1_mn.web.landing.citation import canonical_address, citation_of
from d1_mn.web.landing.files import FILES_PER_PAGE
from d1_mn.web.landing.model import FIRST_SIGHT, Landing, Wanted, gather_landing
from d1_mn.web.landing.owner import actions_on
from d1_mn.web.landing.preview import is_image
from d1_mn.web.landing.tombstone import object_or_tombstone
from d1_mn.web.landing.world_map import places_on_world_map
from d1_mn.web.links import Links
from d1_mn.web.paging import Pager, page_number
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

router = PageRouter()


@router.page("/view/{id:path}")
async def view(call: Call) -> Response:
    if isinstance(record := await object_or_tombstone(call), Response):
        return record
    query = call.request.query_params
    folder = query.get("folder")
    wanted = Wanted(
        page=page_number(call.request) if query.get("page") else None,
        folder=folder and clean_text(folder).removesuffix("/") + "/",
        entity=page_number(call.request, "entity") if query.get("entity") else None,
    )
    landing = await gather_landing(call.node, call.caller, record, wanted)
    if landing.is_citable and (export := negotiated(call.request.headers.get("accept", ""))):
        reply = await exported(call.node, landing, export, as_file=False)
    else:
        reply = await compute(rendered, call.node, call.caller, landing, wanted)
    reply.headers["vary"] = "Accept"
    return reply


@router.page("/preview/{id:path}")
async def image(call: Call) -> Response:
    """An image for a page. It is not logged, so that a look at a page does not count as a download."""
    if not is_image(record := await call.object()):
        raise NotFound(f"{record.pid} has no preview; download it instead")
    return await download(call, record, None)


async def landing_page(node: Node, caller: Caller, record: Record) -> Response:
    """Render the landing page of `record`, which the caller must be allowed to read."""
    return await compute(rendered, node, caller, await gather_landing(node, caller, record, FIRST_SIGHT), FIRST_SIGHT)


def rendered(
    node: Node, caller: Caller, landing: Landing, wanted: Wanted, links: Links | None = None, draft: Draft | None = None
) -> Response:
    """With `draft`, the page is the preview of that."""
    settings, part = node.settings, landing.files.part
    links, citation = links or Links.local(settings, caller), citation_of(landing, settings)
    pager = Pager(
        number=wanted.page or 1,
        size=FILES_PER_PAGE,
        total=part.entries,
        link=lambda number: f"{links.view(landing.record.pid, folder=part.folder, page=number)}#files",
    )
    # A draft has no addresses yet, and a reviewer's are not for programs.
    signposts = [] if draft or caller.review else signposts_of(landing, citation, Links.absolute(settings))
    page = render(
        "landing.html",
        settings,
        caller,
        links=links,
        draft=draft,
        actions=None if draft else actions_on(landing, caller, settings),
        landing=landing,
        wanted=wanted,
        pager=pager,
        citation=citation,
        exports=EXPORTS,
        signposts=signposts,
        canonical=canonical_address(landing, settings),
        json_ld=json_ld(landing, settings, citation) if landing.is_citable else None,
        rectangles=places_on_world_map(landing.description),
    )
    if header := link_header(signposts):
        page.headers["link"] = header
    return page
