"""The catalog in one SQLite file.

Key look-ups, and the statements of a write, take microseconds and run on the event loop: handing each to a
thread would cost more than it saves. Whatever can wait for a lock, a disk flush or a scan runs in a thread.
"""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import aiosqlite
from sqlalchemy import NullPool, create_engine, text
from sqlalchemy.dialects import sqlite

from d1_mn.capacity.threads import compute, stop_if_abandoned
from d1_mn.capacity.turns import Turns
from d1_mn.protocol.errors import DataOneError, InsufficientResources, ServiceFailure, Unavailable
from d1_mn.settings import ConfigError
from d1_mn.store import migrations
from d1_mn.store.databases import OutcomeUnknown
from d1_mn.store.databases.file_locks import WritersLine, locked, locked_by
from d1_mn.store.databases.sqlite_driver import require_capable_sqlite, sqlite3
from d1_mn.store.sql import Row, Statement

Result = TypeVar("Result")

_SCAN_CONNECTIONS = 4
_SCAN_SECONDS = 60
_ROWS_ON_THE_LOOP = 50
_UNPACKED_AT_ONCE = 2**21
# The writer asks again for as long as a write waits.
_TURN_SECONDS = 0.25
_HOLDER_REMEMBERED_SECONDS = 1
_LEAST_PATIENCE_SECONDS = 2
_DIALECT = sqlite.dialect()
_COMMIT = Statement(text("COMMIT"))


