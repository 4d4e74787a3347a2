"""Counting the values of one field among the matches. Geohashes are counted with the totals."""

from collections.abc import Sequence

from sqlalchemy import func, select

from d1_mn.store.search.conditions import Value
from d1_mn.store.search.fields import FIELDS, Kind
from d1_mn.store.search.plans.query import Query, compiled
from d1_mn.store.search.request import Facet
from d1_mn.store.search.translation import Translation
from d1_mn.store.sql import Row


def facet_query(search: Translation, facet: Facet) -> Query:
    value, count = search.pairs(facet.field).subquery().c.value, func.count()
    rows = select(value, count).where(value.is_not(None)).group_by(value).having(count >= facet.min_count)
    rows = rows.order_by(value) if facet.by_value else rows.order_by(count.desc(), value)
    return compiled(search, rows.limit(facet.limit))


def read_facet(rows: Sequence[Row], facet: Facet) -> list[tuple[Value, int]]:
    is_boolean = FIELDS[facet.field].kind is Kind.BOOLEAN
    return [(bool(value) if is_boolean else value, count) for value, count in rows]
