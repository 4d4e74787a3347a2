"""Connections to PostgreSQL: opening and pooling them, running statements, and naming their failures.

The pool is ours because asyncpg's spends a task on each release, which costs getSystemMetadata over a tenth of its
rate even with the reset turned off.
"""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator, Awaitable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import asyncpg
from sqlalchemy.dialects.postgresql.asyncpg import PGDialect_asyncpg

from d1_mn.capacity.turns import Turns
from d1_mn.protocol.errors import DataOneError, InsufficientResources, InvalidRequest, ServiceFailure, Unavailable
from d1_mn.store.sql import Row, Statement

Result = TypeVar("Result")

DIALECT = PGDialect_asyncpg(paramstyle="numeric_dollar")  # type: ignore[no-untyped-call]
FAILURES = (asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError, OSError)

APPLICATION = "d1-mn"
SHARED_SESSIONS = (
    "its sessions are shared, as by PgBouncer in transaction mode; "
    "connect directly, or through a pooler in session mode"
)

_EVERY_SESSION = {
    "application_name": APPLICATION,
    # Compiling a statement takes longer than running any of ours.
    "jit": "off",
    # The server drops the connections of a machine that vanished, and with them its snapshots.
    "tcp_keepalives_idle": "30",
    "tcp_keepalives_interval": "10",
    "tcp_keepalives_count": "3",
}
_CONFIGURE = "SELECT set_config(name, value, false) FROM unnest($1::text[], $2::text[]) AS wanted(name, value)"
# The SQLSTATEs, or classes of them, of temporary faults: connection, transaction state, login, no such database,
# rollback, resources, locks, shutdown, the server's disk, and a prepared statement outdated by a change of schema.
_PASSING = ("08", "25", "28", "3D", "40", "53", "55", "57", "58", "0A000")
# A statement that we prepared is gone, or one of that name is there already.
_STATEMENT_MIX_UPS = ("26000", "42P05")
_DISK_FULL, _CANCELLED, _NUL_IN_TEXT = "53100", "57014", "22021"
_CANCEL_SECONDS = 0.5


class Limits(NamedTuple):
    """Seconds to wait: to connect, begin or commit; for a statement; and for one that is `slow` or in bulk."""

    control: float
    statement: float
    slow: float


class Disconnected(Unavailable):
    """The connection is of no further use, though a new one may work."""


def reason_of(error: BaseException) -> str:
    if getattr(error, "sqlstate", None) in _STATEMENT_MIX_UPS:
        return SHARED_SESSIONS
    # Later lines quote the statement's values.
    return str(error).partition("\n")[0]


def translated(error: Exception) -> DataOneError:
    state = getattr(error, "sqlstate", None) or ""
    reason = reason_of(error)
    if isinstance(error, ssl.SSLError):
        # Its errno is OpenSSL's, not the system's.
        reason = "TLS failed"
    elif isinstance(error, OSError):
        # Its own text has the database's address, which is not for callers.
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "it cannot be reached"
    if isinstance(error, TimeoutError):
        return Unavailable("the database did not answer in time; try again shortly")
    if state == _DISK_FULL:
        return InsufficientResources("the database's disk is full; nothing was changed")
    if state == _CANCELLED:
        return Unavailable("the query ran for too long; narrow it")
    if state == _NUL_IN_TEXT:
        return InvalidRequest("text cannot hold the character U+0000")
    if state and not state.startswith(_PASSING):
        return ServiceFailure(f"the catalog failed: {reason}")
    return Disconnected(f"the database is unavailable ({reason}); try again shortly")


async def connect(url: str, parameters: Mapping[str, str], timeout: float) -> asyncpg.Connection:
    connection = await asyncpg.connect(url, timeout=timeout, statement_cache_size=256, max_cached_statement_lifetime=0)
    wanted = {**_EVERY_SESSION, **parameters}
    try:
        await connection.execute(_CONFIGURE, list(wanted), list(wanted.values()), timeout=timeout)
    except BaseException:
        connection.terminate()
        raise
    return connection