def _connect(address: str) -> sqlite3.Connection:
    connection = sqlite3.connect(
        address, uri=True, timeout=1, isolation_level=None, check_same_thread=False, cached_statements=256
    )
    try:
        connection.execute("PRAGMA synchronous = FULL")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _lock_out_others(connection: sqlite3.Connection) -> None:
    """Take the file for this connection alone, which fails while any other has it open."""
    try:
        connection.executescript("PRAGMA busy_timeout = 1000; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
            raise ConfigError(migrations.STILL_IN_USE) from None
        raise


def _translated(error: sqlite3.Error) -> DataOneError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_FULL:
        return InsufficientResources("the node's disk is full; nothing was changed")
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return Unavailable("the catalog is locked by another program; try again shortly")
    if code == sqlite3.SQLITE_INTERRUPT:
        return Unavailable(f"the query ran for over {_SCAN_SECONDS} seconds; narrow it")
    if code == sqlite3.SQLITE_CANTOPEN:
        return Unavailable("the catalog cannot be opened; the node may have run out of file handles or disk space")
    if code == sqlite3.SQLITE_IOERR:
        return Unavailable(f"the catalog's disk failed or is full: {error}")
    return ServiceFailure(f"the catalog failed: {error}")


@lru_cache(maxsize=256)
def _packed_sql(sql: str, width: int) -> str:
    columns = ", ".join(f"c{number}" for number in range(width))
    return f"WITH packed({columns}) AS ({sql}) SELECT json_group_array(json_array({columns})) FROM packed"


def _bound(statement: Statement, values: Mapping[str, Any]) -> tuple[str, list[Any]]:
    compiled = statement.compiled(_DIALECT)
    arguments = [json.dumps(value) if type(value) is list else value for value in compiled.arguments(values)]
    if statement.packed:
        return _packed_sql(compiled.sql, len(statement.clause.selected_columns)), arguments  # type: ignore[attr-defined]
    return compiled.sql, arguments


def _unpacked(statement: Statement, rows: Any) -> Sequence[Row]:
    unpacked: Sequence[Row] = json.loads(rows[0][0]) if statement.packed else rows
    return unpacked


def _unpacked_singly(packed: str) -> Sequence[Row]:
    """Decode row by row, since one call for a large result would hold the interpreter throughout."""
    decode, rows, end = json.JSONDecoder().raw_decode, [], 0
    while end < len(packed) - 1:
        stop_if_abandoned()
        row, end = decode(packed, end + 1)
        rows.append(tuple(row))
    return rows


class _InlineSession:
    dialect = _DIALECT

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def _all(self, statement: Statement, values: Mapping[str, Any]) -> Sequence[Row]:
        try:
            return _unpacked(statement, self.connection.execute(*_bound(statement, values)).fetchall())
        except sqlite3.Error as error:
            raise _translated(error) from error

    async def all(self, statement: Statement, /, **values: Any) -> Sequence[Row]:
        return self._all(statement, values)

    async def many(self, statement: Statement, rows: Iterable[Mapping[str, Any]], /) -> None:
        raise TypeError("this session only reads")


class _ScanSession:
    dialect = _DIALECT

    def __init__(self, connection: aiosqlite.Connection) -> None:
        self._connection = connection

    async def all(self, statement: Statement, /, **values: Any) -> Sequence[Row]:
        rows: Any = await self._connection.execute_fetchall(*_bound(statement, values))
        if statement.packed and len(rows[0][0]) > _UNPACKED_AT_ONCE:
            return await compute(_unpacked_singly, rows[0][0])
        return _unpacked(statement, rows)

    async def many(self, statement: Statement, rows: Iterable[Mapping[str, Any]], /) -> None:
        raise TypeError("this session only reads")


class _WriteSession(_InlineSession):
    def __init__(self, path: Path, address: str) -> None:
        super().__init__(_connect(address))
        for pragma in ("busy_timeout = 0", "cache_size = -8000", "wal_autocheckpoint = 4000", "temp_store = MEMORY"):
            self.connection.execute(f"PRAGMA {pragma}")
        self.connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
        self._turn = WritersLine(path.with_suffix(".turn"))
        # The file in which SQLite keeps its own write lock, which is all that a program other than ours takes.
        self._wal_index = path.with_name(f"{path.name}-shm")
        self._holder = ("", float("-inf"))
        self._thread = ThreadPoolExecutor(1, "catalog-writer")

    async def _off_loop(self, work: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except sqlite3.Error as error:
            raise _translated(error) from error

    async def begin(self) -> None:
        if not await self._turn.take(_TURN_SECONDS):
            raise await self._locked_out(self._turn.path)
        try:
            self.connection.execute("BEGIN IMMEDIATE")
            self._changes_before = self.connection.total_changes
        except sqlite3.Error as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise _translated(error) from error
            self._turn.release()
            raise await self._locked_out(self._wal_index) from error

    async def _locked_out(self, lock_file: Path) -> Unavailable:
        if time.monotonic() > self._holder[1] + _HOLDER_REMEMBERED_SECONDS:
            self._holder = await self._off_loop(locked_by, lock_file), time.monotonic()
        return Unavailable(self._holder[0])

    async def all(self, statement: Statement, /, **values: Any) -> Sequence[Row]:
        if not self.connection.in_transaction:
            raise Unavailable("the catalog's disk failed or is full, and the write was rolled back")
        return await self._off_loop(self._all, statement, values) if statement.slow else self._all(statement, values)

    async def many(self, statement: Statement, rows: Iterable[Mapping[str, Any]], /) -> None:
        if isinstance(rows, Sequence) and len(rows) <= _ROWS_ON_THE_LOOP:
            for values in rows:
                await self.all(statement, **values)
        else:
            compiled = statement.compiled(_DIALECT)
            await self._off_loop(self._many, compiled.sql, map(compiled.arguments, rows))

    def _many(self, sql: str, rows: Iterable[Any]) -> None:
        # A cursor that is dropped later resets its cached statement, which the next write may be running by then.
        with closing(self.connection.cursor()) as cursor:
            cursor.executemany(sql, rows)

    def _commit(self) -> None:
        try:
            self.connection.execute("COMMIT")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_FULL:
                raise
            raise OutcomeUnknown(f"the catalog could not commit: {error}") from error
        self._turn.release()

    async def commit(self) -> None:
        if self.connection.total_changes == self._changes_before:
            # There is nothing to flush, and so no need of the thread.
            await self.all(_COMMIT)
        else:
            await self._off_loop(self._commit)

    def end(self) -> None:
        with suppress(sqlite3.Error):
            self.connection.rollback()
        self._turn.release()

    def close(self) -> None:
        self._thread.shutdown()
        self.connection.close()
        self._turn.close()


class SqliteDatabase:
    lookups: _InlineSession

    def __init__(self, path: Path, *, timeout: float, for_a_command: bool) -> None:
        require_capable_sqlite()
        self._patience = max(timeout, _LEAST_PATIENCE_SECONDS)
        self._path = path
        self._address = path.absolute().as_uri()
        self._for_a_command = for_a_command
        self._idle: list[aiosqlite.Connection] = []
        self._scans = Turns("queries", _SCAN_CONNECTIONS, patience=_SCAN_SECONDS)

    async def open(self) -> None:
        try:
            await asyncio.to_thread(self._migrate_even_if_full)
            self.lookups = _InlineSession(_connect(self._address))
            self._writer = _WriteSession(self._path, self._address)
        except sqlite3.Error as error:
            raise ConfigError(f"cannot open the catalog {self._path}: {error}") from error

    def _migrate_even_if_full(self) -> None:
        try:
            self._migrate()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_IOERR_SHMSIZE":
                raise
            if not self._for_a_command:
                raise ConfigError(f"cannot open the catalog {self._path}: its disk is full") from error
            # There is no room for the index that processes share, so this one locks the others out and keeps its own.
            self._address += "?vfs=unix-excl"
            self._migrate()

    def _migrate(self) -> None:
        with (
            locked(self._path.with_suffix(".migrating"), self._patience),
            closing(_connect(self._address)) as connection,
        ):
            connection.execute("PRAGMA busy_timeout = 30000")
            connection.execute("PRAGMA journal_mode = WAL")
            revision = None
            if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchall():
                [(revision,)] = connection.execute("SELECT version_num FROM alembic_version").fetchall()
            if migrations.needs_upgrade(revision):
                if revision:
                    _lock_out_others(connection)
                engine = create_engine("sqlite://", module=sqlite3, creator=lambda: connection, poolclass=NullPool)
                with engine.begin() as migrating:
                    migrating.exec_driver_sql("BEGIN IMMEDIATE")
                    migrations.upgrade(migrating)

    async def misconfiguration(self) -> None:
        """A file has no server to set up wrongly."""

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().close()
        self.lookups.connection.close()
        self._writer.close()

    @asynccontextmanager
    async def snapshot(self, *, long: bool) -> AsyncIterator[_ScanSession]:
        async with nullcontext() if long else self._scans:
            if self._idle and not long:
                connection = self._idle.pop()
            else:
                try:
                    connection = await aiosqlite.Connection(lambda: _connect(self._address), 64)
                except sqlite3.Error as error:
                    raise _translated(error) from error
            watchdog = None if long else asyncio.create_task(self._interrupt_when_overdue(connection))
            reusable = False
            try:
                await connection.execute("BEGIN")
                yield _ScanSession(connection)
                await connection.rollback()
                reusable = not long
            except sqlite3.Error as error:
                raise _translated(error) from error
            finally:
                if watchdog:
                    watchdog.cancel()
                if reusable:
                    self._idle.append(connection)
                else:
                    await self._stop_and_close(connection)

    @staticmethod
    async def _stop_and_close(connection: aiosqlite.Connection) -> None:
        idle = asyncio.gather(connection.rollback(), return_exceptions=True)
        try:
            # Repeated, since an interrupt does nothing to a statement that its thread has yet to begin.
            while not idle.done():
                await connection.interrupt()
                await asyncio.wait([idle], timeout=0.01)
        finally:
            await connection.close()

    @staticmethod
    async def _interrupt_when_overdue(connection: aiosqlite.Connection) -> None:
        await asyncio.sleep(_SCAN_SECONDS)
        while True:
            await connection.interrupt()
            await asyncio.sleep(0.1)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[_WriteSession]:
        try:
            await self._writer.begin()
            yield self._writer
        finally:
            self._writer.end()
