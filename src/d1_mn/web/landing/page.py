"""The landing page of a dataset or a file."""

from starlette.responses import Response

from d1_mn.auth.caller import Caller
from d1_mn.node.services import Node
from d1_mn.protocol.identifiers import decode_segment
from d1_mn.store.catalog.records import Record
from d1_mn.web.landing.citation import canonical_address, citation_of, json_ld
from d1_mn.web.landing.model import FILES_PER_PAGE, Landings
from d1_mn.web.landing.world_map import rectangles
from d1_mn.web.links import Links
from d1_mn.web.paging import Pager, page_number
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter, Visit

router = PageRouter()


@router.page("/view/{id:path}")
async def view(visit: Visit) -> Response:
    record = await visit.node.reading.find(decode_segment(visit.request.path_params["id"]), visit.caller)
    return await landing_page(visit.node, visit.caller, record, page_number(visit.request))


async def landing_page(node: Node, caller: Caller, record: Record, page: int = 1) -> Response:
    """`record` must be one that the caller may read."""
    settings = node.settings
    landing = await Landings(node, caller).of(record, page)
    links, box = Links.local(settings), landing.description.box
    citation = citation_of(landing, settings)
    pager = Pager(
        number=page,
        size=FILES_PER_PAGE,
        total=landing.extent.members,
        link=lambda number: f"{links.view(record.pid, number)}#files",
    )
    return render(
        "landing.html",
        settings,
        caller,
        landing=landing,
        pager=pager,
        citation=citation,
        canonical=canonical_address(landing, settings),
        json_ld=json_ld(landing, settings, citation) if landing.is_dataset else None,
        rectangles=rectangles(box) if box else [],
    )
