"""The account page: who the visitor is to the node, their named tokens, and the reviewers' links that they made."""

from typing import Any

from starlette.responses import Response

from d1_mn.auth.accounts import SYMBOLIC
from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.forms import Form
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.web.account.lifetimes import chosen_seconds
from d1_mn.web.links import Links
from d1_mn.web.redirects import see_other, sign_in_first
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

router = PageRouter()


async def _page(call: ApiCall, status: int = 200, **outcome: Any) -> Response:
    caller, issued = call.caller, call.node.authenticator.issued
    return render(
        "account/overview.html",
        call.node.settings,
        caller,
        status=status,
        acts_as=sorted(caller.subjects - SYMBOLIC - {canonical_subject(caller.subject)}),
        tokens=await issued.held_by(caller.subject, "token"),
        review_links=await issued.held_by(caller.subject, "review link"),
        **outcome,
    )


@router.page("/account")
async def account(call: Call) -> Response:
    return sign_in_first(call) if call.caller.is_anonymous else await _page(call)


@router.form("/account")
async def make_or_revoke(call: Call) -> Response:
    form = await call.form()
    return await (_revoke(call, form.text("id")) if form.has("id") else _make_token(call, form))


async def _make_token(call: ApiCall, form: Form) -> Response:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    if not (login := call.caller.login):
        raise NotAuthorized("only a browser that has signed in can make a token")
    label = (form.get("name") or "").strip()
    try:
        token = await call.node.authenticator.issued.new_token(login, label, chosen_seconds(form))
    except InvalidRequest as error:
        return await _page(call, 400, fault=error.description, typed=dict(form.pairs))
    return await _page(call, made=token)


async def _revoke(call: ApiCall, wanted: str) -> Response:
    if call.caller.is_anonymous:
        raise NotAuthorized("nothing was revoked, as you are not signed in")
    issued, subject = call.node.authenticator.issued, call.caller.subject
    held = [*await issued.held_by(subject, "token"), *await issued.held_by(subject, "review link")]
    await issued.revoke(*(credential for credential in held if credential.id == wanted))
    return see_other(Links.local(call.node.settings).page("account"))
