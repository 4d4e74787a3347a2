"""Which version a series identifier stands for. The rule is SQL, so that reads, pages and search all use this one.

A version is an end of its series unless its successor is in the series too, or is not stored here but is obsoleted by
a version in the series. An unbroken chain has one end, which is the head. Replicas and imports can bring a broken
chain, even one that loops. The head is then found from the end that was uploaded last, by following the versions that
say they obsolete it.
"""

from typing import Any

from sqlalchemy import BigInteger, ColumnElement
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

# The opening EXISTS skips the rest for an identifier that names no series, like most of those in a resource map.
_HEAD = """CASE WHEN EXISTS (SELECT 1 FROM objects AS version WHERE version.sid = {sid}) THEN (
    WITH RECURSIVE versions AS (
        SELECT version.id, version.pid, version.uploaded, CASE
            WHEN version.obsoleted_by IS NULL THEN 1
            WHEN successor.sid = version.sid THEN 0
            WHEN successor.id IS NOT NULL THEN 1
            WHEN EXISTS (
                SELECT 1 FROM objects AS later WHERE later.sid = version.sid AND later.obsoletes = version.obsoleted_by
            ) THEN 0
            ELSE 1
        END AS is_end
        FROM objects AS version LEFT JOIN objects AS successor ON successor.pid = version.obsoleted_by
        WHERE version.sid = {sid}
    ), latest AS (
        SELECT id, pid, sum(is_end) OVER () AS ends FROM versions ORDER BY is_end DESC, uploaded DESC, pid DESC LIMIT 1
    ), walk AS (
        SELECT id, pid, ends, id AS origin, 0 AS steps FROM latest
        UNION ALL
        SELECT later.id, later.pid, ends, origin, steps + 1
        FROM walk JOIN objects AS later ON later.sid = {sid} AND later.obsoletes = walk.pid
        WHERE ends <> 1 AND (steps = 0 OR walk.id <> origin)
    )
    SELECT id FROM walk ORDER BY steps DESC, id DESC LIMIT 1
) END"""


class HeadOfSeries(FunctionElement[int]):
    """The row id of the head of the series `sid`, or null if there is no such series."""

    type = BigInteger()
    inherit_cache = True

    def __init__(self, sid: ColumnElement[str]) -> None:
        super().__init__(sid)


@compiles(HeadOfSeries)
def _head(element: HeadOfSeries, compiler: SQLCompiler, **options: Any) -> str:
    (sid,) = element.clauses
    return _HEAD.format(sid=compiler.process(sid, **options))
