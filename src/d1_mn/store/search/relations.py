"""The fields that come from resource maps, as one reader may see them.

Only maps that the reader may read count, and no value names an object here that the reader may not read. An
object's fields hold only what the maps that speak for it say, so that no stranger can add to them.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    FromClause,
    Select,
    and_,
    exists,
    literal_column,
    select,
    union,
    union_all,
)

from d1_mn.store.catalog.access import readable
from d1_mn.store.catalog.series import head_id
from d1_mn.store.packages.tables import (
    Standing,
    counts,
    is_not_reused,
    is_spoken_for,
    package_links,
    package_members,
    package_provenance,
    package_statements,
    packages,
)
from d1_mn.store.schema import objects
from d1_mn.store.search.fields import RELATIONS, STEP_FIELDS


class Related(NamedTuple):
    """A query that joins an object to its related identifiers, and the column that holds them.

    The caller chooses the columns of `rows` and narrows it. `package` is the map that makes the relation.
    """

    rows: Select[Any]
    value: ColumnElement[str]
    package: FromClause

    @property
    def map_id(self) -> ColumnElement[int]:
        return self.package.c.id


def _namings(named: FromClause, name: ColumnElement[str]) -> Iterator[ColumnElement[bool]]:
    """Yield the tests that a name is an object's: its PID, and its SID. Kept apart so each can use its index."""
    yield named.c.pid == name
    yield and_(named.c.sid == name, named.c.id == head_id(name))


def _not_hidden(name: ColumnElement[str], *further: ColumnElement[bool]) -> Iterator[ColumnElement[bool]]:
    named = objects.alias()
    for naming in _namings(named, name):
        # The deeper operand goes first, where it takes less of the stack of SQLite's parser.
        yield ~exists().where(~readable(named), naming, *further).correlate_except(named)


def stated(owner: FromClause, *, of_steps: bool, restricted: bool) -> list[Related]:
    """The queries for the "id", "field" and "value" of all that maps state of `owner`, by PID and by SID.

    The field of a step is the two roles that STEP_FIELDS has, with a space between them.
    """
    member, reading, package = package_members.alias(), packages.alias(), objects.alias()
    joins = [reading.c.id == member.c.package_id, package.c.id == reading.c.map_id, is_spoken_for(member)]
    if of_steps:
        near, far = package_provenance.alias().c, package_provenance.alias().c
        joins += [near.pid == member.c.pid, near.package_id + literal_column("0") == member.c.package_id]
        joins += [far.package_id == near.package_id, far.step == near.step, far.role != near.role]
        field, value = near.role + literal_column("' '") + far.role, far.pid
    else:
        said = package_statements.alias().c
        joins += [said.package_id == member.c.package_id, said.position == member.c.position]
        field, value = said.field, said.value
    joins += [readable(package), *_not_hidden(value)] if restricted else []
    rows = select(owner.c.id, field.label("field"), value.label("value")).where(*joins)
    return [Related(rows.where(naming), value, package) for naming in _namings(owner, member.c.pid)]


def stored_name(field: str) -> str:
    """What `stated` calls a field."""
    return " ".join(STEP_FIELDS.get(field, [field]))


def related(field: str, owner: FromClause, *, restricted: bool, by_value: bool = False) -> list[Related]:
    """The queries for the values of a relation field on `owner`: one for maps that name it by PID, and one by SID.

    The field's values are those of both together, where one value can occur many times. `by_value` is for a search
    that names a map or a document. That asks for its files, and so also finds those that it reuses.
    """
    if field not in RELATIONS:
        branches = stated(owner, of_steps=field in STEP_FIELDS, restricted=restricted)
        name = stored_name(field)
        return [one._replace(rows=one.rows.where(one.rows.selected_columns.field == name)) for one in branches]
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
        joins += _not_hidden(value, counts(other)) if restricted else []
    rows = select(value).select_from(*tables).where(*joins)
    return [Related(rows.where(naming), value, package) for naming in _namings(owner, member.c.pid)]


def stated_of_any(
    field: str, test: Callable[[ColumnElement[Any]], ColumnElement[bool]], *, restricted: bool
) -> CompoundSelect[Any]:
    """Select the ids of the objects with a value that passes `test`, from only the maps that state such things."""
    owner, table = objects.alias(), (package_provenance if field in STEP_FIELDS else package_statements).alias()
    maps = select(packages.c.map_id).where(packages.c.id.in_(select(table.c.package_id)))
    branches = related(field, owner, restricted=restricted)
    return union_all(
        *(one.rows.with_only_columns(owner.c.id).where(one.map_id.in_(maps), test(one.value)) for one in branches)
    )


def sharing_a_map(ids: Select[Any], *, restricted: bool) -> Select[Any]:
    """Select the ids of the objects that have a `resourceMap` in common with one of `ids`."""
    source, owner, sought = objects.alias(), objects.alias(), select(ids.cte().c.id)
    holding = [
        one.rows.with_only_columns(one.map_id).where(source.c.id.in_(sought))
        for one in related("resourceMap", source, restricted=restricted)
    ]
    maps = select(union(*holding).cte().c.id)
    members = [
        one.rows.with_only_columns(owner.c.id).where(one.map_id.in_(maps))
        for one in related("resourceMap", owner, restricted=False)
    ]
    return select(union_all(*members).cte().c.id)
