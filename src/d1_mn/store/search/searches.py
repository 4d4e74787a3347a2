"""Runs a search: its page of objects, its total and its facets, all from one snapshot."""

from collections import OrderedDict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import ColumnElement, Dialect, Select, func, literal_column, null, select, union

from d1_mn.capacity.threads import compute, stop_if_abandoned
from d1_mn.capacity.turns import per_worker
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.access import Reader
from d1_mn.store.catalog.records import Record
from d1_mn.store.schema import objects
from d1_mn.store.search.conditions import Clause, Condition, Equals, Pattern, Value, Wildcard, Words, clauses_of
from d1_mn.store.search.entries import Entries
from d1_mn.store.search.fields import FIELDS, RELATIONS, Kind
from d1_mn.store.search.related_lists import RelatedLists
from d1_mn.store.search.relations import related
from d1_mn.store.search.request import MAX_TEXT, SCORE, Facet, SearchRequest
from d1_mn.store.search.tables import description_changes, description_values
from d1_mn.store.search.translation import Translation
from d1_mn.store.sql import Row, Session, Statement, in_list

_QUICK_LOOKUPS = 64
_QUICK_FACETS = 4
_QUICK_ROWS = 1000
_DETAILS_AT_ONCE = 100
_REMEMBERED_COUNTS = 256
_REMEMBERED_ROWS = 200
_REMEMBERED_KEY_LENGTH = 8000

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
    total: int
    page: list[Match]
    facets: dict[str, list[tuple[Value, int]]]


class _Query(NamedTuple):
    statement: Statement
    values: dict[str, Any]
    reads_only_the_index: bool


class _Plan:
    """The compiled statements of one search. Build it in a thread, as a large search is slow to compile."""

    def __init__(self, condition: Condition, request: SearchRequest, reader: Reader, dialect: Dialect) -> None:
        self._dialect = dialect

        def translated() -> Translation:
            return Translation(condition, reader, dialect.name)

        self.page = self._page(translated(), request)
        self.total = self._query(search := translated(), search.matches(func.count()))
        self.facets = {facet.field: self._facet(translated(), facet) for facet in request.facets}

    def _query(self, search: Translation, rows: Select[Any], *, reads_packages: bool = False) -> _Query:
        stop_if_abandoned()
        statement = Statement(rows)
        statement.compiled(self._dialect)
        return _Query(statement, search.values, search.reads_only_the_index and not reads_packages)

    def _page(self, search: Translation, request: SearchRequest) -> _Query:
        points = search.score(request.query)
        score = (literal_column("0") if points is None else points).label("points")
        order: list[ColumnElement[Any]] = []
        for key in request.sort:
            if key.field != SCORE or points is not None:
                column = score if key.field == SCORE else search.column(key.field)
                ordered = column.desc() if key.descending else column.asc()
                # Said only where it matters, because it can keep an index from supplying the order.
                order.append(ordered.nulls_last() if getattr(column, "nullable", True) else ordered)
        rows = search.matches(search.id, score).order_by(*order, search.id.desc())
        return self._query(search, rows.limit(request.rows).offset(request.start))

    def _facet(self, search: Translation, facet: Facet) -> _Query:
        pairs: Any
        if facet.field in RELATIONS:
            pairs = _related_pairs(facet.field, search.restricted, search.matches(search.id).correlate(None))
        elif FIELDS[facet.field].multivalued:
            values = description_values.c
            pairs = search.matches(values.value).where(values.id == search.id, values.field == facet.field)
        else:
            pairs = search.matches(search.column(facet.field).label("value"))
        value, count = pairs.subquery().c.value, func.count()
        rows = select(value, count).where(value.is_not(None)).group_by(value).having(count >= facet.min_count)
        rows = rows.order_by(value) if facet.by_value else rows.order_by(count.desc(), value)
        return self._query(search, rows.limit(facet.limit), reads_packages=facet.field in RELATIONS)


