"""Where the fields with several values keep them, apart from those that come from resource maps."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import JSON, ColumnElement, Select, Text, case, cast, func, literal_column, select, union_all

from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.access import reader_values
from d1_mn.store.catalog.records import Record
from d1_mn.store.schema import grants, objects
from d1_mn.store.search.fields import COLUMN_NAMES, GEOHASHES, PERMISSIONS, VALUED
from d1_mn.store.search.request import MAX_RELATED
from d1_mn.store.search.tables import (
    WRITTEN_LABEL,
    description_columns,
    description_points,
    description_values,
    descriptions,
)
from d1_mn.store.sql import Session, Statement, in_list

_LEVELS = dict(zip(PERMISSIONS, (Permission.READ, Permission.WRITE, Permission.CHANGE_PERMISSION), strict=True))


class Values(NamedTuple):
    """The rows that pass `tests` hold a field's values, each once for an `owner`: an object's id or its access set."""

    owner: ColumnElement[int]
    value: ColumnElement[str]
    tests: tuple[ColumnElement[bool], ...] = ()


def _number(value: int) -> ColumnElement[int]:
    return literal_column(str(int(value)))


def cell_of(geohash: ColumnElement[str], field: str) -> ColumnElement[str]:
    return func.substr(geohash, _number(1), _number(GEOHASHES[field]), type_=Text)


def values_of(*fields: str) -> Values:
    """The values of one field, or of several that `description_values` holds."""
    field = fields[0]
    if field in GEOHASHES:
        points = description_points.alias().c
        return Values(points.id, cell_of(points.geohash, field), (points.shared < _number(GEOHASHES[field]),))
    if field in COLUMN_NAMES:
        columns = description_columns.alias().c
        return Values(columns.id, func.lower(columns.name) if field == "attribute" else columns.name)
    if field in PERMISSIONS:
        granted = grants.alias().c
        return Values(
            granted.access_id,
            _in_one_spelling(granted.subject),
            (granted.permission >= _number(_LEVELS[field]), _is_subject(granted.subject)),
        )
    values = description_values.alias().c
    which = values.field == field if len(fields) == 1 else values.field.in_([literal_column(f"'{f}'") for f in fields])
    return Values(values.id, values.value, (which,))


def _in_one_spelling(subject: ColumnElement[str]) -> ColumnElement[str]:
    """`one_spelling` in SQL."""
    respelled = func.replace(subject, literal_column("'https:'"), literal_column("'http:'"), type_=Text)
    return case((subject.like(literal_column("'https://orcid.org/____-____-____-____'")), respelled), else_=subject)


def _is_subject(key: ColumnElement[str]) -> ColumnElement[bool]:
    """The keys of nodes and the digests of long subjects, which no system metadata shows, start with a space."""
    return func.substr(key, _number(1), _number(1)) != literal_column("' '")


def sets_granting(field: str, parameter: str) -> Select[Any]:
    """Select the access sets in which one of the `grant_keys` in a parameter holds a field's permission."""
    granted = grants.alias().c
    return select(granted.access_id).where(
        in_list(granted.subject, parameter), granted.permission >= _number(_LEVELS[field])
    )


def grant_keys(subjects: Sequence[str]) -> list[str]:
    keys: list[str] = reader_values({canonical_subject(one) for one in subjects if one == one.strip()})["reader"]
    return sorted(keys)


def replica_nodes(dialect: str, lone_node: str | None) -> tuple[Any, ColumnElement[str]]:
    """A table of the replicas of a row of `objects`, and the node of each."""
    listed = case((objects.c.is_replica, json.dumps([[lone_node]]))) if lone_node else objects.c.replicas
    if dialect == "sqlite":
        entries = func.json_each(listed).table_valued("value", joins_implicitly=True)
        return entries, func.json_extract(entries.c.value, literal_column("'$[0]'"), type_=Text)
    entries = func.json_array_elements(cast(listed, JSON)).table_valued("value", joins_implicitly=True)
    return entries, entries.c.value.op("->>", return_type=Text)(_number(0)).self_group().collate("C")


def _listing(rows: Any) -> Statement:
    return Statement(select(rows.subquery()).limit(MAX_RELATED + 1), packed=True)


_d, _v, _p, _c, _g = descriptions.c, description_values.c, description_points.c, description_columns.c, grants.c
_DESCRIBED = _listing(
    union_all(
        select(_v.id, _v.field, _v.value).where(in_list(_v.id, "valued"), in_list(_v.field + "", "fields")),
        select(_p.id, literal_column("'geohash'"), _p.geohash).where(in_list(_p.id, "placed")),
        select(_d.id, literal_column("'authorSurNameSort'"), _d.surname).where(
            in_list(_d.id, "authored"), _d.surname.is_not(None)
        ),
        select(_c.id, literal_column("'attributeName'"), _c.name).where(in_list(_c.id, "tabular")),
    )
)
_GRANTED = _listing(
    select(_in_one_spelling(_g.subject), _g.access_id, _g.permission).where(
        in_list(_g.access_id, "sets"), _is_subject(_g.subject)
    )
)


async def listed_values(session: Session, records: Sequence[Record], fields: Sequence[str]) -> Sequence[Any] | None:
    """The rows from which `lists_of` makes the values of `fields`, or None if there are too many."""
    ids = [record.id for record in records]
    valued = [WRITTEN_LABEL if field == "label" else field for field in fields if field in VALUED]
    wanted = {
        "valued": valued,
        "placed": GEOHASHES.keys() & fields,
        "tabular": "attributeName" in fields,
        "authored": "authorSurNameSort" in fields,
    }
    described: Sequence[Any] = ()
    granted: Sequence[Any] = ()
    if any(wanted.values()):
        described = await session.all(
            _DESCRIBED, fields=valued, **{name: ids if on else [] for name, on in wanted.items()}
        )
    if _LEVELS.keys() & fields:
        granted = await session.all(_GRANTED, sets=list({record.access_id for record in records}))
    by_set = defaultdict(list)
    for subject, access_id, level in granted:
        by_set[access_id].append((subject, level))
    if len(described) + sum(len(by_set[record.access_id]) for record in records) > MAX_RELATED:
        return None
    return [*described, *((record.id, "grant", grant) for record in records for grant in by_set[record.access_id])]


def lists_of(rows: Sequence[Any], fields: Sequence[str]) -> dict[int, dict[str, list[str]]]:
    """Each object's distinct values by field, in order, from the rows of `listed_values`."""
    lengths = [(field, length) for field, length in GEOHASHES.items() if field in fields]
    levels = [(field, level) for field, level in _LEVELS.items() if field in fields]
    found: defaultdict[int, defaultdict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for row_id, kind, value in rows:
        if kind == "geohash":
            pairs = [(field, value[:length]) for field, length in lengths]
        elif kind == "grant":
            pairs = [(field, value[0]) for field, level in levels if value[1] >= level]
        else:
            pairs = [("label" if kind == WRITTEN_LABEL else kind, value)]
        for field, listed in pairs:
            found[row_id][field].add(listed)
    return {row_id: {field: sorted(own) for field, own in lists.items()} for row_id, lists in found.items()}
