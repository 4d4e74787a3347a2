"""MNView."""

from starlette.responses import Response

from d1_mn.http.calls import Call
from d1_mn.http.responses import XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.xml.replies import write_option_list
from d1_mn.web.landing.page import landing_page

router = DataOneRouter("MNView")


@router.method("listViews", "GET /view", returns="optionList", alias=True)
@router.method("listViews", "GET /views", returns="optionList")
async def list_views(call: Call) -> XmlResponse:
    return XmlResponse(write_option_list("theme", "Themes in which an object can be viewed", ["default"]))


@router.method("view", "GET /views/{theme}/{id}", returns="text/html")
async def view(call: Call) -> Response:
    """The object's landing page. That is the theme `default`, to which any other theme falls back."""
    return await landing_page(call.node, call.caller, await call.object())
