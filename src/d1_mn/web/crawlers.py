"""robots.txt and the sitemap. They are the same for every caller, and name only what is public."""

from starlette.responses import Response

from d1_mn.capacity.threads import compute
from d1_mn.http.calls import Call
from d1_mn.http.compression import Compressible
from d1_mn.protocol.dates import Millis, format_date
from d1_mn.protocol.errors import NotFound, excerpt
from d1_mn.protocol.xml.syntax import DECLARATION, element
from d1_mn.store.catalog.sitemap import Sitemap
from d1_mn.web.links import Links
from d1_mn.web.routing import PageRouter

_NAMESPACE = "http://www.sitemaps.org/schemas/sitemap/0.9"
# The sitemap protocol's limit.
_MAX_ADDRESS = 2047
_HEADERS = [(b"content-type", b"application/xml"), (b"cache-control", b"no-cache")]

router = PageRouter()


def _document(root: str, entries: list[str]) -> Response:
    body = f'{DECLARATION}<{root} xmlns="{_NAMESPACE}">{"".join(entries)}</{root}>'
    return Compressible(body.encode(), _HEADERS)


def _url_set(links: Links, datasets: list[tuple[str, Millis]]) -> Response:
    entries = [
        f"<url>{element('loc', address)}<lastmod>{format_date(modified)}</lastmod></url>"
        for pid, modified in datasets
        if len(address := links.view(pid)) <= _MAX_ADDRESS
    ]
    return _document("urlset", entries)


@router.page("/robots.txt")
async def robots(call: Call) -> Response:
    """Keep crawlers out of search and the API, and point them to the sitemap.

    Search filters make endless addresses, and a crawler's downloads would be logged as real reads.
    """
    local, absolute = Links.local(call.node.settings), Links.absolute(call.node.settings)
    lines = ["User-agent: *", f"Disallow: {local.page('search')}", f"Disallow: {local.page('mn/')}", ""]
    return Response("\n".join([*lines, f"Sitemap: {absolute.page('sitemap.xml')}", ""]), media_type="text/plain")


@router.page("/sitemap.xml")
async def sitemap_index(call: Call) -> Response:
    links = Links.absolute(call.node.settings)
    async with call.node.catalog.snapshot() as view:
        parts = await Sitemap(view.session).parts()
    # An index may not be empty.
    addresses = [links.page(f"sitemap-{number}.xml") for number in parts or [0]]
    return _document("sitemapindex", [f"<sitemap>{element('loc', address)}</sitemap>" for address in addresses])


@router.page("/sitemap-{number}.xml")
async def sitemap_part(call: Call) -> Response:
    number = call.request.path_params["number"]
    if not (number.isascii() and number.isdecimal() and len(number) < 10):
        raise NotFound(f"the sitemap has no part {excerpt(number)}")
    async with call.node.catalog.snapshot() as view:
        datasets = await Sitemap(view.session).part(int(number))
    return await compute(_url_set, Links.absolute(call.node.settings), datasets)
