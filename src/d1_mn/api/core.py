"""MNCore."""

from starlette.requests import Request

from d1_mn.http.calls import Call, node_of
from d1_mn.http.compression import Compressible, page_reply
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.xml.nodes import write_node
from d1_mn.protocol.xml.replies import write_log
from d1_mn.store.catalog.events import EventFilter

router = DataOneRouter("MNCore")


@router.method("ping", "HEAD /monitor/ping", alias=True)
@router.method("ping", "GET /monitor/ping")
async def ping() -> TrueResponse:
    """Shows that the node is up. The `Date` header gives its clock."""
    return TrueResponse()


@router.method("getCapabilities", "GET /", returns="node", alias=True)
@router.method("getCapabilities", "GET /node", returns="node")
async def get_capabilities(request: Request) -> XmlResponse:
    """The node document."""
    return XmlResponse(write_node(node_of(request).document, request.path_params["version"]))


@router.method(
    "getLogRecords",
    "GET /log",
    query=["[fromDate]", "[toDate]", "[event]", "[idFilter]", "[pidFilter]", "[start]", "[count]"],
    returns="log",
)
async def get_log_records(call: Call) -> Compressible:
    """Events, oldest first. An admin sees them all; anyone else, those of the objects they may read."""
    query = call.query
    wanted = EventFilter(
        event=query.get("event"), pid_prefix=query.get("idFilter", "pidFilter"), v1_only=call.version == "v1"
    )
    page = await call.node.log.records(call.caller, wanted, query.window(call.node.settings.max_page_size))
    return await page_reply(page, lambda entries: write_log(entries, call.version))
