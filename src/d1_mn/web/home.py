"""The home page."""

from starlette.responses import Response

from d1_mn.search.by_name import files_named
from d1_mn.search.searching import Search
from d1_mn.store.search.request import DATASETS, NEWEST_FIRST, SearchRequest
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter, Visit

_RECENT = 6

router = PageRouter()


@router.page("/")
async def home(visit: Visit) -> Response:
    node, search = visit.node, Search(visit.node)
    datasets = await search.run(visit.caller, SearchRequest(filters=(DATASETS,), sort=NEWEST_FIRST, rows=_RECENT))
    totals = await node.catalog.lookup.objects.totals()
    return render(
        "home.html",
        node.settings,
        visit.caller,
        datasets=datasets.total,
        objects=totals.public_objects,
        bytes=totals.public_bytes,
        recent=datasets.hits or await files_named(node, visit.caller, "", 0, _RECENT),
    )
