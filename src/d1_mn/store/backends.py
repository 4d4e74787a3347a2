"""Chooses where the catalog and the bytes live."""

from contextlib import AsyncExitStack
from importlib.util import find_spec
from types import TracebackType
from typing import Self

from d1_mn.settings import ConfigError, Settings
from d1_mn.store.blobs import BlobStore
from d1_mn.store.blobs.checked_reading import CheckedReading
from d1_mn.store.blobs.disk import DiskStore
from d1_mn.store.blobs.proxied import Proxied
from d1_mn.store.catalog import Catalog
from d1_mn.store.data_dir import CATALOG_FILE, FORMAT_FILE, prepare_data_dir, refuse_lost_catalog
from d1_mn.store.databases import Database
from d1_mn.store.databases.sqlite import SqliteDatabase
from d1_mn.store.store_id import Identified, ObjectFolder, StoreIdCheck


def _require_extra(setting: str, extra: str, *modules: str) -> None:
    if missing := [module for module in modules if not find_spec(module)]:
        raise ConfigError(f"{setting} needs {' and '.join(missing)}; install with: pip install 'd1-mn[{extra}]'")


def _database(settings: Settings, *, create: bool) -> Database:
    if not settings.database_url:
        refuse_lost_catalog(settings.data_dir)
        return SqliteDatabase(
            settings.data_dir / CATALOG_FILE, timeout=settings.database_timeout, for_a_command=not create
        )
    _require_extra("database_url", "postgres", "asyncpg", "greenlet")
    from d1_mn.store.databases.postgres import PostgresDatabase

    return PostgresDatabase(
        settings.database_url,
        timeout=settings.database_timeout,
        connections=settings.database_connections,
        create=create,
    )


def _blob_store(settings: Settings, catalog: Catalog) -> tuple[BlobStore, Identified]:
    if not settings.object_store_url:
        data_dir = settings.data_dir.absolute()
        return DiskStore(data_dir, catalog=catalog, reserve=settings.free_space_reserve), ObjectFolder(data_dir)
    _require_extra("object_store_url", "s3", "obstore", "botocore")
    from d1_mn.store.blobs.s3 import S3Store

    store = S3Store(settings.object_store_url, settings, catalog=catalog)
    return store, store


class Store:
    """A node's catalog and bytes. Entering it opens both, creating or upgrading them as needed."""

    def __init__(self, settings: Settings, *, create: bool = True) -> None:
        self._data_dir = settings.data_dir
        # A running backup holds a shared lock on this file, which every data directory has.
        self.backup_lock = settings.data_dir / FORMAT_FILE
        # With both PostgreSQL and S3 the node is not tied to a data directory, so a command can run on any machine.
        self._is_elsewhere = bool(settings.database_url and settings.object_store_url)
        if not self._is_elsewhere:
            prepare_data_dir(settings.data_dir, create=create)
        self.catalog = Catalog(_database(settings, create=create), write_timeout=settings.database_timeout)
        self.blobs, identified = _blob_store(settings, self.catalog)
        self.proxied = Proxied(settings)
        self.checked = CheckedReading(self.blobs, self.proxied, self.catalog)
        self._id_check = StoreIdCheck(settings, self.catalog, identified)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as opened:
            await self.catalog.open()
            opened.push_async_callback(self.catalog.close)
            if self._is_elsewhere:
                prepare_data_dir(self._data_dir, create=True)
            await self.blobs.open()
            opened.push_async_callback(self.blobs.close)
            opened.push_async_callback(self.proxied.aclose)
            await self._id_check.check()
            self._opened = opened.pop_all()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        await self._opened.aclose()
