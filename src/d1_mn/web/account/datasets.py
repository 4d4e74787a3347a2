"""The "My datasets" page."""

from typing import Any

from starlette.responses import Response

from d1_mn.auth.caller import Caller
from d1_mn.deposit.drafts import Drafts
from d1_mn.http.calls import Call
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.protocol.subjects import canonical_subject, spellings
from d1_mn.search.searching import Search
from d1_mn.store.search.conditions import Condition, Equals, Not, Range, any_of
from d1_mn.store.search.request import DATASETS, NEWEST_FIRST, SearchRequest
from d1_mn.web.links import Links
from d1_mn.web.paging import Pager, page_number
from d1_mn.web.redirects import sign_in_first
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter
from d1_mn.web.search import HITS_PER_PAGE

_ARCHIVED_OR_NOT = any_of(Equals("archived", True), Equals("archived", False))

router = PageRouter()


def _lists(caller: Caller) -> dict[str, tuple[Condition, ...]]:
    names = sorted({caller.subject, *spellings(canonical_subject(caller.subject))})
    mine = any_of(*(Equals(field, name) for field in ("rightsHolder", "submitter") for name in names))
    return {
        "mine": (DATASETS, mine, _ARCHIVED_OR_NOT),
        "shared": (DATASETS, Not(mine), Equals("isPublic", False)),
        "files": (Not(Range("obsoletedBy")), mine, _ARCHIVED_OR_NOT),
    }


@router.page("/account/datasets")
async def my_datasets(call: Call) -> Response:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    lists, shown, page = _lists(call.caller), call.query.get("show") or "mine", page_number(call.request)
    if shown not in lists:
        raise InvalidRequest(f"show must be {' or '.join(lists)}, not {excerpt(shown)}")
    start, links = (page - 1) * HITS_PER_PAGE, Links.local(call.node.settings)
    request = SearchRequest(filters=lists[shown], sort=NEWEST_FIRST, start=start, rows=HITS_PER_PAGE)
    results = await Search(call.node).run(call.caller, request)
    pager = Pager(
        number=page,
        size=HITS_PER_PAGE,
        total=results.total,
        link=lambda number: links.page("account/datasets", [("show", shown), ("page", number)]),
    )
    drafts = await Drafts(call.node, call.caller).all() if (shown, page) == ("mine", 1) else []
    values: dict[str, Any] = {"shown": shown, "results": results, "pager": pager, "drafts": drafts}
    return render("account/datasets.html", call.node.settings, call.caller, **values)
