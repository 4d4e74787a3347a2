"""The pages for signing in and out, and the one-time link."""

from starlette.responses import Response

from d1_mn.auth.issued import Holder, holder_of
from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.cookies import login_cookie
from d1_mn.http.origins import origin_of
from d1_mn.store.catalog.credentials import Credential
from d1_mn.web.links import Links
from d1_mn.web.redirects import own_address, see_other
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter
from d1_mn.web.secret_links import link_page, posted_secret

router = PageRouter()


async def begin_login(call: ApiCall, holder: Holder, then: str | None, spending: Credential | None = None) -> Response:
    """Sign the browser in, in place of any login that it has, and send it on."""
    settings, issued = call.node.settings, call.node.authenticator.issued
    seconds = settings.login_hours * 3600
    secret = await issued.new_login(holder, seconds, spending=spending)
    if call.caller.login:
        await issued.revoke(call.caller.login)
    reply = see_other(own_address(settings, then) or Links.local(settings).page("account/datasets"))
    login_cookie(settings).set(reply, secret, seconds)
    return reply


async def end_login(call: ApiCall, then: str | None, *, everywhere: bool = False) -> Response:
    settings, issued = call.node.settings, call.node.authenticator.issued
    if login := call.caller.login:
        await (issued.revoke_all(login.subject, "login") if everywhere else issued.revoke(login))
    reply = see_other(own_address(settings, then) or Links.local(settings).page(""))
    login_cookie(settings).clear(reply)
    return reply


def sign_in_page(call: ApiCall, then: str | None, fault: str | None = None, status: int = 200) -> Response:
    settings = call.node.settings
    # A provider sends the visitor back to the node's public address, so that is where the journey must begin.
    providers = [
        (provider.label, Links.absolute(settings).page(f"signin/with/{name}", [("next", then)] if then else []))
        for name, provider in settings.oidc_providers.items()
        if provider.client_id
    ]
    return render("account/sign_in.html", settings, call.caller, status=status, providers=providers, fault=fault)


@router.page("/signin")
async def ways_in(call: Call) -> Response:
    settings = call.node.settings
    then = own_address(settings, call.query.get("next") or call.request.headers.get("referer"))
    if then and then.startswith(Links.absolute(settings).page("signin")):
        then = None
    if call.caller.login:
        return see_other(then or Links.local(settings).page("account"))
    return sign_in_page(call, then)


@router.page("/signin/link")
async def offer_link(call: Call) -> Response:
    """Only the button on this page uses a link up, so a mail scanner that opens it does no harm."""
    return link_page("account/sign_in_link.html", call)


@router.form("/signin/link")
async def use_link(call: Call) -> Response:
    if link := await call.node.authenticator.issued.by_secret("sign-in link", await posted_secret(call)):
        return await begin_login(call, holder_of(link), None, spending=link)
    return link_page("account/sign_in_link.html", call, "This link has been used, has expired or is incomplete.")


@router.page("/signout")
async def offer_sign_out(call: Call) -> Response:
    settings = call.node.settings
    then = own_address(settings, call.query.get("next"))
    if not call.caller.login:
        return see_other(then or Links.local(settings).page(""))
    # A browser holds a form's redirect to the same rule as its address.
    policy = {"form-action": " ".join(["'self'", *map(origin_of, settings.cors_origins)])}
    return render("account/sign_out.html", settings, call.caller, policy=policy, then=then)


@router.form("/signout")
async def sign_out(call: Call) -> Response:
    form = await call.form()
    return await end_login(call, form.get("next"), everywhere=form.has("everywhere"))
