"""The route that renders a landing page, and the geometry of its small world map."""

from typing import NamedTuple

from starlette.responses import Response

from d1_mn.auth.caller import Caller
from d1_mn.datasets.description import Box
from d1_mn.http.calls import Call
from d1_mn.node.services import Node
from d1_mn.protocol.identifiers import decode_segment
from d1_mn.store.catalog.records import Record
from d1_mn.web.landing.citation import canonical_address, citation_of, json_ld
from d1_mn.web.landing.model import FILES_PER_PAGE, Landings
from d1_mn.web.links import Links
from d1_mn.web.paging import Pager, page_number
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

_LEAST_VISIBLE = 7

router = PageRouter()


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float


def _visible(low: float, high: float) -> tuple[float, float]:
    length = max(high - low, _LEAST_VISIBLE)
    return round((low + high - length) / 2, 1), round(length, 1)


def on_world_map(box: Box) -> list[Rectangle]:
    """Place a box on the small world map, which has one unit to the degree and its origin at 180° W, 90° N.

    A box that crosses the 180th meridian becomes two rectangles.
    """
    y, height = _visible(90 - box.north, 90 - box.south)
    spans = [(box.west, box.east)] if box.west <= box.east else [(box.west, 180), (-180, box.east)]
    return [Rectangle(x, y, width, height) for x, width in (_visible(west + 180, east + 180) for west, east in spans)]


@router.page("/view/{id:path}")
async def view(call: Call) -> Response:
    record = await call.node.reading.find(decode_segment(call.request.path_params["id"]), call.caller)
    return await landing_page(call.node, call.caller, record, page_number(call.request))


async def landing_page(node: Node, caller: Caller, record: Record, page: int = 1) -> Response:
    """Render the landing page of `record`, which the caller must be allowed to read."""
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
        rectangles=on_world_map(box) if box else [],
    )
