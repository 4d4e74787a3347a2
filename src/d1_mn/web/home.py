"""The home page."""

from starlette.responses import Response

from d1_mn.http.calls import Call
from d1_mn.search.by_name import files_named
from d1_mn.search.searching import Search
from d1_mn.store.search.request import DATASETS, NEWEST_FIRST, SearchRequest
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

_RECENT = 6

router = PageRouter()


@router.page("/")
async def home(call: Call) -> Response:
    node, search = call.node, Search(call.node)
    datasets = await search.run(call.caller, SearchRequest(filters=(DATASETS,), sort=NEWEST_FIRST, rows=_RECENT))
    totals = await node.catalog.lookup.objects.totals()
    return render(
        "home.html",
        node.settings,
        call.caller,
        datasets=datasets.total,
        objects=totals.public_objects,
        bytes=totals.public_bytes,
        recent=datasets.hits or await files_named(node, call.caller, "", 0, _RECENT),
    )
