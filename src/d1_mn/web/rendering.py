"""From a template to a reply."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from starlette.responses import Response

from d1_mn import __version__
from d1_mn.auth.caller import Caller
from d1_mn.datasets.citing.work import joined_names
from d1_mn.datasets.links import doi_address, safe_address
from d1_mn.http.compression import Page
from d1_mn.node.descriptions import name_of
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.settings import Settings
from d1_mn.web import wording
from d1_mn.web.assets import asset_path
from d1_mn.web.links import Links
from d1_mn.web.markup import as_html, as_line

if TYPE_CHECKING:
    from jinja2 import Environment

_POLICY = {
    "default-src": "'none'",
    "style-src": "'self'",
    "img-src": "'self'",
    "form-action": "'self'",
    "base-uri": "'none'",
    "frame-ancestors": "'none'",
}


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("d1_mn.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False}
    environment.globals.update(
        say=wording,
        resource_map=RESOURCE_MAP,
        name_of=name_of,
        joined_names=joined_names,
        as_html=as_html,
        as_line=as_line,
        doi_address=doi_address,
        safe_address=safe_address,
        asset_path=asset_path,
        iso_date=format_date,
        version=__version__,
    )
    return environment


def render(
    template: str,
    settings: Settings,
    caller: Caller | None,
    *,
    status: int = 200,
    policy: Mapping[str, str] | None = None,
    links: Links | None = None,
    **values: Any,
) -> Response:
    """Render a template as an HTML reply with security and cache headers.

    `caller` is None if unknown. `policy` adds to or replaces the directives of the Content-Security-Policy.
    """
    page = _environment().get_template(template)
    html = page.render(settings=settings, visitor=caller, links=links or Links.local(settings, caller), **values)
    directives = {**_POLICY, **(policy or {})}
    is_for_anyone = caller and caller.is_anonymous and status == 200
    headers = {
        "content-type": "text/html; charset=utf-8",
        "content-security-policy": "; ".join(f"{name} {sources}" for name, sources in directives.items()),
        "referrer-policy": "same-origin",
        # A page depends on who asks, and a certificate is not a header by which a cache could tell callers apart.
        "cache-control": "private, no-cache" if is_for_anyone else "private, no-store",
    }
    # An error may quote an address that was not UTF-8.
    return Page(
        html.encode(errors="replace"), [(name.encode(), value.encode()) for name, value in headers.items()], status
    )
