"""The catalog in PostgreSQL, shared by any number of servers.

Each write transaction starts by taking one advisory lock, so that writes run one after another across all
servers, as they do in SQLite. The statements that follow see every earlier commit, and a later clock.
"""

import logging
import ssl
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any

import asyncpg
from sqlalchemy import NullPool, text
from sqlalchemy.exc import DBAPIError

from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.settings import ConfigError
from d1_mn.settings.storage import without_secrets
from d1_mn.store import migrations
from d1_mn.store.data_dir import NoNode
from d1_mn.store.databases import OutcomeUnknown
from d1_mn.store.databases.postgres_connections import (
    APPLICATION,
    DIALECT,
    FAILURES,
    SHARED_SESSIONS,
    Disconnected,
    Limits,
    Pool,
    Session,
    connect,
    reason_of,
)
from d1_mn.store.databases.postgres_url import for_asyncpg
from d1_mn.store.sql import Row, Statement

# "d1mn" in ASCII. Advisory locks belong to one database, so nodes on the same server do not block each other.
WRITE_LOCK = 0x64316D6E

_SCAN_SECONDS = 60
_BULK_SECONDS = 3600
_LOCK_WAIT_SECONDS = 1
_LEAST_PATIENCE_SECONDS = 2

# Without this, a plan or statistics from when a table was small would keep causing full scans of it.
_BY_KEY = {"enable_seqscan": "off"}
# The best plan for a scan depends on its values: a rare format or a common one, an hour or all time.
_BY_VALUES = _BY_KEY | {"plan_cache_mode": "force_custom_plan"}

_TAKE_LOCK = f"SELECT pg_advisory_xact_lock({WRITE_LOCK})"
_BEGIN_WRITE = f"""
    BEGIN ISOLATION LEVEL READ COMMITTED;
    SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
    {_TAKE_LOCK}
"""
# A snapshot is taken by the first query, not by BEGIN.
_BEGIN_SNAPSHOT = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT"
_OF_THE_HOLDER = f"""
    FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND classid = 0 AND objid = {WRITE_LOCK} AND objsubid = 1 AND granted
        AND datname = current_database()
"""
_HOLDER = Statement(text(f"SELECT pid, application_name {_OF_THE_HOLDER}"))
# PostgreSQL's own idle timeout misses a client that stops halfway through sending a batch or reading a result.
_EVICT_SILENT_HOLDER = f"""
    SELECT pg_terminate_backend(pid) {_OF_THE_HOLDER}
        AND usename = current_user AND wait_event_type = 'Client'
        AND state_change < clock_timestamp() - make_interval(secs => $1)
"""
_ANY_SERVER = "SELECT true FROM pg_stat_activity WHERE datname = current_database() AND application_name = $1"
_IN_PLACE_OF_BINDING = (
    "; for channel_binding=require the node verifies the server's certificate, so add &sslrootcert=FILE "
    "or leave that option out"
)

logger = logging.getLogger(__name__)


def _milliseconds(seconds: float) -> str:
    return str(min(int(seconds * 1000), 2**31 - 1))


class _Lookups:
    dialect = DIALECT

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    async def all(self, statement: Statement, /, **values: Any) -> Sequence[Row]:
        async with self._pool.session() as session:
            try:
                return await session.all(statement, **values)
            except Disconnected:
                # The database may have restarted, so drop the other idle connections too and try a new one.
                self._pool.close_idle()
        async with self._pool.session() as session:
            return await session.all(statement, **values)

    async def many(self, statement: Statement, rows: Iterable[Mapping[str, Any]], /) -> None:
        raise TypeError("this session only reads")


class _WriteSession:
    dialect = DIALECT

    def __init__(self, session: Session) -> None:
        self._session = session

    async def all(self, statement: Statement, /, **values: Any) -> Sequence[Row]:
        return await self._session.all(statement, **values)

    async def many(self, statement: Statement, rows: Iterable[Mapping[str, Any]], /) -> None:
        await self._session.many(statement, rows)

    async def commit(self) -> None:
        if self._session.connection.is_closed():
            raise Unavailable("the connection to the database was lost, and nothing was changed; try again shortly")
        try:
            status = await self._session.execute("COMMIT")
        except DataOneError as error:
            raise OutcomeUnknown(f"the change may or may not have been made: {error.description}") from error
        if status != "COMMIT":
            raise Unavailable("the database rolled the write back, and nothing was changed; try again shortly")


