"""DataONE's portal: tokens for a client certificate, and the sign-in that MetacatUI leads a browser through.

The sandbox has no ORCID. A visitor signs in by pasting a token, which a cookie then keeps.
"""

from html import escape

from fastapi import APIRouter
from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from d1_mn.auth.authenticator import Credentials
from d1_mn.http.calls import ApiCall, Call
from d1_mn.protocol.errors import InvalidRequest, InvalidToken, excerpt
from d1_mn.sandbox.cn.api.calls import cn_of
from d1_mn.sandbox.cn.permissions import require_login
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.tokens import portal_token

_COOKIE = "sandbox_token"
_FORM = """<!DOCTYPE html>
<html lang="en"><title>Sign in to the sandbox</title>
<h1>Sign in to the sandbox</h1>
<p>{notice}</p>
<form method="post" enctype="multipart/form-data"><label>Token <input name="token" required></label>
<button>Sign in</button></form>
</html>"""

router = APIRouter(prefix="/portal")


def _is_at_a_node(registry: Registry, address: str) -> bool:
    return address.split("/")[:3] in (node.base_url.split("/")[:3] for node in registry.listed())


def _back_to_target(call: ApiCall) -> Response:
    if not _is_at_a_node(cn_of(call).registry, target := call.request.query_params.get("target", "")):
        raise InvalidRequest(f"target must be a page of one of the sandbox's nodes, not {excerpt(target)}")
    return RedirectResponse(target, 303)


def _form(notice: str, status: int = 200) -> Response:
    policy = {"content-security-policy": "default-src 'none'; frame-ancestors 'none'"}
    return HTMLResponse(_FORM.format(notice=escape(notice)), status, policy)


@router.get("/token")
async def token(call: Call) -> PlainTextResponse:
    """Exchanges a client certificate for a token. A page's script gets that of the sign-in, or an empty reply."""
    if call.caller.is_anonymous and "origin" in call.request.headers:
        text = call.request.cookies.get(_COOKIE, "")
    else:
        require_login(call.caller)
        text = portal_token(cn_of(call).token_key, call.caller.subject)
    return PlainTextResponse(text, headers={"cache-control": "no-store"})


@router.get("/oauth")
async def sign_in_form() -> Response:
    return _form("Paste the token that d1-mn sandbox printed, or one from its option --issue.")


@router.post("/oauth")
async def sign_in(call: Call) -> Response:
    reply, given = _back_to_target(call), (await call.form()).text("token").strip()
    try:
        await call.node.authenticator.identify(Credentials(authorization=f"Bearer {given}"))
    except InvalidToken as refusal:
        return _form(f"That token was refused: {refusal.description}", 401)
    reply.set_cookie(_COOKIE, given, path="/portal", secure=True, httponly=True)
    return reply


@router.get("/logout")
async def sign_out(call: Call) -> Response:
    reply = _back_to_target(call)
    reply.delete_cookie(_COOKIE, path="/portal", secure=True, httponly=True)
    return reply


class NodesMayRead:
    """Lets the pages of approved nodes, and no other site, read what the CN answers to a request with cookies."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        origin = Headers(raw=scope.get("headers", [])).get("origin", "")

        async def send_allowed(message: Message) -> None:
            if "headers" in message:
                allowed = {
                    b"Access-Control-Allow-Origin": origin.encode(),
                    b"Access-Control-Allow-Credentials": b"true",
                }
                message["headers"] = [
                    *(pair for pair in message["headers"] if pair[0] not in allowed),
                    *allowed.items(),
                ]
            await send(message)

        is_allowed = origin and _is_at_a_node(scope["app"].state.cn.registry, origin)
        await self._app(scope, receive, send_allowed if is_allowed else send)
