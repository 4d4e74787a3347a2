"""Keeping the bytes of objects that are deleted while a backup still has to copy them."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from d1_mn.jobs.loops import running
from d1_mn.protocol.errors import DataOneError
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.state import BYTE_HOLDS, KEEP_BYTES_UNTIL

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
async def holding_bytes(catalog: Catalog) -> AsyncIterator[None]:
    holder = secrets.token_hex(8)

    async def keep_renewing() -> None:
        while True:
            await asyncio.sleep(HOLD_SECONDS / 20)
            with suppress(DataOneError):
                await catalog.write(partial(_set_hold, holder, HOLD_SECONDS))

    await catalog.write(partial(_set_hold, holder, HOLD_SECONDS))
    try:
        async with running([keep_renewing]):
            yield
    finally:
        with suppress(DataOneError):
            await catalog.write(partial(_set_hold, holder, 0))
