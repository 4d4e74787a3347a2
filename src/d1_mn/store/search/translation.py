"""Translates conditions and fields into SQL."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Select, Table, Text, and_, case, false, func, literal_column, or_, select, true

from d1_mn.protocol.formats import RESOURCE_FORMATS
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.catalog.access import Reader, readable, reader_values
from d1_mn.store.schema import objects
from d1_mn.store.search import fulltext
from d1_mn.store.search.conditions import (
    And,
    Clause,
    Condition,
    Equals,
    Not,
    Or,
    Pattern,
    Range,
    Value,
    Wildcard,
    Words,
    clauses_of,
)
from d1_mn.store.search.fields import FIELDS, RELATIONS, Kind
from d1_mn.store.search.relations import related
from d1_mn.store.search.tables import (
    COPIED,
    DESCRIPTION_COLUMNS,
    OBJECT_COLUMNS,
    description_texts,
    description_values,
    descriptions,
)
from d1_mn.store.sql import in_list

Test = Callable[[ColumnElement[Any]], ColumnElement[bool]]

_IS_METADATA = Equals("formatType", "METADATA")
_SCORED_CLAUSES = 12
_WEIGHTS = {"title": 2, "keywordsText": 1}
_LARGEST_INTEGER = 2**63 - 1


def _implies_metadata(condition: Condition) -> bool:
    if isinstance(condition, And | Or):
        return (any if isinstance(condition, And) else all)(map(_implies_metadata, condition.operands))
    if isinstance(condition, Not):
        return False
    return condition == _IS_METADATA or condition.field not in (*OBJECT_COLUMNS, *RELATIONS, "formatType")


def _storable(value: Value) -> Value:
    if isinstance(value, str):
        return clean_text(value)
    return max(-_LARGEST_INTEGER, min(value, _LARGEST_INTEGER))


class Translation:
    """One search's SQL. It notes which tables the SQL touches, and joins only those."""

    def __init__(self, condition: Condition, reader: Reader, dialect: str) -> None:
        self.values = reader_values(reader)
        self.restricted = reader is not None
        self._dialect = dialect
        self._base = descriptions if _implies_metadata(condition) else objects
        self._joined = False
        self._reads_packages = False
        self.id = self._base.c.id
        self._where = and_(self._sql(condition), readable(self._base) if self.restricted else true())

    @property
    def reads_only_the_index(self) -> bool:
        """Whether the SQL so far depends on no table but those of the search index, and grants, which never change."""
        return self._base is descriptions and not (self._joined or self._reads_packages)

    def matches(self, *columns: ColumnElement[Any]) -> Select[Any]:
        same = descriptions.c.id == objects.c.id
        joined = objects.join(descriptions, same, isouter=self._base is objects)
        return select(*columns).select_from(joined if self._joined else self._base).where(self._where)

    def column(self, field: str) -> ColumnElement[Any]:
        """The SQL expression for a single-valued field."""
        if field == "formatType":
            return self._format_type()
        if field == "title":
            title = func.nullif(description_texts.c.title, "")
            return select(title).where(description_texts.c.id == self.id).scalar_subquery()
        if field in DESCRIPTION_COLUMNS:
            return self._using(descriptions).c[DESCRIPTION_COLUMNS[field]]
        name = OBJECT_COLUMNS[field]
        return self._using(self._base if name in COPIED else objects).c[name]

    def score(self, query: Condition) -> ColumnElement[int] | None:
        """The SQL for a match's score, from the query's words in its title and keywords, or None if none can score.

        Words are not weighted by rarity, which would differ between databases and count documents hidden from the
        reader.
        """
        sought = [c for c in clauses_of(query, negated_too=False) if isinstance(c, Words) and not c.open_start]
        points: list[ColumnElement[int]] = [
            case((self._sql(Words(field, words.words, open_end=words.open_end)), weight), else_=0)
            for words in list(dict.fromkeys(sought))[:_SCORED_CLAUSES]
            for field, weight in _WEIGHTS.items()
            if words.field in ("text", field)
        ]
        return sum(points[1:], points[0]) if points else None

    def _using(self, table: Table) -> Table:
        self._joined |= table is not self._base
        return table

    def _format_type(self) -> ColumnElement[str]:
        metadata, resource, data = (literal_column(f"'{name}'", Text) for name in ("METADATA", "RESOURCE", "DATA"))
        if self._base is descriptions:
            return case((self.id.is_not(None), metadata))
        is_resource = self._one_of(sorted(RESOURCE_FORMATS))(objects.c.format_id)
        return case((self._using(descriptions).c.id.is_not(None), metadata), (is_resource, resource), else_=data)

    def _sql(self, condition: Condition) -> ColumnElement[bool]:
        if isinstance(condition, Words) or fulltext.is_indexed(condition):
            return self.id.in_(fulltext.ids_with(condition, self._dialect))
        if isinstance(condition, And):
            return and_(true(), *map(self._sql, _words_together(And, condition.operands)))
        if isinstance(condition, Or):
            return self._any(condition.operands)
        if isinstance(condition, Not):
            # IS NOT TRUE rather than NOT, which leaves a comparison with a missing value unknown.
            return self._sql(condition.operand).is_not(true())
        return self._shortcut(condition) if self._has_shortcut(condition) else self._clause(condition)

    def _has_shortcut(self, clause: Clause) -> bool:
        if self._base is descriptions:
            return clause in (_IS_METADATA, Range("obsoletedBy"))
        return self._dialect == "sqlite" and clause == Equals("archived", False)

    def _shortcut(self, clause: Clause) -> ColumnElement[bool]:
        """The SQL for a clause that `_has_shortcut`, in a form that spares reading the rows of `objects`."""
        if clause.field == "archived":
            archived = objects.alias()
            return self.id.not_in(select(archived.c.id).where(archived.c.archived == literal_column("1")))
        return true() if clause == _IS_METADATA else descriptions.c.obsoleted

    def _clause(self, clause: Equals | Pattern | Range) -> ColumnElement[bool]:
        if FIELDS[clause.field].kind is Kind.WORDS:
            return self.id.in_(fulltext.ids_with_text_in(clause.field))
        if isinstance(clause, Equals):
            value = _storable(clause.value)
            return self._field(clause.field, lambda column: column == value, by_key=True)
        test = self._like(clause.parts) if isinstance(clause, Pattern) else _between(clause)
        return self._field(clause.field, test, by_key=False)

    def _any(self, operands: Sequence[Condition]) -> ColumnElement[bool]:
        """The OR of the operands, with each field's exact strings gathered into one list look-up.

        Clients ask for hundreds of identifiers at once.
        """
        listed: defaultdict[str, list[str]] = defaultdict(list)
        others = []
        for operand in operands:
            if isinstance(operand, Equals) and isinstance(operand.value, str):
                listed[operand.field].append(clean_text(operand.value))
            else:
                others.append(operand)
        lists = [self._field(field, self._one_of(values), by_key=True) for field, values in listed.items()]
        return or_(false(), *lists, *map(self._sql, _words_together(Or, others)))

    def _field(self, field: str, test: Test, *, by_key: bool) -> ColumnElement[bool]:
        if field in RELATIONS:
            return self._relation(field, test, by_key)
        if FIELDS[field].multivalued:
            values = description_values.alias()
            return self.id.in_(select(values.c.id).where(values.c.field == field, test(values.c.value)))
        return test(self.column(field))

    def _relation(self, field: str, test: Test, by_key: bool) -> ColumnElement[bool]:
        """The SQL that tests a relation field.

        It starts from the value if an index can find it (`by_key`), and otherwise from each candidate object.
        """
        self._reads_packages = True
        owner = objects.alias() if by_key else self._using(objects)
        branches = related(field, owner, restricted=self.restricted, by_value=by_key)
        by_pid, by_sid = (one.rows.where(test(one.value)) for one in branches)
        if by_key:
            return self.id.in_(by_pid.with_only_columns(owner.c.id).union_all(by_sid.with_only_columns(owner.c.id)))
        return or_(by_pid.correlate(objects).exists(), by_sid.correlate(objects).exists())

    def _one_of(self, values: list[str]) -> Test:
        name = f"list{len(self.values)}"
        self.values[name] = values
        return lambda column: in_list(column, name)

    def _like(self, parts: Sequence[str | Wildcard]) -> Test:
        # SQLite's LIKE ignores case.
        if self._dialect == "sqlite":
            glob = "".join(p.value if isinstance(p, Wildcard) else re.sub(r"[*?[]", r"[\g<0>]", p) for p in parts)
            return lambda column: column.bool_op("GLOB")(clean_text(glob))
        wildcards = {Wildcard.ANY: "%", Wildcard.ONE: "_"}
        like = "".join(wildcards[p] if isinstance(p, Wildcard) else re.sub(r"[%_\\]", r"\\\g<0>", p) for p in parts)
        return lambda column: column.like(clean_text(like))


def _words_together(kind: type[And | Or], operands: Sequence[Condition]) -> list[Condition]:
    words = tuple(filter(fulltext.is_indexed, operands))
    return [*([kind(words)] if words else []), *(operand for operand in operands if not fulltext.is_indexed(operand))]


def _between(limits: Range) -> Test:
    def test(column: ColumnElement[Any]) -> ColumnElement[bool]:
        tests = []
        if limits.low is not None:
            tests.append(column >= _storable(limits.low) if limits.include_low else column > _storable(limits.low))
        if limits.high is not None:
            tests.append(column <= _storable(limits.high) if limits.include_high else column < _storable(limits.high))
        return and_(*tests) if tests else column.is_not(None)

    return test
