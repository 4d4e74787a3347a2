"""resourceMap, documents and isDocumentedBy, as one reader may see them.

Only maps that the reader may read count, and no value names an object here that the reader may not read. An
object's fields hold only what the maps that speak for it say, so that no stranger can add to them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, FromClause, Select, and_, exists, select

from d1_mn.store.catalog.access import readable
from d1_mn.store.catalog.series import head_id
from d1_mn.store.packages.tables import (
    Standing,
    counts,
    is_not_reused,
    is_spoken_for,
    package_links,
    package_members,
    packages,
)
from d1_mn.store.schema import objects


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
    yield and_(named.c.sid == member.c.pid, named.c.id == head_id(member.c.pid))


def _hidden(member: FromClause) -> Iterator[ColumnElement[bool]]:
    named = objects.alias()
    for naming in _namings(named, member):
        # The deeper operand goes first, where it takes less of the stack of SQLite's parser.
        yield exists().where(~readable(named), naming, counts(member)).correlate_except(named)


def related(field: str, owner: FromClause, *, restricted: bool, by_value: bool = False) -> list[Related]:
    """The queries for the values of a relation field on `owner`: one for maps that name it by PID, and one by SID.

    The field's values are those of both together, where one value can occur many times. `by_value` is for a search
    that names a map or a document. That asks for its files, and so also finds those that it reuses.
    """
    member, reading, package = package_members.alias(), packages.alias(), objects.alias()
    tables: list[FromClause] = [member, reading, package]
    joins = [reading.c.id == member.c.package_id, package.c.id == reading.c.map_id]
    joins += [readable(package)] if restricted else []
    joins.append(counts(member) if by_value and field != "documents" else is_spoken_for(member))
    value: ColumnElement[str] = package.c.pid
    if field != "resourceMap":
        link, other = package_links.alias(), package_members.alias()
        near, far = link.c.metadata_position, link.c.data_position
        if field == "isDocumentedBy":
            near, far = far, near
            joins.append(is_not_reused(other))
            joins += [other.c.standing != Standing.REFUSED.sql] if by_value else []
        value = other.c.pid
        tables += [link, other]
        joins += [link.c.package_id == member.c.package_id, near == member.c.position]
        joins += [other.c.package_id == link.c.package_id, other.c.position == far]
        joins += [~hidden for hidden in _hidden(other) if restricted]
    rows = select(value).select_from(*tables).where(*joins)
    return [Related(rows.where(naming), value, package) for naming in _namings(owner, member)]
