"""resourceMap, documents and isDocumentedBy, as one reader may see them.

Only maps that the reader may read count, and no value names an object here that the reader may not read.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    FromClause,
    Integer,
    Select,
    and_,
    case,
    exists,
    func,
    literal_column,
    or_,
    select,
    union_all,
)

from d1_mn.store.catalog.access import readable
from d1_mn.store.catalog.packages import package_links, package_members
from d1_mn.store.catalog.series import head_id
from d1_mn.store.schema import objects
from d1_mn.store.sql import in_list

# A CTE, because head_id written out inside the deepest condition would overflow SQLite's parser.
_MEMBERS = (
    select(package_members, head_id(package_members.c.pid).label("head")).cte("members").prefix_with("NOT MATERIALIZED")
)


class Related(NamedTuple):
    """A query that joins an object to its related identifiers, and the column that holds them.

    The caller chooses the columns of `rows` and narrows it. `package` is the map that makes the relation.
    """

    rows: Select[Any]
    value: ColumnElement[str]
    package: FromClause


def _namings(named: FromClause, member: FromClause) -> Iterator[ColumnElement[bool]]:
    """Yield the tests that a member names an object: by PID, and by SID. Kept apart so each can use its index."""
    yield named.c.pid == member.c.pid
    yield and_(named.c.sid == member.c.pid, named.c.id == member.c.head)


def _hidden(member: FromClause) -> Iterator[ColumnElement[bool]]:
    named = objects.alias()
    for naming in _namings(named, member):
        # The deeper operand goes first, where it takes less of the stack of SQLite's parser.
        yield exists().where(~readable(named), naming).correlate_except(named)


def related(field: str, owner: FromClause, *, restricted: bool) -> list[Related]:
    """The queries for the values of a relation field on `owner`: one for maps that name it by PID, and one by SID.

    The field's values are those of both together, where one value can occur many times.
    """
    member, package = _MEMBERS.alias(), objects.alias()
    tables: list[FromClause] = [member, package]
    joins = [package.c.id == member.c.map_id, *([readable(package)] if restricted else [])]
    value: ColumnElement[str] = package.c.pid
    if field != "resourceMap":
        link, other = package_links.alias(), _MEMBERS.alias()
        near, far = link.c.metadata_position, link.c.data_position
        if field == "isDocumentedBy":
            near, far = far, near
        value = other.c.pid
        tables += [link, other]
        joins += [link.c.map_id == member.c.map_id, near == member.c.position]
        joins += [other.c.map_id == link.c.map_id, other.c.position == far]
        joins += [~hidden for hidden in _hidden(other) if restricted]
    rows = select(value).select_from(*tables).where(*joins)
    return [Related(rows.where(naming), value, package) for naming in _namings(owner, member)]


def listed(field: str, restricted: bool, *, within_maps: bool) -> Select[Any]:
    """Select what a reply lists for the objects in the parameter "ids": id, value, staleness and latest map.

    The R client takes `documents` for the files of one version. So only the maps in the parameter "maps" count if
    `within_maps`, and otherwise a map gives way to its next version.
    """
    owner = objects.alias()
    branches = []
    for rows, value, package in related(field, owner, restricted=restricted):
        wanted = [in_list(owner.c.id, "ids")]
        staleness = _if(_is_stale(package), 1)
        if field == "documents":
            wanted.append(in_list(package.c.pid, "maps") if within_maps else ~_restated(package, owner, restricted))
        elif field == "isDocumentedBy":
            named = objects.alias()
            staleness += _if(exists().where(named.c.pid == value, _is_stale(named)).correlate_except(named), 2)
        columns = (owner.c.id, value.label("value"), staleness.label("staleness"), package.c.uploaded)
        branches.append(rows.with_only_columns(*columns).where(*wanted))
    found = union_all(*branches).subquery().c
    summary = select(found.id, found.value, func.min(found.staleness), func.max(found.uploaded))
    return summary.group_by(found.id, found.value)


def _if(test: ColumnElement[bool], points: int) -> ColumnElement[int]:
    return case((test, literal_column(str(points), Integer)), else_=literal_column("0"))


def _is_stale(table: FromClause) -> ColumnElement[bool]:
    return or_(table.c.obsoleted_by.is_not(None), table.c.archived)


def _restated(package: FromClause, owner: FromClause, restricted: bool) -> ColumnElement[bool]:
    """Whether the next version of a map also says what `owner` documents."""
    successor, member, link = objects.alias(), package_members.alias(), package_links.alias()
    tests = [successor.c.pid == package.c.obsoleted_by, *([readable(successor)] if restricted else [])]
    tests += [member.c.map_id == successor.c.id, member.c.pid.in_([owner.c.pid, owner.c.sid])]
    tests += [link.c.map_id == member.c.map_id, link.c.metadata_position == member.c.position]
    return exists().where(*tests).correlate_except(successor, member, link)
