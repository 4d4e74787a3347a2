"""Translates conditions and fields into SQL."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Dialect,
    FromClause,
    Select,
    Table,
    Text,
    and_,
    case,
    false,
    func,
    literal_column,
    or_,
    select,
    text,
    true,
    union,
)

from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_FORMATS
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.schema import objects
from d1_mn.store.search import fulltext
from d1_mn.store.search.conditions import (
    And,
    Clause,
    Condition,
    Equals,
    IdentifierWords,
    Not,
    Or,
    Pattern,
    Range,
    SharesMap,
    Value,
    Wildcard,
    Words,
    clauses_of,
)
from d1_mn.store.search.fields import FIELDS, MAP_FIELDS, PERMISSIONS, RANKS, RELATIONS, Kind
from d1_mn.store.search.identifiers import ids_with_words
from d1_mn.store.search.relations import related, sharing_a_map, stated_of_any
from d1_mn.store.search.tables import (
    COPIED,
    DESCRIPTION_COLUMNS,
    OBJECT_COLUMNS,
    description_texts,
    descriptions,
)
from d1_mn.store.search.values import grant_keys, replica_nodes, sets_granting, values_of
from d1_mn.store.sql import JoinInOrder, in_list

Test = Callable[[ColumnElement[Any]], ColumnElement[bool]]

_IS_METADATA = Equals("formatType", "METADATA")
_SCORED_CLAUSES = 12
# A field, the same words as a part of `text`, and their points.
_WEIGHTS = (("title", fulltext.TEXT_OF_TITLE, 2), ("keywordsText", fulltext.TEXT_OF_KEYWORDS, 1))
_OF_ANY_OBJECT = {*OBJECT_COLUMNS, *MAP_FIELDS, *PERMISSIONS, "replicaMN", "formatType"}
_FORMAT_FIELDS = ("formatId", "formatType")
# What SQLite's index of objects by format holds.
_WITH_FORMATS = {*_FORMAT_FIELDS, *PERMISSIONS, "isPublic", "archived", "obsoletedBy", "dateUploaded", "size"}
# Left to itself, SQLite would read all of the index by format.
_ARCHIVED_IN_SQLITE = text("SELECT id FROM objects INDEXED BY archived_objects WHERE archived = 1").columns(
    objects.c.id
)
_INDEXED_NAMES = ("id", "identifier", "seriesId")
_replica = objects.alias().c
# An index has these, so that only their rows are read.
_REPLICAS = select(_replica.id).where(_replica.is_replica)
_LARGEST_INTEGER = 2**63 - 1


class Setting(NamedTuple):
    """Who searches, and what. `has_outdated` says that an earlier version of the readers made some entries."""

    reader: Reader
    dialect: Dialect
    has_outdated: bool
    # This node's id, if system metadata shows no replica entries. It is then the only value of `replicaMN`.
    lone_node: str | None


def _implies_metadata(condition: Condition) -> bool:
    if isinstance(condition, And | Or):
        return (any if isinstance(condition, And) else all)(map(_implies_metadata, condition.operands))
    if isinstance(condition, Not | SharesMap):
        return False
    return condition == _IS_METADATA or condition.field not in _OF_ANY_OBJECT


def _storable(value: Value) -> Value:
    if isinstance(value, str):
        return clean_text(value)
    return max(-_LARGEST_INTEGER, min(value, _LARGEST_INTEGER))


def _is_with_formats(condition: Condition) -> bool:
    if isinstance(condition, And | Or):
        return all(
            map(_is_with_formats, _needed(condition.operands) if isinstance(condition, Or) else condition.operands)
        )
    if isinstance(condition, Not):
        return _is_with_formats(condition.operand)
    return not isinstance(condition, SharesMap) and condition.field in _WITH_FORMATS


def _needed(alternatives: Sequence[Condition]) -> list[Condition]:
    """Leave out a rights holder whose permissions are sought too, since that spares reading the rows of `objects`."""
    holders = {
        Equals("rightsHolder", c.value) for c in alternatives if isinstance(c, Equals) and c.field in PERMISSIONS
    }
    return [c for c in alternatives if not (holders and isinstance(c, Equals) and c in holders)]


class Translation:
    """One search's SQL. It notes which tables the SQL touches, and joins only those.

    `visits_all` is for a statement that must visit every match, as a count does.
    """

    def __init__(
        self, condition: Condition, setting: Setting, *, visits_all: bool = False, values: dict[str, Any] | None = None
    ) -> None:
        self.setting = setting
        self.values = reader_values(setting.reader) if values is None else values
        self.dialect = setting.dialect.name
        self._restricted = setting.reader is not None
        self._base = descriptions if _implies_metadata(condition) else objects
        self._goes_by_format = (
            visits_all and self.dialect == "sqlite" and self._base is objects and _is_with_formats(condition)
        )
        self._joined = False
        self._reads_others = False
        self.id = self._base.c.id
        self._where = and_(self.sql(condition), readable(self._base) if self._restricted else true())

    @property
    def reads_only_the_index(self) -> bool:
        """Whether the SQL so far depends on no table but those of the search index, and grants, which never change."""
        return self._base is descriptions and not (self._joined or self._reads_others)

    def matches(self, *columns: ColumnElement[Any]) -> Select[Any]:
        return select(*columns).select_from(self._tables()).where(self._where)

    def _tables(self) -> FromClause:
        same = descriptions.c.id == objects.c.id
        return objects.join(descriptions, same, isouter=self._base is objects) if self._joined else self._base

    def column(self, field: str) -> ColumnElement[Any]:
        """The SQL expression for a field that `has_column`."""
        if field == "formatType":
            return self._format_type(self._base.c.format_id)
        if field == "crossesAntimeridian":
            return self.column("westBoundCoord") > self.column("eastBoundCoord")
        if field in DESCRIPTION_COLUMNS:
            return self.described(DESCRIPTION_COLUMNS[field])
        name = OBJECT_COLUMNS[field]
        return self._using(self._base if name in COPIED else objects).c[name]

    def described(self, column: str) -> ColumnElement[Any]:
        return self._using(descriptions).c[column]

    def sort_key(self, field: str) -> ColumnElement[Any]:
        if FIELDS[field].has_column:
            return self.column(field)
        title = func.nullif(description_texts.c.title, "")
        return select(title).where(description_texts.c.id == self.id).scalar_subquery()

    def pairs(self, field: str) -> Any:
        """Select a field's "value" once for each match that has it."""
        if FIELDS[field].has_column:
            return self.matches(self.column(field).label("value"))
        if field in MAP_FIELDS:
            self._reads_others = True
            owner = objects.alias()
            wanted = owner.c.id.in_(select(self.matches(self.id).cte().c.id))
            branches = related(field, owner, restricted=self._restricted)
            return union(
                *(one.rows.with_only_columns(owner.c.id, one.value.label("value")).where(wanted) for one in branches)
            )
        if field == "replicaMN":
            self._using(objects)
            return self.matches(
                self.id, replica_nodes(self.dialect, self.setting.lone_node)[1].label("value")
            ).distinct()
        values = values_of(field)
        owned = values.owner == (self._base.c.access_id if field in PERMISSIONS else self.id)
        rows = select(self.id, values.value.label("value")).where(self._where, *values.tests)
        rows = rows.select_from(JoinInOrder(self._tables(), values.owner.table, owned))
        return rows.distinct() if field in ("attribute", *PERMISSIONS) else rows

    def score(self, query: Condition) -> ColumnElement[int] | None:
        """The SQL for a match's score, from the query's words in its title and keywords, or None if none can score.

        Words are not weighted by rarity, which would differ between databases and count documents hidden from the
        reader.
        """
        sought = [c for c in clauses_of(query, negated_too=False) if isinstance(c, Words) and not c.open_start]
        points: list[ColumnElement[int]] = [
            case((self.sql(replace(words, field=in_text if words.field == "text" else field)), weight), else_=0)
            for words in list(dict.fromkeys(sought))[:_SCORED_CLAUSES]
            for field, in_text, weight in _WEIGHTS
            if words.field in ("text", field)
        ]
        return sum(points[1:], points[0]) if points else None

    def sql(self, condition: Condition) -> ColumnElement[bool]:
        if isinstance(condition, Words) or fulltext.index_of(condition):
            return self.id.in_(fulltext.ids_with(condition, self.dialect, has_outdated=self.setting.has_outdated))
        if isinstance(condition, And):
            return and_(true(), *map(self.sql, _words_together(And, condition.operands)))
        if isinstance(condition, Or):
            return self._any(_needed(condition.operands))
        if isinstance(condition, Not):
            # IS NOT TRUE rather than NOT, which leaves a comparison with a missing value unknown.
            return self.sql(condition.operand).is_not(true())
        if isinstance(condition, SharesMap):
            self._reads_others = True
            inner = Translation(condition.operand, self.setting, values=self.values)
            return self.id.in_(sharing_a_map(inner.matches(inner.id), restricted=self._restricted))
        if isinstance(condition, IdentifierWords):
            self._reads_others = True
            is_indexed = self._base is descriptions and not self.setting.has_outdated
            return self.id.in_(ids_with_words(condition, self.dialect, only_metadata=is_indexed))
        return self._shortcut(condition) if self._has_shortcut(condition) else self._clause(condition)

    def _using(self, table: Table) -> Table:
        self._joined |= table is not self._base
        return table

    def _format_type(self, format_id: ColumnElement[str]) -> ColumnElement[str]:
        metadata, resource, data = (literal_column(f"'{name}'", Text) for name in ("METADATA", "RESOURCE", "DATA"))
        if self._base is descriptions:
            return case((self.id.is_not(None), metadata))
        is_metadata, is_resource = (
            self._one_of(sorted(names))(format_id) for names in (METADATA_FORMATS, RESOURCE_FORMATS)
        )
        return case((is_metadata, metadata), (is_resource, resource), else_=data)

    def _has_shortcut(self, clause: Clause) -> bool:
        if self._base is descriptions:
            return clause in (_IS_METADATA, Range("obsoletedBy"))
        return self.dialect == "sqlite" and not self._goes_by_format and clause == Equals("archived", False)

    def _shortcut(self, clause: Clause) -> ColumnElement[bool]:
        """The SQL for a clause that `_has_shortcut`, in a form that spares reading the rows of `objects`."""
        if clause.field == "archived":
            return self.id.not_in(_ARCHIVED_IN_SQLITE)
        return true() if clause == _IS_METADATA else descriptions.c.obsoleted

    def _clause(self, clause: Equals | Pattern | Range) -> ColumnElement[bool]:
        if FIELDS[clause.field].kind is Kind.WORDS:
            return self.id.in_(fulltext.ids_with_text_in(clause.field))
        if isinstance(clause, Equals) and clause.field in PERMISSIONS:
            return self._listed(clause.field, [str(_storable(clause.value))])
        if isinstance(clause, Equals):
            value = _storable(clause.value)
            return self._field(clause.field, lambda column: column == value, by_key=True)
        test = self._like(clause.parts) if isinstance(clause, Pattern) else _between(clause)
        return self._field(clause.field, test, by_key=False)

    def _any(self, operands: Sequence[Condition]) -> ColumnElement[bool]:
        """The OR of the operands, with each field's exact strings gathered into one list look-up.

        Clients ask for thousands of identifiers at once. They also seek one pattern in every rank, in one scan.
        """
        listed: defaultdict[str, list[str]] = defaultdict(list)
        ranks: defaultdict[tuple[str | Wildcard, ...], list[str]] = defaultdict(list)
        others = []
        for operand in operands:
            if isinstance(operand, Equals) and isinstance(operand.value, str):
                listed[operand.field].append(clean_text(operand.value))
            elif isinstance(operand, Pattern) and operand.field in RANKS:
                ranks[operand.parts].append(operand.field)
            else:
                others.append(operand)
        tests = [self._listed(field, values) for field, values in listed.items()]
        tests += [self._has_value(fields, self._like(parts)) for parts, fields in ranks.items()]
        return or_(false(), *tests, *map(self.sql, _words_together(Or, others)))

    def _listed(self, field: str, values: list[str]) -> ColumnElement[bool]:
        if field in PERMISSIONS:
            return self._base.c.access_id.in_(sets_granting(field, self._parameter(grant_keys(values))))
        return self._field(field, self._one_of(values), by_key=True)

    def _field(self, field: str, test: Test, *, by_key: bool) -> ColumnElement[bool]:
        if field in MAP_FIELDS:
            return self._relation(field, test, by_key)
        if field == "replicaMN":
            entries, node = replica_nodes(self.dialect, self.setting.lone_node)
            self._using(objects)
            is_listed = select(node).where(test(node)).correlate_except(entries).exists()
            return and_(self.id.in_(_REPLICAS), is_listed) if self.setting.lone_node else is_listed
        if field in _INDEXED_NAMES and by_key and self._base is descriptions:
            # Among alternatives, a test of the joined row would read the object of every description.
            self._reads_others = True
            named = objects.alias().c
            return self.id.in_(select(named.id).where(test(named[OBJECT_COLUMNS[field]])))
        if field in _FORMAT_FIELDS and self._goes_by_format:
            name = _formats_held()
            return objects.c.format_id.in_(
                select(name).where(name.is_not(None), test(name if field == "formatId" else self._format_type(name)))
            )
        return test(self.column(field)) if FIELDS[field].has_column else self._has_value([field], test)

    def _has_value(self, fields: Sequence[str], test: Test) -> ColumnElement[bool]:
        values = values_of(*fields)
        owner = self._base.c.access_id if fields[0] in PERMISSIONS else self.id
        return owner.in_(select(values.owner).where(*values.tests, test(values.value)))

    def _relation(self, field: str, test: Test, by_key: bool) -> ColumnElement[bool]:
        """The SQL that tests a field from resource maps.

        It starts from the value if an index can find it (`by_key`), and otherwise from each candidate object.
        """
        self._reads_others = True
        if field not in RELATIONS and not by_key:
            return self.id.in_(stated_of_any(field, test, restricted=self._restricted))
        owner = objects.alias() if by_key else self._using(objects)
        branches = related(field, owner, restricted=self._restricted, by_value=by_key)
        by_pid, by_sid = (one.rows.where(test(one.value)) for one in branches)
        if by_key:
            return self.id.in_(by_pid.with_only_columns(owner.c.id).union_all(by_sid.with_only_columns(owner.c.id)))
        return or_(by_pid.correlate(objects).exists(), by_sid.correlate(objects).exists())

    def _parameter(self, values: list[str]) -> str:
        name = f"list{len(self.values)}"
        self.values[name] = values
        return name

    def _one_of(self, values: list[str]) -> Test:
        name = self._parameter(values)
        return lambda column: in_list(column, name)

    def _like(self, parts: Sequence[str | Wildcard]) -> Test:
        # SQLite's LIKE ignores case.
        if self.dialect == "sqlite":
            glob = "".join(p.value if isinstance(p, Wildcard) else re.sub(r"[*?[]", r"[\g<0>]", p) for p in parts)
            return lambda column: column.bool_op("GLOB")(clean_text(glob))
        wildcards = {Wildcard.ANY: "%", Wildcard.ONE: "_"}
        like = "".join(wildcards[p] if isinstance(p, Wildcard) else re.sub(r"[%_\\]", r"\\\g<0>", p) for p in parts)
        return lambda column: column.like(clean_text(like))


