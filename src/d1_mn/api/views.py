"""MNView."""

from starlette.responses import Response

from d1_mn.http.calls import Call
from d1_mn.http.responses import XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.xml.replies import write_option_list
from d1_mn.web.landing.page import landing_page
from d1_mn.web.metacatui.theme import metacatui_fragment

router = DataOneRouter("MNView")


@router.method("listViews", "GET /view", returns="optionList", alias=True)
@router.method("listViews", "GET /views", returns="optionList")
async def list_views(call: Call) -> XmlResponse:
    return XmlResponse(write_option_list("theme", "Themes in which an object can be viewed", ["default", "metacatui"]))


@router.method("view", "GET /views/{theme}/{id}", returns="text/html")
async def view(call: Call) -> Response:
    """The theme `metacatui` is a fragment for MetacatUI's page. Any other is `default`, the object's landing page."""
    draw = metacatui_fragment if call.path("theme") == "metacatui" else landing_page
    return await draw(call.node, call.caller, await call.object())
