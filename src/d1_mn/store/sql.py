"""Statements are written in SQLAlchemy Core, compiled once for each dialect, and run on the bare driver.

That skips SQLAlchemy's per-call work, which costs ten times a key look-up. It also skips its type
conversions: columns hold integers, floats, text, bytes and booleans, which SQLite returns as 0 and 1.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, cast

from sqlalchemy import BigInteger, Boolean, ClauseElement, ColumnElement, Dialect, Integer, Join, Table, bindparam
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

Row = Sequence[Any]


class Compiled(NamedTuple):
    sql: str
    names: tuple[str, ...]
    constants: dict[str, Any]

    def arguments(self, values: Mapping[str, Any]) -> list[Any]:
        return [values[name] if name in values else self.constants[name] for name in self.names]


class Statement:
    """A SQL statement, compiled on first use for each dialect.

    `slow` keeps it off the event loop even in a transaction. `packed` is for a large result of only numbers and text:
    SQLite then returns it as one JSON value, instead of contending for the GIL on every row.
    """

    def __init__(self, clause: ClauseElement, *, slow: bool = False, packed: bool = False) -> None:
        self.clause = clause
        self.slow = slow
        self.packed = packed
        self._compiled: dict[str, Compiled] = {}

    def compiled(self, dialect: Dialect) -> Compiled:
        if (found := self._compiled.get(dialect.name)) is None:
            compiler = cast(SQLCompiler, self.clause.compile(dialect=dialect))
            constants = {name: bind.effective_value for bind, name in compiler.bind_names.items() if not bind.required}
            found = Compiled(compiler.string, tuple(compiler.positiontup or ()), constants)
            self._compiled[dialect.name] = found
        return found


class Session(Protocol):
    """Runs statements. A back end's failure is raised as Unavailable or InsufficientResources."""

    @property
    def dialect(self) -> Dialect: ...

    async def all(self, statement: Statement, /, **values: Any) -> Sequence[Row]: ...

    async def many(self, statement: Statement, rows: Iterable[Mapping[str, Any]], /) -> None: ...


class Queries:
    """The base of a class that holds the SQL of one concern."""

    def __init__(self, session: Session) -> None:
        self.session = session

    async def _first(self, statement: Statement, /, **values: Any) -> Row | None:
        rows = await self.session.all(statement, **values)
        return rows[0] if rows else None

    async def _scalar(self, statement: Statement, /, **values: Any) -> Any:
        rows = await self.session.all(statement, **values)
        return rows[0][0] if rows else None


def binds(table: Table, *, without: Sequence[str] = ()) -> dict[str, Any]:
    """A parameter for each column, under the column's name."""
    return {column.name: bindparam(column.name, type_=column.type) for column in table.c if column.name not in without}


class InList(FunctionElement[bool]):
    """`column IN (…)` with the whole list in one parameter, so that one compiled statement serves any length."""

    type = Boolean()
    inherit_cache = True

    def __init__(self, column: ColumnElement[Any], parameter: str) -> None:
        super().__init__(column, bindparam(parameter))


@compiles(InList, "sqlite")
def _in_json_array(element: InList, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(clause, **options) for clause in element.clauses)
    return f"{column} IN (SELECT value FROM json_each({values}))"


@compiles(InList, "postgresql")
def _in_array(element: InList, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(clause, **options) for clause in element.clauses)
    return f"{column} = ANY({values})"


def in_list(column: ColumnElement[Any], parameter: str) -> ColumnElement[bool]:
    # Marked as a comparison, or SQLite's dialect appends "= 1" and the index goes unused.
    return InList(column, parameter).as_comparison(1, 2)


class AmongMany(InList):
    inherit_cache = True


@compiles(AmongMany, "postgresql")
def _in_unnested(element: AmongMany, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(clause, **options) for clause in element.clauses)
    return f"{column} IN (SELECT unnest(CAST({values} AS BIGINT[])))"


compiles(AmongMany, "sqlite")(_in_json_array)


def among_many(column: ColumnElement[Any], parameter: str) -> ColumnElement[bool]:
    """`in_list` for testing many rows against many integers, which PostgreSQL would otherwise search one by one."""
    return AmongMany(column, parameter).as_comparison(1, 2)


class JoinInOrder(Join):
    """An inner join that SQLite must run from the left, where without statistics it would choose badly."""

    inherit_cache = True


@compiles(JoinInOrder, "sqlite")
def _cross_join(element: JoinInOrder, compiler: SQLCompiler, **options: Any) -> str:
    left, right = (compiler.process(side, **options) for side in (element.left, element.right))
    assert element.onclause is not None
    return f"{left} CROSS JOIN {right} ON {compiler.process(element.onclause)}"


class Now(FunctionElement[int]):
    """The database's clock in milliseconds: the one clock that all servers of a node share."""

    type = BigInteger()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(element: Now, compiler: SQLCompiler, **options: Any) -> str:
    return "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)"


@compiles(Now, "postgresql")
def _postgresql_now(element: Now, compiler: SQLCompiler, **options: Any) -> str:
    return "CAST(floor(extract(epoch FROM statement_timestamp()) * 1000) AS BIGINT)"


class Find(FunctionElement[int]):
    """Where one text first occurs in another, counted from 1, or else 0."""

    type = Integer()
    inherit_cache = True


@compiles(Find)
def _find(element: Find, compiler: SQLCompiler, **options: Any) -> str:
    name = "instr" if compiler.dialect.name == "sqlite" else "strpos"
    return f"{name}({compiler.process(element.clauses, **options)})"
