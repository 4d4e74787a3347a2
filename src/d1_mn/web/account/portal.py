"""The routes of a CN's portal by which MetacatUI signs in and out. A node with no CN answers them itself."""

from dataclasses import replace

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from d1_mn.http.calls import ApiCall, Call, node_of
from d1_mn.web.account.signing_in import end_login
from d1_mn.web.links import Links
from d1_mn.web.redirects import see_other
from d1_mn.web.routing import PageRouter

router = PageRouter()


def _target(call: ApiCall) -> str:
    """Where to return to. MetacatUI puts it last, and does not always encode it."""
    written: str = call.request.scope["query_string"].decode("latin-1").partition("target=")[2]
    return written if written.startswith(("http://", "https://", "/")) else call.query.get("target") or ""


@router.page("/portal/oauth")
@router.page("/portal/startRequest")
async def sign_in(call: Call) -> Response:
    return see_other(Links.local(call.node.settings).sign_in(_target(call)))


@router.page("/portal/token")
async def token(request: Request) -> Response:
    """A token of the browser's login, or nothing. MetacatUI also sends the expired token that it wants to replace."""
    authenticator = node_of(request).authenticator
    by_cookie = replace(request.scope["credentials"], authorization=None, certificate=None, proxied_subject=None)
    login = (await authenticator.identify(by_cookie)).login
    body = authenticator.issued.token_of_login(login) if login else ""
    return PlainTextResponse(body, headers={"cache-control": "private, no-store"})


@router.page("/portal/logout")
async def sign_out(call: Call) -> Response:
    """Any site can send a visitor here, so one who did not come from this site is asked first."""
    headers = call.request.headers
    if (headers.get("sec-fetch-site"), headers.get("sec-fetch-dest")) == ("same-origin", "document"):
        return await end_login(call, _target(call))
    return see_other(Links.local(call.node.settings).page("signout", [("next", _target(call))]))
