"""A compiled statement of one search."""

from typing import Any, NamedTuple

from sqlalchemy import Select

from d1_mn.capacity.threads import stop_if_abandoned
from d1_mn.store.search.translation import Translation
from d1_mn.store.sql import Statement


class Query(NamedTuple):
    statement: Statement
    values: dict[str, Any]
    # Whether its answer holds until the search index changes.
    reads_only_the_index: bool


def compiled(search: Translation, rows: Select[Any], *, packed: bool = False) -> Query:
    stop_if_abandoned()
    statement = Statement(rows, packed=packed)
    statement.compiled(search.setting.dialect)
    return Query(statement, search.values, search.reads_only_the_index)
