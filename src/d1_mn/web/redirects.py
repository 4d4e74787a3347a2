"""Sending a visitor to another page."""

import re
from urllib.parse import quote

from starlette.responses import Response

from d1_mn.http.calls import ApiCall
from d1_mn.http.origins import origin_of
from d1_mn.settings import Settings
from d1_mn.web.links import Links

_MAX_ADDRESS = 2000
# To a browser, two slashes begin another site's address.
_OWN_PATH = re.compile(r"/(?!/)")


def see_other(address: str) -> Response:
    return Response(status_code=303, headers={"location": address, "cache-control": "private, no-store"})


def sign_in_first(call: ApiCall) -> Response:
    """Send an anonymous visitor to sign in, and then back to this page."""
    links = Links.local(call.node.settings)
    return see_other(links.sign_in(links.of_request(call.request.scope)))


def own_address(settings: Settings, address: str | None) -> str | None:
    """`address`, fit for a header, if it is on this site or in `cors_origins`. A visitor is sent on to no other."""
    address = quote(address or "", safe="%/:?#[]@!$&'()*+,;=", errors="replace")
    sites = (origin_of(site) for site in (settings.site_url, *settings.cors_origins))
    is_own = _OWN_PATH.match(address) or any(f"{address}/".startswith(f"{site}/") for site in sites)
    return address if is_own and len(address) <= _MAX_ADDRESS else None
