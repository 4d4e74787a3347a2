"""The routes of a landing page and of the images on it."""

from functools import partial

from starlette.responses import Response

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.deposit.draft import Draft
from d1_mn.http.calls import Call
from d1_mn.http.downloads import download
from d1_mn.node.services import Node
from d1_mn.protocol.errors import NotFound
from d1_mn.protocol.identifiers import decode_segment
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.catalog.records import Record
from d1_mn.web.landing.citation import canonical_address, citation_of, json_ld
from d1_mn.web.landing.files import FILES_PER_PAGE
from d1_mn.web.landing.model import FIRST_SIGHT, Landing, Wanted, gather_landing
from d1_mn.web.landing.owner import actions_on
from d1_mn.web.landing.preview import is_image
from d1_mn.web.landing.world_map import places_on_world_map
from d1_mn.web.links import Links
from d1_mn.web.paging import Pager, page_number
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

router = PageRouter()


async def _named(call: Call) -> Record:
    return await call.node.reading.find(decode_segment(call.request.path_params["id"]), call.caller)


@router.page("/view/{id:path}")
async def view(call: Call) -> Response:
    record, query = await _named(call), call.request.query_params
    folder = query.get("folder")
    wanted = Wanted(
        page=page_number(call.request) if query.get("page") else None,
        folder=folder and clean_text(folder).removesuffix("/") + "/",
        entity=page_number(call.request, "entity") if query.get("entity") else None,
    )
    return await landing_page(call.node, call.caller, record, wanted)


@router.page("/preview/{id:path}")
async def image(call: Call) -> Response:
    """An image for a page. It is not logged, so that a look at a page does not count as a download."""
    if not is_image(record := await _named(call)):
        raise NotFound(f"{record.pid} has no preview; download it instead")
    return await download(call, record, None)


async def landing_page(node: Node, caller: Caller, record: Record, wanted: Wanted = FIRST_SIGHT) -> Response:
    """Render the landing page of `record`, which the caller must be allowed to read."""
    return await compute(partial(rendered, node, caller, await gather_landing(node, caller, record, wanted), wanted))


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
    return render(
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
        canonical=canonical_address(landing, settings),
        json_ld=json_ld(landing, settings, citation) if landing.is_dataset else None,
        rectangles=places_on_world_map(landing.description),
    )
