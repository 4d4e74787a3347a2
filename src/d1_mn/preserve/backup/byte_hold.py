"""Keeping the bytes of objects that are deleted while a backup still has to copy them.

The hold is a file lock, which this machine's servers see, and an entry in the catalog for those of other machines.
A backup goes on without the entry while the catalog cannot be written, as when its disk is full.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from d1_mn.jobs.loops import running
from d1_mn.protocol.errors import DataOneError
from d1_mn.store.backends import Store
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.state import BYTE_HOLDS, KEEP_BYTES_UNTIL
from d1_mn.store.files import shared

# The hold of a backup that is killed lapses by itself.
HOLD_SECONDS = 600


async def _set_hold(holder: str, seconds: int, transaction: Transaction) -> None:
    now = transaction.clock.now
    holds = (await transaction.state.get(BYTE_HOLDS) or {}) | {holder: now + seconds * 1000}
    if holds := {name: until for name, until in holds.items() if until > now}:
        await transaction.state.set(BYTE_HOLDS, holds)
        await transaction.state.set(KEEP_BYTES_UNTIL, max(holds.values()))
    else:
        await transaction.state.remove(BYTE_HOLDS)
        await transaction.state.remove(KEEP_BYTES_UNTIL)


@asynccontextmanager
async def holding_bytes(store: Store) -> AsyncIterator[None]:
    holder = secrets.token_hex(8)

    async def hold(seconds: int) -> None:
        with suppress(DataOneError):
            await store.catalog.write(partial(_set_hold, holder, seconds))

    async def keep_renewing() -> None:
        while True:
            await asyncio.sleep(HOLD_SECONDS / 20)
            await hold(HOLD_SECONDS)

    with shared(store.backup_lock):
        await hold(HOLD_SECONDS)
        try:
            async with running([keep_renewing]):
                yield
        finally:
            await hold(0)
