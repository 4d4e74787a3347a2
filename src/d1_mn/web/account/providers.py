"""Signing in with an OpenID Connect provider. A cookie holds the attempt, so strangers fill no table."""

import hmac
import logging
import secrets
from urllib.parse import quote, unquote

from starlette.responses import Response

from d1_mn.auth.issued import Holder
from d1_mn.auth.oidc import Attempt, Provider
from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.cookies import Cookie
from d1_mn.protocol.errors import DataOneError, NotAuthorized, NotFound, excerpt
from d1_mn.web.account.signing_in import begin_login, sign_in_page
from d1_mn.web.redirects import own_address, see_other
from d1_mn.web.routing import PageRouter

_ATTEMPT_SECONDS = 1800

logger = logging.getLogger(__name__)
router = PageRouter()


def _provider(call: ApiCall) -> Provider:
    providers, name = call.node.authenticator.providers, call.path("name")
    if not (providers and (provider := providers.by_name.get(name)) and provider.given.client_id):
        raise NotFound(f"nobody signs in here with {excerpt(name)}")
    return provider


def _cookie(call: ApiCall) -> Cookie:
    return Cookie(call.node.settings, "attempt")


def _attempt(call: ApiCall, provider: Provider, secret: str) -> Attempt:
    digest = call.node.authenticator.issued.digest
    return Attempt(*(digest(f"{part} for {provider.name}", secret) for part in Attempt._fields))


def _failure(call: ApiCall, provider: Provider, then: str | None, error: DataOneError) -> Response:
    logger.warning("signing in with %s failed: %s", provider.name, error.description)
    fault = f"Signing in with {provider.given.label} failed: {error.description}."
    return sign_in_page(call, then, fault, error.status)


@router.page("/signin/with/{name}")
async def leave_for_provider(call: Call) -> Response:
    provider, secret = _provider(call), secrets.token_urlsafe(32)
    then = own_address(call.node.settings, call.query.get("next"))
    try:
        reply = see_other(await provider.address_for(_attempt(call, provider, secret)))
    except DataOneError as error:
        return _failure(call, provider, then, error)
    _cookie(call).set(reply, f"{secret}.{quote(then or '', safe='/:')}", _ATTEMPT_SECONDS)
    return reply


@router.page("/signin/with/{name}/callback")
async def return_from_provider(call: Call) -> Response:
    provider, cookie = _provider(call), _cookie(call)
    secret, _, written = (cookie.value_in(call.request.headers.get("cookie", "")) or "").partition(".")
    attempt, then = _attempt(call, provider, secret), own_address(call.node.settings, unquote(written))
    if not (secret and hmac.compare_digest(attempt.state.encode(), (call.query.get("state") or "").encode())):
        return sign_in_page(call, then, "That attempt to sign in took too long, or did not begin in this browser.", 401)
    try:
        reply = await begin_login(call, await _answer(call, provider, attempt), then)
    except DataOneError as error:
        reply = _failure(call, provider, then, error)
    cookie.clear(reply)
    return reply


async def _answer(call: ApiCall, provider: Provider, attempt: Attempt) -> Holder:
    if call.query.get("iss") not in (None, provider.given.issuer):
        raise NotAuthorized("the answer is from another provider")
    if refusal := call.query.get("error"):
        raise NotAuthorized(f"the provider answered {excerpt(refusal)}")
    return await provider.redeem(call.query.text("code"), attempt)
