"""Refuses a catalog and an object store that do not belong together.

With the wrong catalog a node would answer NotFound for its objects and let their identifiers be reused; with the
wrong object store it would mark them all as damaged. So the catalog, the object store and each server's data
directory carry one random label. A node on SQLite and its own disk has all three in one place, and needs none.
"""

import secrets
from pathlib import Path
from typing import Protocol

from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import ConfigError, Settings
from d1_mn.settings.storage import without_secrets
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.data_dir import CATALOG_FILE, holds_objects
from d1_mn.store.files import replace_file

# The name of the state entry, and of the file in the object store and in the data directory.
LABEL = "store-id"
_SAMPLE = 20


class Labelled(Protocol):
    """An object store, as far as this check goes."""

    address: str

    async def label(self) -> str | None: ...

    async def set_label(self, label: str) -> None: ...

    async def holds_objects(self) -> bool: ...

    async def has(self, key: str) -> bool: ...


def _read_label(path: Path) -> str | None:
    return path.read_text(errors="replace").strip() if path.exists() else None


class ObjectFolder:
    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._folder = data_dir / "objects"
        self.address = str(self._folder)

    async def label(self) -> str | None:
        return _read_label(self._folder / LABEL)

    async def set_label(self, label: str) -> None:
        replace_file(self._folder / LABEL, f"{label}\n".encode())

    async def holds_objects(self) -> bool:
        return holds_objects(self._data_dir)

    async def has(self, key: str) -> bool:
        return (self._folder / key).exists()


class Pairing:
    def __init__(self, settings: Settings, catalog: Catalog, store: Labelled) -> None:
        self._settings = settings
        self._catalog = catalog
        self._store = store
        self._memo = settings.data_dir / LABEL
        url = settings.database_url
        self._catalog_name = without_secrets(url) if url else str(settings.data_dir / CATALOG_FILE)

    async def check(self) -> None:
        try:
            # A server that starts at the same moment can label the store between two of our looks at it.
            if await self._objection() and (objection := await self._objection()):
                raise ConfigError(objection)
        except Unavailable as error:
            cause = error.description.removesuffix("; try again shortly")
            raise ConfigError(f"cannot open {self._store.address} with {self._catalog_name}: {cause}") from error

    async def _objection(self) -> str | None:
        """If there is none, labels whatever lacks the catalog's label."""
        remembered, label = _read_label(self._memo), await self._store.label()
        own = await self._catalog.lookup.state.get(LABEL)
        if own == label == remembered and (own or not (self._settings.database_url or self._settings.object_store_url)):
            return None
        paired = own is not None and own == label
        sample = await self._catalog.lookup.objects.after(0, _SAMPLE)
        if not sample:
            if objection := await self._against_empty_catalog(paired, label, was_another=remembered not in (None, own)):
                return objection
        elif not paired and not any([await self._store.has(record.blob) for record in sample]):
            return (
                f"{self._store.address} does not hold the objects that the catalog {self._catalog_name} lists; "
                "check object_store_url, or move the node with d1-mn backup and restore"
            )
        if not paired:
            own = await self._catalog.write(_label_once)
            await self._store.set_label(own)
        replace_file(self._memo, f"{own}\n".encode())
        return None

    async def _against_empty_catalog(self, paired: bool, label: str | None, *, was_another: bool) -> str | None:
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
        if not paired and label:
            return (
                f"{empty}, and {store} belongs to another; "
                f"check database_url, or delete {store}/{LABEL} if that node is gone"
            )
        return None


async def _label_once(transaction: Transaction) -> str:
    label: str | None = await transaction.state.get(LABEL)
    if label is None:
        await transaction.state.set(LABEL, label := secrets.token_hex(16))
    return label