def _related_pairs(field: str, restricted: bool, ids: Select[Any]) -> Any:
    """Select the distinct (object id, value) pairs of a relation field."""
    owner = objects.alias()
    wanted, branches = owner.c.id.in_(ids), related(field, owner, restricted=restricted)
    return union(*(one.rows.with_only_columns(owner.c.id, one.value.label("value")).where(wanted) for one in branches))


def is_costly(condition: Condition, request: SearchRequest) -> bool:
    """Whether a search can run until the time limit, because no index keeps it short."""
    clauses = list(clauses_of(condition))
    return (
        any(map(_reads_everything, clauses))
        or sum(map(_lookups, clauses)) > _QUICK_LOOKUPS
        or any(facet.field in RELATIONS for facet in request.facets)
        or len(request.facets) > _QUICK_FACETS
        or request.rows > _QUICK_ROWS
    )


def _reads_everything(clause: Clause) -> bool:
    if isinstance(clause, Words):
        return clause.open_start
    if clause.field in RELATIONS:
        return not isinstance(clause, Equals)
    return isinstance(clause, Pattern) and isinstance(clause.parts[0], Wildcard)


def _lookups(clause: Clause) -> int:
    if isinstance(clause, Words):
        # A prefix stands for many words.
        return len(clause.words) + 8 * clause.open_end
    # Clients ask for hundreds of identifiers at once, and each finds one row.
    return 0 if isinstance(clause, Equals) and clause.field in ("id", "identifier") else 1


async def search(catalog: Catalog, condition: Condition, request: SearchRequest, reader: Reader) -> Matches:
    """Run a search. `condition` is all that a match must meet; `request` gives the scoring, order, page and facets."""
    if not is_costly(condition, request):
        return await _run(catalog, condition, request, reader)
    # Costly searches run one at a time, as a few would hold every connection that pages and listings need.
    async with _costly_searches():
        return await _run(catalog, condition, request, reader)


async def _run(catalog: Catalog, condition: Condition, request: SearchRequest, reader: Reader) -> Matches:
    plan = await compute(_Plan, condition, request, reader, catalog.lookup.session.dialect)
    async with catalog.snapshot() as view:
        counter = _Counter(view.session, _recent_counts.setdefault(catalog, OrderedDict()))
        scored = await view.session.all(plan.page.statement, **plan.page.values) if request.rows else []
        is_last_page = len(scored) < request.rows and (scored or not request.start)
        total = request.start + len(scored) if is_last_page else (await counter.rows(plan.total))[0][0]
        facets = {}
        for field, query in plan.facets.items():
            is_boolean = FIELDS[field].kind is Kind.BOOLEAN
            counts = await counter.rows(query) if total else []
            facets[field] = [(bool(value) if is_boolean else value, count) for value, count in counts]
        page = await _details(view.session, scored, request, reader, condition)
        return Matches(total, page, facets)


async def _details(
    session: Session, scored: Sequence[Row], request: SearchRequest, reader: Reader, condition: Condition
) -> list[Match]:
    if not scored:
        return []
    ids = [row_id for row_id, _ in scored]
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
    values = await RelatedLists(session, ids, condition, reader).of(request.relations)
    return [Match(records[row_id], score, described.get(row_id), values[row_id]) for row_id, score in scored]


class _Counter:
    """Runs the queries for totals and facets, and caches their results until any server changes the index.

    They are worth caching because counting visits every match.
    """

    def __init__(self, session: Session, recent: OrderedDict[Hashable, Sequence[Row]]) -> None:
        self._session = session
        self._recent = recent
        self._changes: int | None = None

    async def rows(self, query: _Query) -> Sequence[Row]:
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
        if len(rows) <= _REMEMBERED_ROWS:
            self._recent[key] = rows
            if len(self._recent) > _REMEMBERED_COUNTS:
                self._recent.popitem(last=False)
        return rows
