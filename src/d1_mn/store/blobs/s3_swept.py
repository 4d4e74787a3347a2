"""The catalog's record of uploads that a sweeper has cleared from S3, which bars them from committing.

An upload that was taken for dead may only have been suspended, for any length of time. So an old entry is not simply
forgotten: it is folded into one that bars every upload as old.
"""

import time
from typing import Any

from d1_mn.store.blobs import folder_at
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.state import SWEPT_THROUGH, SWEPT_UPLOAD

_KEPT_SECONDS = 30 * 86400
_PRUNED_AT_ONCE = 500


class SweptUploads:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        # The folded entry as this process last saw it. An upload notes it when it starts.
        self.folded: Any = None

    async def condemn(self, key: str) -> str | None:
        """Bar an upload from committing, unless it already has. Returns what the catalog has made of it if so."""

        # In a write, so that it cannot race with the upload's own commit.
        async def bar(transaction: Transaction) -> str | None:
            if not (use := await transaction.use_of_blob(key)):
                await transaction.state.set(SWEPT_UPLOAD + key, transaction.clock.now)
            return use

        return await self._catalog.write(bar)

    async def bars(self, transaction: Transaction, key: str, folded_at_start: Any) -> bool:
        entries = await transaction.state.get_many([SWEPT_UPLOAD + key, SWEPT_THROUGH])
        self.folded = folded = entries.get(SWEPT_THROUGH)
        if SWEPT_UPLOAD + key in entries:
            return True
        # What was folded before an upload began cannot include it, whatever a wrong clock made of the keys.
        return folded is not None and folded != folded_at_start and key <= folded["key"]

    async def prune(self) -> None:
        old = SWEPT_UPLOAD, SWEPT_UPLOAD + folder_at(time.time() - _KEPT_SECONDS)

        async def fold(transaction: Transaction) -> None:
            if names := await transaction.state.names_between(*old, _PRUNED_AT_ONCE):
                before = await transaction.state.get(SWEPT_THROUGH) or {"key": "", "count": 0}
                newest = max(before["key"], names[-1].removeprefix(SWEPT_UPLOAD))
                await transaction.state.set(SWEPT_THROUGH, {"key": newest, "count": before["count"] + len(names)})
                for name in names:
                    await transaction.state.remove(name)

        if await self._catalog.lookup.state.names_between(*old, 1):
            await self._catalog.write(fold)