def _formats_held() -> ColumnElement[str]:
    """The formats of all objects, and a NULL. It steps through their index, so that each is tested only once."""
    first, later = objects.alias().c.format_id, objects.alias().c.format_id
    held = select(func.min(first).label("name")).cte(recursive=True)
    following = select(func.min(later)).where(later > held.c.name).correlate(held).scalar_subquery()
    return held.union_all(select(following).where(held.c.name.is_not(None))).c.name


def _words_together(kind: type[And | Or], operands: Sequence[Condition]) -> list[Condition]:
    """The operands, with those that one full-text index answers made into one."""
    by_index = defaultdict[tuple[str, str], list[Condition]](list)
    others: list[Condition] = []
    for operand in operands:
        index = fulltext.index_of(operand)
        (by_index[index.fts, index.vector] if index else others).append(operand)
    return [*(kind(tuple(words)) for words in by_index.values()), *others]


def _between(limits: Range) -> Test:
    def test(column: ColumnElement[Any]) -> ColumnElement[bool]:
        tests = []
        if limits.low is not None:
            tests.append(column >= _storable(limits.low) if limits.include_low else column > _storable(limits.low))
        if limits.high is not None:
            tests.append(column <= _storable(limits.high) if limits.include_high else column < _storable(limits.high))
        return and_(*tests) if tests else column.is_not(None)

    return test
