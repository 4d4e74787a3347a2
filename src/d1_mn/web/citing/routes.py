"""The addresses of a dataset's citations and of its link set."""

from starlette.responses import Response

from d1_mn.http.calls import Call
from d1_mn.http.responses import Reply, StreamedResponse
from d1_mn.protocol.errors import NotFound, excerpt
from d1_mn.web.citing.exports import EXPORTS, exported
from d1_mn.web.citing.signposting import LINK_SET, link_set
from d1_mn.web.landing.citation import citation_of
from d1_mn.web.landing.model import FIRST_SIGHT, Landing, gather_landing
from d1_mn.web.routing import PageRouter

router = PageRouter()


async def _citable(call: Call) -> Landing:
    landing = await gather_landing(call.node, call.caller, await call.object(), FIRST_SIGHT)
    if not landing.is_citable:
        raise NotFound(f"{call.id} is a single file without a DOI; cite the dataset that it is in")
    return landing


@router.page("/cite/{format}/{id:path}")
async def cite(call: Call) -> Response:
    if not (export := EXPORTS.get(name := call.path("format"))):
        raise NotFound(f"there is no citation format {excerpt(name)}; there are {', '.join(EXPORTS)}")
    return await exported(call.node, await _citable(call), export, as_file=True)


@router.page("/linkset/{id:path}")
async def all_links(call: Call) -> Response:
    landing = await _citable(call)
    headers = [(b"content-type", LINK_SET.encode()), (b"cache-control", b"private, no-store")]
    if call.request.method == "HEAD":
        return Reply(b"", headers)
    work = citation_of(landing, call.node.settings)
    return StreamedResponse(link_set(call.node, call.caller, landing, work), headers)
