"""Chooses where the catalog and the bytes live."""

from types import TracebackType
from typing import Self

from d1_mn.settings import Settings
from d1_mn.store.blobs import BlobStore
from d1_mn.store.catalog import Catalog
from d1_mn.store.data_dir import CATALOG_FILE, prepare_data_dir, refuse_lost_catalog
from d1_mn.store.database import Database
from d1_mn.store.disk import DiskStore
from d1_mn.store.sqlite import SqliteDatabase


def _database(settings: Settings) -> Database:
    refuse_lost_catalog(settings.data_dir)
    return SqliteDatabase(settings.data_dir / CATALOG_FILE)


def _blob_store(settings: Settings, catalog: Catalog) -> BlobStore:
    return DiskStore(settings.data_dir.absolute(), catalog=catalog, reserve=settings.free_space_reserve)


class Store:
    """A node's catalog and bytes. Entering it opens both, creating or upgrading them as needed."""

    def __init__(self, settings: Settings, *, create: bool = True) -> None:
        prepare_data_dir(settings.data_dir, create=create)
        self.catalog = Catalog(_database(settings), write_timeout=settings.database_timeout)
        self.blobs = _blob_store(settings, self.catalog)

    async def __aenter__(self) -> Self:
        await self.catalog.open()
        try:
            await self.blobs.open()
        except BaseException:
            await self.catalog.close()
            raise
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        await self.blobs.close()
        await self.catalog.close()
