"""Refuses a catalog and an object store that do not belong together.

With the wrong catalog a node would answer NotFound for its objects and let their identifiers be reused; with the
wrong object store it would mark them all as damaged. So the catalog, the object store and each server's data
directory carry one random id. A node on SQLite and its own disk has all three in one place, and needs none.
"""

import secrets
from pathlib import Path
from typing import Protocol

from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import ConfigError, Settings
from d1_mn.settings.storage import without_secrets
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.state import STORE_ID
from d1_mn.store.data_dir import CATALOG_FILE, holds_objects
from d1_mn.store.files import replace_file

_SAMPLE = 20


class Identified(Protocol):
    """What the store id check needs from an object store."""

    address: str

    async def store_id(self) -> str | None: ...

    async def set_store_id(self, store_id: str) -> None: ...

    async def holds_objects(self) -> bool: ...

    async def has(self, key: str) -> bool: ...


def _read_id(path: Path) -> str | None:
    return path.read_text(errors="replace").strip() if path.exists() else None


class ObjectFolder:
    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._folder = data_dir / "objects"
        self.address = str(self._folder)

    async def store_id(self) -> str | None:
        return _read_id(self._folder / STORE_ID)

    async def set_store_id(self, store_id: str) -> None:
        replace_file(self._folder / STORE_ID, f"{store_id}\n".encode())

    async def holds_objects(self) -> bool:
        return holds_objects(self._data_dir)

    async def has(self, key: str) -> bool:
        return (self._folder / key).exists()


class StoreIdCheck:
    def __init__(self, settings: Settings, catalog: Catalog, store: Identified) -> None:
        self._settings = settings
        self._catalog = catalog
        self._store = store
        self._memo = settings.data_dir / STORE_ID
        url = settings.database_url
        self._catalog_name = without_secrets(url) if url else str(settings.data_dir / CATALOG_FILE)

    async def check(self) -> None:
        try:
            # A server that starts at the same moment can give the store its id between two of our looks at it.
            if await self._objection() and (objection := await self._objection()):
                raise ConfigError(objection)
        except Unavailable as error:
            cause = error.description.removesuffix("; try again shortly")
            raise ConfigError(f"cannot open {self._store.address} with {self._catalog_name}: {cause}") from error

    async def _objection(self) -> str | None:
        """Return why the catalog and the object store do not belong together, if they do not.

        Otherwise make sure that both, and the data directory, carry the catalog's id.
        """
        remembered, store_id = _read_id(self._memo), await self._store.store_id()
        own = await self._catalog.lookup.state.get(STORE_ID)
        if own == store_id == remembered and (
            own or not (self._settings.database_url or self._settings.object_store_url)
        ):
            return None
        paired = own is not None and own == store_id
        objects = self._catalog.lookup.objects
        sample = await objects.after(0, _SAMPLE, only="stored")
        if not (await objects.totals()).objects:
            if objection := await self._against_empty_catalog(
                paired, store_id, was_another=remembered not in (None, own)
            ):
                return objection
        elif sample and not paired and not any([await self._store.has(record.blob) for record in sample]):
            return (
                f"{self._store.address} does not hold the objects that the catalog {self._catalog_name} lists; "
                "check object_store_url, or move the node with d1-mn backup and restore"
            )
        if not paired:
            own = await self._catalog.write(_create_id_once)
            await self._store.set_store_id(own)
        replace_file(self._memo, f"{own}\n".encode())
        return None

    async def _against_empty_catalog(self, paired: bool, store_id: str | None, *, was_another: bool) -> str | None:
        empty, data_dir = f"the catalog {self._catalog_name} is empty", self._settings.data_dir
        store = self._store.address
        if not paired and await self._store.holds_objects():
            return f"{empty} but {store} holds objects; check database_url, or move the node with backup and restore"
        if self._settings.object_store_url and holds_objects(data_dir):
            return f"{empty} but {data_dir} holds objects; move the node with a backup, restored into a new directory"
        if was_another:
            return (
                f"{empty}, and not the one that {data_dir} was used with; "
                f"check database_url, or delete {self._memo} to start a new node"
            )
        if not paired and store_id:
            return (
                f"{empty}, and {store} belongs to another; "
                f"check database_url, or delete {store}/{STORE_ID} if that node is gone"
            )
        return None


async def _create_id_once(transaction: Transaction) -> str:
    store_id: str | None = await transaction.state.get(STORE_ID)
    if store_id is None:
        await transaction.state.set(STORE_ID, store_id := secrets.token_hex(16))
    return store_id
