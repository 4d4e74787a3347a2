"""The values of the relation fields as a reply lists them.

The R client follows the first value of `resourceMap` and `isDocumentedBy`, so current versions come first. It takes
`documents` for the files of one version, so only some maps count there.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from operator import itemgetter
from typing import Any, TypeVar

from sqlalchemy import (
    ColumnElement,
    FromClause,
    Integer,
    case,
    exists,
    func,
    literal_column,
    or_,
    select,
    union,
    union_all,
)

from d1_mn.capacity.threads import compute
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.store.catalog.access import Reader, reader_values
from d1_mn.store.schema import objects
from d1_mn.store.search.conditions import And, Condition, Equals
from d1_mn.store.search.fields import RELATIONS, STATED_FIELDS, STEP_FIELDS
from d1_mn.store.search.relations import related, stated, stored_name
from d1_mn.store.search.request import MAX_RELATED
from d1_mn.store.sql import Row, Session, Statement, in_list

Result = TypeVar("Result")

_ROWS_INLINE = 5000


def _is_stale(table: FromClause) -> ColumnElement[bool]:
    return or_(table.c.obsoleted_by.is_not(None), table.c.archived)


def _points(test: ColumnElement[bool], points: int) -> ColumnElement[int]:
    return case((test, literal_column(str(points), Integer)), else_=literal_column("0"))


def _statement(field: str, restricted: bool) -> Statement:
    """Select the id and value of each relation of the objects in "ids", and what is needed to choose and order them."""
    owner, branches = objects.alias(), []
    for rows, value, package in related(field, owner, restricted=restricted):
        staleness = _points(_is_stale(package), 1)
        further: list[ColumnElement[Any]]
        if field == "documents":
            rows, further = rows.where(in_list(package.c.pid, "maps")), [package.c.pid]
        elif field == "resourceMap":
            further = [staleness, package.c.uploaded, package.c.obsoleted_by]
        else:
            named = objects.alias()
            is_replaced = exists().where(named.c.pid == value, _is_stale(named)).correlate_except(named)
            further = [(staleness + _points(is_replaced, 2)).label("staleness"), package.c.uploaded]
        columns = (owner.c.id, value.label("value"), *further)
        branches.append(rows.with_only_columns(*columns).where(in_list(owner.c.id, "ids")))
    found = union(*branches).subquery()
    listed = select(found)
    if field == "isDocumentedBy":
        pair = (found.c.id, found.c.value)
        listed = select(*pair, func.min(found.c.staleness), func.max(found.c.uploaded)).group_by(*pair)
    return Statement(listed.limit(MAX_RELATED + 1), packed=True)


_STATEMENTS = {
    (field, restricted): _statement(field, restricted) for field in RELATIONS for restricted in (False, True)
}


def _stated_statement(of_steps: bool, restricted: bool) -> Statement:
    owner = objects.alias()
    branches = [
        one.rows.where(in_list(owner.c.id, "ids"), in_list(one.rows.selected_columns.field, "fields"))
        for one in stated(owner, of_steps=of_steps, restricted=restricted)
    ]
    return Statement(select(union_all(*branches).subquery()).limit(MAX_RELATED + 1), packed=True)


_STATED = {kind: _stated_statement(*kind) for kind in product((False, True), repeat=2)}


def _required_maps(condition: Condition) -> set[str]:
    """The maps that a search demands its matches be members of."""
    if isinstance(condition, And):
        return {pid for operand in condition.operands for pid in _required_maps(operand)}
    return {str(condition.value)} if isinstance(condition, Equals) and condition.field == "resourceMap" else set()


def _place(row: Row) -> tuple[int, int, str]:
    """Current values in order of name, then the others, newest first."""
    _, value, staleness, uploaded, *_ = row
    return staleness, -uploaded if staleness else 0, value


def _listed(rows: Sequence[Row], order: Callable[[Row], Any]) -> dict[int, list[str]]:
    """Each object's distinct values, in order. They are sorted apart, as one long sort would hold the interpreter."""
    by_id = defaultdict(list)
    for row in rows:
        by_id[row[0]].append(row)
    return {row_id: list(dict.fromkeys(row[1] for row in sorted(own, key=order))) for row_id, own in by_id.items()}


