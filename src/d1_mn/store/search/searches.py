"""Runs a search: its page of objects, its total and its facets, all from one snapshot."""

from collections import OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import null, select

from d1_mn.capacity.threads import compute
from d1_mn.capacity.turns import per_worker
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.access import Reader
from d1_mn.store.catalog.records import Record
from d1_mn.store.schema import objects
from d1_mn.store.search.conditions import (
    And,
    Clause,
    Condition,
    Equals,
    IdentifierWords,
    Pattern,
    SharesMap,
    Value,
    Wildcard,
    Words,
    all_of,
    look_ups_of,
)
from d1_mn.store.search.entries import Entries
from d1_mn.store.search.fields import GEOHASHES, LISTED, MAP_FIELDS
from d1_mn.store.search.identifiers import identifiers_resolved
from d1_mn.store.search.outdated import Outdated
from d1_mn.store.search.plans.facets import facet_query, read_facet
from d1_mn.store.search.plans.page import page_query
from d1_mn.store.search.plans.query import Query
from d1_mn.store.search.plans.results import Group, Totals
from d1_mn.store.search.plans.totals import is_only_a_count, read_totals, totals_query
from d1_mn.store.search.related_lists import RelatedLists, worked_out
from d1_mn.store.search.request import MAX_ROWS, MAX_TEXT, SearchRequest
from d1_mn.store.search.tables import description_changes
from d1_mn.store.search.translation import Setting, Translation
from d1_mn.store.search.values import listed_values, lists_of
from d1_mn.store.sql import Row, Session, Statement, in_list

_QUICK_LOOKUPS = 64
_QUICK_FACETS = 8
_QUICK_ROWS = 1000
_DETAILS_AT_ONCE = 100
_REMEMBERED_COUNTS = 256
_REMEMBERED_ROWS = 200
_REMEMBERED_KEY_LENGTH = 8000
_REMEMBERED_TEXT = 20_000

# No reply shows these columns, and they can be large.
_UNREAD = ("xml", "grant_list")
_RECORDS = Statement(
    select(*(null() if column.name in _UNREAD else column for column in objects.c)).where(in_list(objects.c.id, "ids"))
)
_CHANGES = Statement(select(description_changes.c.total))
_recent_counts: WeakKeyDictionary[Catalog, OrderedDict[Hashable, Sequence[Row]]] = WeakKeyDictionary()
_costly_searches = per_worker("costly searches", 1, queue=64, patience=60)


class Match(NamedTuple):
    """`record` has only the columns that a reply can show, and no system metadata document."""

    record: Record
    score: int
    description_json: str | None
    relations: dict[str, list[str]]


class Matches(NamedTuple):
    totals: Totals
    page: list[Match]
    facets: dict[str, list[tuple[Value, int]]]
    groups: list[Group]
    # The fields that the page lacks because they have too many values.
    omitted: list[str]

    @property
    def total(self) -> int:
        return self.totals.matches


class _Plan:
    """The compiled statements of one search. Build it in a thread, as a large search is slow to compile."""

    def __init__(self, condition: Condition, request: SearchRequest, setting: Setting) -> None:
        counting = partial(Translation, condition, setting, visits_all=True)
        self.page = page_query(Translation(condition, setting), request) if request.rows else None
        self.totals = totals_query(counting(), request)
        self.facets = {one: facet_query(counting(), one) for one in request.facets if one.field not in GEOHASHES}


def is_costly(condition: Condition, request: SearchRequest) -> bool:
    """Whether a search can run until the time limit, because no index keeps it short."""
    asked = all_of(condition, *request.counted)
    clauses = list(look_ups_of(asked))
    return (
        any(map(_reads_everything, clauses))
        or any(isinstance(part, SharesMap) for part in (asked.operands if isinstance(asked, And) else [asked]))
        or request.grouping is not None
        or sum(map(_lookups, clauses)) > _QUICK_LOOKUPS
        or any(facet.field in MAP_FIELDS for facet in request.facets)
        or len(request.facets) + len(request.ranges) > _QUICK_FACETS
        or request.rows > _QUICK_ROWS
    )


def _reads_everything(clause: Clause) -> bool:
    if isinstance(clause, Words):
        return clause.open_start
    if clause.field in MAP_FIELDS:
        return not isinstance(clause, Equals)
    # A format is short, and is kept where a search of datasets reads anyway.
    is_open = isinstance(clause, Pattern) and isinstance(clause.parts[0], Wildcard) and clause.field != "formatId"
    return is_open or isinstance(clause, IdentifierWords)


def _lookups(clause: Clause) -> int:
    # A prefix stands for many words.
    return len(clause.words) + 8 * clause.open_end if isinstance(clause, Words) else 1


