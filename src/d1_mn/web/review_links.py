"""The page on which a dataset's links for reviewers are managed, and the page at which a reviewer arrives."""

from typing import Any

from starlette.responses import Response

from d1_mn.auth.caller import Caller
from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.cookies import review_cookie
from d1_mn.node.descriptions import name_of
from d1_mn.node.packages.contents import Contents
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized
from d1_mn.review.links import ReviewLinks
from d1_mn.review.opening import review_by
from d1_mn.web.account.lifetimes import chosen_seconds
from d1_mn.web.landing.files import titles_of
from d1_mn.web.links import Links
from d1_mn.web.redirects import see_other, sign_in_first
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter
from d1_mn.web.secret_links import link_page, posted_secret

ENDED = "This link has expired, has been withdrawn or is incomplete."

router = PageRouter()


async def _page(call: ApiCall, links: ReviewLinks, status: int = 200, **outcome: Any) -> Response:
    record = links.record
    async with call.node.catalog.snapshot() as view:
        titles = await titles_of(view, Contents(view, call.caller), [record])
    outcome |= {"record": record, "title": titles[record.id] or name_of(record), "listed": await links.listed()}
    return render("review_links.html", call.node.settings, call.caller, status=status, **outcome)


@router.page("/review-links/{id:path}")
async def list_links(call: Call) -> Response:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    return await _page(call, await ReviewLinks.of(call.node, call.caller, call.id))


@router.form("/review-links/{id:path}")
async def make_or_revoke(call: Call) -> Response:
    settings, links, form = call.node.settings, await ReviewLinks.of(call.node, call.caller, call.id), await call.form()
    if revoked := form.get("id"):
        await links.revoke(revoked)
        return see_other(Links.local(settings).review_links(call.id))
    if "authorization" in call.request.headers:
        # The link would outlive the token's revocation.
        raise NotAuthorized("only a browser that has signed in, or has a certificate, can make a link")
    try:
        secret = await links.make((form.get("name") or "").strip(), chosen_seconds(form))
    except InvalidRequest as error:
        return await _page(call, links, 400, fault=error.description, typed=dict(form.pairs))
    return await _page(call, links, made=f"{settings.site_url}/review#{secret}")


@router.page("/review")
async def arrive(call: Call) -> Response:
    return link_page("review.html", call)


@router.form("/review")
async def enter(call: Call) -> Response:
    """Trade a link's secret for a cookie that is sent only to that link's pages."""
    settings, secret = call.node.settings, await posted_secret(call)
    link = await call.node.authenticator.issued.by_secret("review link", secret)
    if not (link and (review := await review_by(call.node, link, link.pid))):
        return link_page("review.html", call, ENDED)
    reply = see_other(Links.local(settings, Caller(review=review)).view(review.pid))
    review_cookie(settings, review.number).set(reply, secret)
    return reply
