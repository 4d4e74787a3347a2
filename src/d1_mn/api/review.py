"""The only routes on which a reviewer's link counts. Each is an ordinary read, with the reviewer as its caller."""

from collections.abc import Awaitable, Callable

from starlette.requests import Request
from starlette.responses import Response

from d1_mn.api import packages, read
from d1_mn.auth.caller import Caller
from d1_mn.http.calls import ApiCall, node_of
from d1_mn.http.cookies import review_cookie
from d1_mn.review.opening import number_of, review_by
from d1_mn.web.citing import routes as citing
from d1_mn.web.landing import page
from d1_mn.web.review_links import ENDED
from d1_mn.web.routing import PageRouter
from d1_mn.web.secret_links import link_page

_HEADERS = {
    "cache-control": "private, no-store",
    "cross-origin-resource-policy": "same-origin",
    "x-robots-tag": "noindex",
}

router = PageRouter()


def _route(path: str, handler: Callable[[ApiCall], Awaitable[Response]], *, of_one_object: bool) -> None:
    @router.page(f"/review/{{number}}/{path}/{{id:path}}")
    async def as_reviewer(request: Request) -> Response:
        node, presented, number = node_of(request), request.scope["credentials"], request.path_params["number"]
        caller = request.scope["caller"] = Caller(ip_address=presented.ip_address, user_agent=presented.user_agent)
        call = ApiCall(request, node, caller)
        secret = review_cookie(node.settings, number).value_in(request.headers.get("cookie", ""))
        if not (secret and call.cookies_count):
            return link_page("review.html", call, "This address works only in a browser that has opened its link.")
        link = await node.authenticator.issued.by_secret("review link", secret)
        if link and number_of(link) == number:
            caller.review = await review_by(node, link, call.id if of_one_object else None)
        if not caller.review:
            return link_page("review.html", call, ENDED)
        reply = await handler(call)
        reply.headers.update(_HEADERS)
        return reply


_route("view", page.view, of_one_object=False)
_route("cite/{format}", citing.cite, of_one_object=False)
_route("preview", page.image, of_one_object=True)
_route("mn/v2/object", read.get, of_one_object=True)
_route("mn/v2/meta", read.get_system_metadata, of_one_object=True)
_route("mn/v2/packages/{packageType}", packages.get_typed_package, of_one_object=False)