async def search(
    catalog: Catalog, condition: Condition, request: SearchRequest, reader: Reader, lone_node: str | None = None
) -> Matches:
    """Run a search. `condition` is all that a match must meet; `request` gives the scoring, order, page and facets."""
    session = catalog.lookup.session
    condition, *counted = await identifiers_resolved(session, [condition, *request.counted], reader)
    request = replace(request, counted=tuple(counted))
    setting = Setting(reader, session.dialect, await Outdated(session).has_metadata(), lone_node)
    if not is_costly(condition, request):
        return await _run(catalog, condition, request, setting)
    # Costly searches run one at a time, as a few would hold every connection that pages and listings need.
    async with _costly_searches():
        return await _run(catalog, condition, request, setting)


async def _run(catalog: Catalog, condition: Condition, request: SearchRequest, setting: Setting) -> Matches:
    plan = await compute(_Plan, condition, request, setting)
    async with catalog.snapshot() as view:
        counter = _Counter(view.session, _recent_counts.setdefault(catalog, OrderedDict()))
        scored = await view.session.all(plan.page.statement, **plan.page.values) if plan.page else []
        if is_only_a_count(request):
            total = _total_shown_by(scored, request)
            totals = Totals((await counter.rows(plan.totals))[0][0] if total is None else total)
        else:
            totals = await compute(read_totals, (await counter.rows(plan.totals))[0], request)
        facets = {facet.field: totals.cells.get(facet.field, []) for facet in request.facets}
        for facet, query in plan.facets.items() if totals.matches else ():
            facets[facet.field] = await compute(read_facet, await counter.rows(query), facet)
        groups = _groups(scored, request.grouping.limit) if request.grouping else []
        shown = [] if request.grouping and not request.grouping.limit else scored
        page, omitted = await _details(view.session, shown, request, setting.reader, condition)
        return Matches(totals, page, facets, groups, omitted)


def _total_shown_by(page: Sequence[Row], request: SearchRequest) -> int | None:
    if request.grouping:
        return None
    if len(page) < request.rows and (page or not request.start):
        return request.start + len(page)
    return page[0][2] if page else None


def _groups(rows: Sequence[Row], limit: int) -> list[Group]:
    if len(rows) > MAX_ROWS:
        raise InvalidRequest(f"the groups have more than the limit of {MAX_ROWS} rows; lower group.limit or rows")
    return [Group(value, size, min(size, limit)) for value, size in {row[2]: row[3] for row in rows}.items()]


async def _details(
    session: Session, scored: Sequence[Row], request: SearchRequest, reader: Reader, condition: Condition
) -> tuple[list[Match], list[str]]:
    """The page's matches, and the fields left out. Those are no error, as a client gets them without asking."""
    if not scored:
        return [], []
    ids = [row[0] for row in scored]
    records: dict[int, Record] = {}
    described: dict[int, str] = {}
    length = 0
    for start in range(0, len(ids), _DETAILS_AT_ONCE):
        some = ids[start : start + _DETAILS_AT_ONCE]
        rows = await session.all(_RECORDS, ids=some)
        texts = await Entries(session).json_of(some) if request.with_descriptions else {}
        length += sum(len(value) for row in (*rows, texts.values()) for value in row if type(value) is str)
        if length > MAX_TEXT:
            raise InvalidRequest(f"the reply would take over the limit of {MAX_TEXT} characters; lower rows")
        records |= {row[0]: Record._make(row) for row in rows}
        described |= texts
    related = RelatedLists(session, ids, condition, reader)
    values = await related.of(request.relations)
    listed = await listed_values(session, list(records.values()), request.relations)
    for row_id, lists in (await worked_out(partial(lists_of, fields=request.relations), listed or ())).items():
        values[row_id] |= lists
    page = [Match(records[row_id], score, described.get(row_id), values[row_id]) for row_id, score, *_ in scored]
    return page, related.omitted + [field for field in request.relations if listed is None and field in LISTED]


class _Counter:
    """Runs the queries for totals and facets, and caches their results until any server changes the index.

    They are worth caching because counting visits every match.
    """

    def __init__(self, session: Session, recent: OrderedDict[Hashable, Sequence[Row]]) -> None:
        self._session = session
        self._recent = recent
        self._changes: int | None = None

    async def rows(self, query: Query) -> Sequence[Row]:
        compiled = query.statement.compiled(self._session.dialect)
        # The reader's subjects are among the arguments.
        asked = f"{compiled.sql}{compiled.arguments(query.values)!r}"
        if not query.reads_only_the_index or len(asked) > _REMEMBERED_KEY_LENGTH:
            return await self._session.all(query.statement, **query.values)
        if self._changes is None:
            [(self._changes,)] = await self._session.all(_CHANGES)
        key = (self._changes, asked)
        rows = self._recent.pop(key, None)
        if rows is None:
            rows = await self._session.all(query.statement, **query.values)
        if len(rows) <= _REMEMBERED_ROWS and all(
            len(v) <= _REMEMBERED_TEXT for row in rows for v in row if type(v) is str
        ):
            self._recent[key] = rows
            if len(self._recent) > _REMEMBERED_COUNTS:
                self._recent.popitem(last=False)
        return rows