class Session:
    """One connection, which is closed when a statement gets no answer in time."""

    dialect = DIALECT

    def __init__(self, connection: asyncpg.Connection, limits: Limits) -> None:
        self.connection = connection
        self._limits = limits

    async def _answer(self, call: Awaitable[Result]) -> Result:
        try:
            return await call
        except asyncio.CancelledError:
            # The statement's effect on the session is unknown. Unlike terminating, closing has the server stop it.
            try:
                with suppress(*FAILURES):
                    await self.connection.close(timeout=_CANCEL_SECONDS)
            finally:
                self.connection.terminate()
            raise
        except FAILURES as error:
            failure = translated(error)
            if isinstance(failure, Disconnected) or isinstance(error, TimeoutError):
                self.connection.terminate()
            raise failure from error

    async def execute(self, sql: str, *arguments: Any) -> str:
        """Run raw SQL, and return its command tag. Without arguments, `sql` may be several statements."""
        status: str = await self._answer(self.connection.execute(sql, *arguments, timeout=self._limits.control))
        return status

    async def roll_back(self) -> None:
        """Roll back any open transaction. On failure the connection is closed, which rolls back too."""
        if not self.connection.is_closed() and self.connection.is_in_transaction():
            with suppress(DataOneError):
                await self.execute("ROLLBACK")

    async def all(self, statement: Statement, /, **values: Any) -> Sequence[Row]:
        compiled = statement.compiled(DIALECT)
        timeout = self._limits.slow if statement.slow else self._limits.statement
        rows: list[Row] = await self._answer(
            self.connection.fetch(compiled.sql, *compiled.arguments(values), timeout=timeout)
        )
        return rows

    async def many(self, statement: Statement, rows: Iterable[Mapping[str, Any]], /) -> None:
        compiled = statement.compiled(DIALECT)
        timeout = self._limits.statement if isinstance(rows, Sequence) and len(rows) < 1000 else self._limits.slow
        await self._answer(self.connection.executemany(compiled.sql, map(compiled.arguments, rows), timeout=timeout))


class Pool:
    """Up to `size` sessions, opened on demand. While `scans` hold them all, the CN and the admins get one more each."""

    def __init__(
        self, url: str, parameters: Mapping[str, str], limits: Limits, *, size: int, scans: bool = False
    ) -> None:
        self._url = url
        self._parameters = parameters
        self._limits = limits
        self._idle: list[Session] = []
        self._size = size
        self._slots = Turns("queries", size, reserved=int(scans), patience=limits.statement, briefly=not scans)

    @asynccontextmanager
    async def session(self, opening: str | None = None) -> AsyncIterator[Session]:
        """Lend a session, and afterwards roll back any transaction that was left open.

        The SQL in `opening` is run first, and again on another connection if the pooled one turns out to be dead.
        """
        async with self._slots:
            session = await self._take(opening)
            connection = session.connection
            try:
                yield session
            except Exception:
                await session.roll_back()
                raise
            else:
                await session.roll_back()
            finally:
                if connection.is_closed() or connection.is_in_transaction() or len(self._idle) >= self._size:
                    connection.terminate()
                else:
                    self._idle.append(session)

    async def _take(self, opening: str | None) -> Session:
        while True:
            pooled = bool(self._idle)
            session = self._idle.pop() if pooled else await self._open()
            try:
                if opening:
                    await session.execute(opening)
            except BaseException as error:
                session.connection.terminate()
                if not (pooled and isinstance(error, Disconnected)):
                    raise
            if not (pooled and session.connection.is_closed()):
                return session

    async def _open(self) -> Session:
        try:
            connection = await connect(self._url, self._parameters, self._limits.control)
        except FAILURES as error:
            raise translated(error) from error
        return Session(connection, self._limits)

    def close_idle(self) -> None:
        while self._idle:
            self._idle.pop().connection.terminate()
