"""One page of matches, or of groups of them."""

from typing import Any

from sqlalchemy import ColumnElement, func, literal_column, null, select

from d1_mn.store.search.plans.query import Query, compiled
from d1_mn.store.search.request import MAX_ROWS, SCORE, Grouping, SearchRequest
from d1_mn.store.search.translation import Translation


def page_query(search: Translation, request: SearchRequest) -> Query:
    """Select each match's id and score. If they are grouped, also its group's value and size.

    An order by score takes a visit to every match, so each row then also has their number.
    """
    points = search.score(request.query)
    score = literal_column("0") if points is None else points
    labelled = score.label("points")
    order: list[ColumnElement[Any]] = []
    for key in request.sort:
        if key.field != SCORE or points is not None:
            column = search.sort_key(key.field) if key.field != SCORE else score if request.grouping else labelled
            ordered = column.desc() if key.descending else column.asc()
            # Said only where it matters, because it can keep an index from supplying the order.
            order.append(ordered.nulls_last() if getattr(column, "nullable", True) else ordered)
    order.append(search.id.desc())
    if request.grouping:
        return _grouped(search, request, request.grouping, labelled, order)
    is_by_score = points is not None and any(key.field == SCORE for key in request.sort[:1])
    rows = search.matches(search.id, labelled, func.count().over() if is_by_score else null()).order_by(*order)
    return compiled(search, rows.limit(request.rows).offset(request.start))


def _grouped(
    search: Translation,
    request: SearchRequest,
    grouping: Grouping,
    score: ColumnElement[Any],
    order: list[ColumnElement[Any]],
) -> Query:
    """Groups come in the order of their first matches. One row over the limit shows that there are too many."""
    value, place = search.column(grouping.field).label("value"), func.row_number().over(order_by=order).label("place")
    placed = search.matches(search.id, score, value, place).cte().c
    ranked = select(
        *placed,
        func.count().over(partition_by=placed.value).label("size"),
        func.min(placed.place).over(partition_by=placed.value).label("lead"),
        func.row_number().over(partition_by=placed.value, order_by=placed.place).label("within"),
    ).cte()
    number = func.dense_rank().over(order_by=ranked.c.lead).label("number")
    kept = select(ranked, number).where(ranked.c.within <= max(grouping.limit, 1)).cte().c
    rows = select(kept.id, kept.points, kept.value, kept.size)
    rows = rows.where(kept.number > request.start, kept.number - request.start <= request.rows)
    return compiled(search, rows.order_by(kept.number, kept.place).limit(MAX_ROWS + 1))