class PostgresDatabase:
    def __init__(self, url: str, *, timeout: float, connections: int, create: bool) -> None:
        self._binds_channel = "channel_binding=require" in url
        self._url = url = for_asyncpg(url)
        self._create = create
        # Half of a write's wait, so that writes queued behind a frozen server outlast its hold on the lock.
        self._patience = max(timeout / 2, _LEAST_PATIENCE_SECONDS)
        self._timeout = timeout = 2 * self._patience
        writing = _BY_KEY | {
            "lock_timeout": _milliseconds(_LOCK_WAIT_SECONDS),
            "idle_in_transaction_session_timeout": _milliseconds(self._patience),
        }
        scanning = _BY_VALUES | {"statement_timeout": _milliseconds(_SCAN_SECONDS)}
        scan_timeout, scans = _SCAN_SECONDS + _LEAST_PATIENCE_SECONDS, (connections - 1) // 2
        self._writes = Pool(url, writing, Limits(timeout, max(timeout, scan_timeout), _BULK_SECONDS), size=1)
        self._scans = Pool(url, scanning, Limits(timeout, scan_timeout, scan_timeout), size=scans, scans=True)
        self._keyed = Pool(url, _BY_KEY, Limits(timeout, timeout, scan_timeout), size=connections - 1 - scans)
        self.lookups = _Lookups(self._keyed)

    async def open(self) -> None:
        where = without_secrets(self._url)
        try:
            connection = await self._connect_to_migrate()
        except ssl.SSLError as error:
            # Before ValueError, which a certificate that fails verification also is.
            advice = _IN_PLACE_OF_BINDING if self._binds_channel else ""
            raise ConfigError(f"cannot connect to the database {where} over TLS: {error}{advice}") from error
        except (ValueError, IndexError, OverflowError) as error:
            if str(error).startswith("root certificate file"):
                raise ConfigError("database_url's sslmode needs the database's CA; add &sslrootcert=FILE") from None
            # The driver's message can quote any part of the URL.
            raise ConfigError("database_url has a malformed host, port or option") from None
        except FAILURES as error:
            reason = reason_of(error) or f"no answer in {self._timeout:g} seconds"
            raise ConfigError(f"cannot connect to the database {where}: {reason}") from error
        try:
            if (encoding := connection.get_settings().server_encoding) != "UTF8":
                raise ConfigError(f"the database {where} has encoding {encoding}; create it with ENCODING 'UTF8'")
            revision = await self._revision(connection)
            if not (revision or self._create):
                raise NoNode(f"there is no node in the database {where}; check database_url, or run d1-mn serve")
            if migrations.needs_upgrade(revision):
                await self._migrate(connection, is_new=not revision)
        except (*FAILURES, DBAPIError) as error:
            reason = reason_of(getattr(error, "orig", error))
            raise ConfigError(f"cannot create or upgrade the catalog in {where}: {reason}") from error
        finally:
            connection.terminate()

    async def _connect_to_migrate(self) -> asyncpg.Connection:
        parameters = {
            "application_name": f"{APPLICATION} starting",
            "default_transaction_isolation": "read committed",
            "idle_in_transaction_session_timeout": _milliseconds(_SCAN_SECONDS),
            "statement_timeout": "0",
        }
        return await connect(self._url, parameters, self._timeout)

    async def _revision(self, connection: asyncpg.Connection) -> str | None:
        try:
            return str(await connection.fetchval("SELECT version_num FROM alembic_version", timeout=self._timeout))
        except asyncpg.UndefinedTableError:
            return None

    async def _migrate(self, connection: asyncpg.Connection, *, is_new: bool) -> None:
        """Upgrade the schema under the write lock, so that of servers that start together only the first migrates."""
        import alembic.command  # noqa: F401  (slow, and better done before the lock is held)
        from sqlalchemy.ext.asyncio import create_async_engine

        async def borrow() -> asyncpg.Connection:
            return connection

        engine = create_async_engine("postgresql+asyncpg://", async_creator=borrow, poolclass=NullPool)
        async with engine.connect() as migrating, migrating.begin():
            await migrating.exec_driver_sql(_TAKE_LOCK)
            if not is_new:
                if not migrations.needs_upgrade(await self._revision(connection)):
                    return
                if await connection.fetchval(_ANY_SERVER, APPLICATION):
                    raise ConfigError(migrations.STILL_IN_USE)
            await migrating.run_sync(migrations.upgrade)

    async def misconfiguration(self) -> str | None:
        async with self._keyed.session() as ours, self._scans.session() as other:
            for session, mark in ((ours, "ours"), (other, "other")):
                await session.execute(f"SET d1mn.mark = '{mark}'")
            # Twice, as a pooler may hand out its sessions by rotation.
            for _ in range(2):
                if await ours.execute("SELECT WHERE current_setting('d1mn.mark', true) = 'ours'") != "SELECT 1":
                    return f"the database cannot be relied on: {SHARED_SESSIONS}"
        return None

    async def close(self) -> None:
        for pool in (self._writes, self._scans, self._keyed):
            pool.close_idle()

    @asynccontextmanager
    async def snapshot(self, *, long: bool) -> AsyncIterator[Session]:
        pool = self._scans
        if long:
            unlimited = _BY_VALUES | {"statement_timeout": "0", "idle_in_transaction_session_timeout": "0"}
            pool = Pool(self._url, unlimited, Limits(self._timeout, _BULK_SECONDS, _BULK_SECONDS), size=1)
        try:
            async with pool.session(_BEGIN_SNAPSHOT) as session:
                yield session
        finally:
            if long:
                pool.close_idle()

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[_WriteSession]:
        async with self._writes.session() as session:
            try:
                await session.execute(_BEGIN_WRITE)
            except Disconnected as error:
                if not isinstance(error.__cause__, asyncpg.LockNotAvailableError):
                    raise
                await self._evict_silent_holder()
                raise Unavailable(await self._locked_by()) from error
            yield _WriteSession(session)

    async def _evict_silent_holder(self) -> None:
        async with self._keyed.session() as session:
            if await session.execute(_EVICT_SILENT_HOLDER, self._patience) != "SELECT 0":
                logger.warning("took the write lock from a server that was silent for %g seconds", self._patience)

    async def _locked_by(self) -> str:
        for pid, program in await self.lookups.all(_HOLDER):
            return (
                f"the catalog's write lock is held by the database's session {pid} ({program or 'unnamed'}); "
                f"wait for it to finish, or end it with SELECT pg_terminate_backend({pid})"
            )
        return "another server holds the catalog's write lock; try again shortly"
