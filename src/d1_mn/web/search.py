"""The search page."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from starlette.datastructures import QueryParams
from starlette.responses import Response

from d1_mn.datasets.details import Box
from d1_mn.http.calls import ApiCall, Call
from d1_mn.protocol.errors import InvalidRequest, NotFound, excerpt
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.search.by_name import files_named, identified_by
from d1_mn.search.plain_words import plain_words
from d1_mn.search.searching import Results, Search
from d1_mn.store.search.conditions import Value
from d1_mn.store.search.request import BEST_FIRST, DATASETS, NEWEST_FIRST, Facet, SearchRequest
from d1_mn.web.landing.world_map import region_chooser
from d1_mn.web.links import Links
from d1_mn.web.paging import Pager, page_number
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter
from d1_mn.web.search_filters import FILTERS, region_in, region_text

HITS_PER_PAGE = 20
_FACET_VALUES = 8
_MAX_TEXT = 1000
_MAX_FILTERS = 20

router = PageRouter()


class Choice(NamedTuple):
    """One value of a facet. Following `link` turns its filter on, or off if it `is_on`."""

    text: str
    matches: int
    link: str
    is_on: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Wanted:
    """The search that a page's query string asks for, with links to variations of it."""

    links: Links
    text: str
    kind: str
    sort: str
    filters: tuple[tuple[str, str], ...]
    page: int = 1

    @classmethod
    def parse(cls, query: QueryParams, links: Links) -> Self:
        def one_of(name: str, *allowed: str) -> str:
            if (value := query.get(name) or allowed[0]) not in allowed:
                raise InvalidRequest(f"{name} must be {' or '.join(allowed)}, not {excerpt(value)}")
            return value

        text, kind = clean_text(query.get("q", "")).strip(), one_of("kind", "datasets", "files")
        given = {(name, clean_text(value)): None for name, value in query.multi_items() if _is_filter(name, value)}
        typed = text + "".join(value for name, value in given if not FILTERS[name].facet)
        if len(typed) > _MAX_TEXT or len(given) > _MAX_FILTERS:
            raise InvalidRequest(f"a search may have up to {_MAX_TEXT} characters and {_MAX_FILTERS} filters")
        filters = tuple(given) if kind == "datasets" else ()
        return cls(links=links, text=text, kind=kind, sort=one_of("sort", "relevance", "newest"), filters=filters)

    @property
    def link(self) -> str:
        values: list[tuple[str, str | int, str | int]] = [
            ("q", self.text, ""),
            ("kind", self.kind, "datasets"),
            *((name, value, "") for name, value in self.filters),
            ("sort", self.sort, "relevance"),
            ("page", self.page, 1),
        ]
        return self.links.page("search", [(name, value) for name, value, default in values if value != default])

    def typed(self, name: str) -> str:
        return dict(self.filters).get(name, "")

    def within(self, region: Box | None) -> str:
        others = tuple(given for given in self.filters if given[0] != "region")
        return replace(self, filters=(*others, ("region", region_text(region) if region else ""))).link

    def toggled(self, name: str, value: str) -> str:
        others = tuple(given for given in self.filters if given != (name, value))
        return replace(self, filters=others if others != self.filters else (*others, (name, value))).link

    def sorted_by(self, sort: str) -> str:
        return replace(self, sort=sort).link

    def among(self, kind: str) -> str:
        return replace(self, kind=kind, filters=(), sort="relevance").link

    def request(self, start: int) -> SearchRequest:
        return SearchRequest(
            query=plain_words(self.text),
            filters=(DATASETS, *(FILTERS[name].condition(value) for name, value in self.filters)),
            sort=BEST_FIRST if self.text and self.sort == "relevance" else NEWEST_FIRST,
            start=start,
            rows=HITS_PER_PAGE,
            facets=tuple(Facet(known.facet, _FACET_VALUES) for known in FILTERS.values() if known.facet),
        )

    def choices(self, name: str, counts: list[tuple[Value, int]]) -> list[Choice]:
        values = [(str(value), count) for value, count in counts]
        if name == "year":
            values.sort(reverse=True)
        return [Choice(text, count, self.toggled(name, text), (name, text) in self.filters) for text, count in values]


def _is_filter(name: str, value: str) -> bool:
    return name in FILTERS and bool(value.strip())


async def _results(call: ApiCall, wanted: Wanted, start: int) -> Results:
    if wanted.kind == "datasets":
        return await Search(call.node).run(call.caller, wanted.request(start))
    # Files are not counted. One more than a page tells whether there is a next.
    hits = await files_named(call.node, call.caller, wanted.text, start, HITS_PER_PAGE + 1)
    if start and not hits:
        raise NotFound("the list ends before this page")
    return Results(start + len(hits), hits[:HITS_PER_PAGE], {})


@router.page("/search")
async def search(call: Call) -> Response:
    node, page = call.node, page_number(call.request)
    wanted = Wanted.parse(call.request.query_params, Links.local(node.settings))
    results = await _results(call, wanted, (page - 1) * HITS_PER_PAGE)
    exact = await identified_by(node, call.caller, wanted.text) if page == 1 else None
    facets = {
        known.heading: wanted.choices(name, counts)
        for name, known in FILTERS.items()
        if (counts := results.facets.get(known.facet or ""))
    }
    region = region_in(text) if (text := wanted.typed("region")) else None
    return render(
        "search.html",
        node.settings,
        call.caller,
        wanted=wanted,
        results=results,
        exact=None if exact and exact.record.pid in (hit.record.pid for hit in results.hits) else exact,
        facets=facets,
        known=FILTERS,
        chooser=region_chooser(region),
        pager=Pager(number=page, size=HITS_PER_PAGE, total=results.total, link=lambda n: replace(wanted, page=n).link),
    )
