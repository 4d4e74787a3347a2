"""Without `metacatui_dir`, links to MetacatUI's pages lead to the node's own."""

import re
import secrets

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from d1_mn.http.calls import node_of
from d1_mn.protocol.identifiers import decode_segment
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.web.links import Links
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

_QUERY = re.compile(r"/query=(.+?)(/page/\d+)?/?$")

router = PageRouter()


@router.page("/metacatui")
@router.page("/metacatui/")
async def front(request: Request) -> Response:
    """The oldest links have their route after `#`, which only a script in the browser sees."""
    settings, nonce = node_of(request).settings, secrets.token_hex(16)
    return render("metacatui/forward.html", settings, None, policy={"script-src": f"'nonce-{nonce}'"}, nonce=nonce)


@router.page("/metacatui/{path:path}")
async def elsewhere(request: Request) -> Response:
    links, path = Links.local(node_of(request).settings), request.path_params["path"]
    route, _, rest = path.partition("/")
    if route == "view" and rest:
        # MetacatUI cites one version of a series as "SID, version: PID".
        target = links.view(clean_text(decode_segment(rest)).rpartition(", version: ")[2])
    elif route == "data":
        query = _QUERY.search(path)
        target = links.search(q=clean_text(decode_segment(query[1]))) if query else links.search()
    else:
        target = links.page("")
    # Not for good, since the operator may yet install MetacatUI.
    return RedirectResponse(target, 302)