def _counted_maps(memberships: Sequence[Row]) -> set[tuple[int, str]]:
    """Pairs of an object and a map whose word on it counts."""
    successors = {(row[0], row[1]): row[4] for row in memberships}
    in_current_map = {row_id for (row_id, _), successor in successors.items() if successor is None}
    return {
        (row_id, pid)
        for (row_id, pid), successor in successors.items()
        if successor is None or not (row_id in in_current_map or (row_id, successor) in successors)
    }


def _by_field(rows: Sequence[Row]) -> dict[tuple[int, str], list[str]]:
    lists = defaultdict(list)
    for row_id, field, value in rows:
        lists[row_id, field].append(value)
    return {key: sorted(set(own)) for key, own in lists.items()}


async def worked_out(work: Callable[[Sequence[Row]], Result], rows: Sequence[Row]) -> Result:
    return work(rows) if len(rows) <= _ROWS_INLINE else await compute(work, rows)


class RelatedLists:
    """Reads the relation fields of one page of matches, whose row ids are `ids`."""

    def __init__(self, session: Session, ids: list[int], condition: Condition, reader: Reader) -> None:
        self._session = session
        self._ids = ids
        self._required_maps = _required_maps(condition)
        self._reader = reader
        # The fields that `of` has left out for having too many values.
        self.omitted: list[str] = []

    async def of(self, fields: Sequence[str]) -> defaultdict[int, dict[str, list[str]]]:
        values: defaultdict[int, dict[str, list[str]]] = defaultdict(dict)
        for group in (STEP_FIELDS, STATED_FIELDS):
            if names := {field: stored_name(field) for field in fields if field in group}:
                statement = _STATED[group is STEP_FIELDS, self._reader is not None]
                rows = await self._session.all(
                    statement, ids=self._ids, fields=list(names.values()), **reader_values(self._reader)
                )
                if len(rows) > MAX_RELATED:
                    self.omitted += names
                    continue
                for (row_id, name), listed in (await worked_out(_by_field, rows)).items():
                    values[row_id] |= {field: listed for field in names if names[field] == name}
        found = 0
        for field in (field for field in fields if field in RELATIONS):
            rows = await (self._documents() if field == "documents" else self._rows(field))
            _require_few(found := found + len(rows), field)
            order = itemgetter(1) if field == "documents" else _place
            for row_id, listed in (await worked_out(partial(_listed, order=order), rows)).items():
                values[row_id][field] = listed
        return values

    async def _documents(self) -> Sequence[Row]:
        """List what the required maps say, or else the current ones, or else the last versions to hold the object.

        The maps are chosen here, since PostgreSQL can plan that test in SQL as a scan for every link.
        """
        if self._required_maps:
            return await self._rows("documents", maps=list(self._required_maps))
        memberships = await self._rows("resourceMap")
        _require_few(len(memberships), "documents")
        counted = await worked_out(_counted_maps, memberships)
        rows = await self._rows("documents", maps=list({pid for _, pid in counted}))
        _require_few(len(rows), "documents")
        return [row for row in rows if (row[0], row[2]) in counted]

    async def _rows(self, field: str, **values: Any) -> Sequence[Row]:
        statement = _STATEMENTS[field, self._reader is not None]
        return await self._session.all(statement, ids=self._ids, **values, **reader_values(self._reader))


def _require_few(count: int, field: str) -> None:
    if count > MAX_RELATED:
        raise InvalidRequest(
            f"the reply would list over {MAX_RELATED} related objects; lower rows, or leave {field} out of fl"
        )
