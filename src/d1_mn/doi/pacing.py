"""Spaces the requests to the registrar. The catalog holds the time of the next, so all workers keep one pace."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from d1_mn.client.failures import Unreachable
from d1_mn.jobs.runner import LONGEST_WAIT
from d1_mn.store.catalog import Catalog, Transaction

_NEXT_REQUEST = "next-registrar-request"
# DataCite counts requests over five minutes.
_LONGEST_PAUSE = 300
_LONGEST_SLEEP = 5


class Pacing:
    def __init__(self, catalog: Catalog, per_minute: float) -> None:
        self._catalog = catalog
        self._interval = 60 / per_minute
        self._pause = self._interval

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait until one request may be made. Each failure in a row doubles the pause for everyone."""
        while wait := await self._catalog.write(self._take_turn):
            await asyncio.sleep(min(wait, _LONGEST_SLEEP))
        try:
            yield
        except Unreachable as outage:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            await self._catalog.write(partial(_put_off, max(self._pause, min(outage.retry_after, LONGEST_WAIT))))
            raise
        self._pause = self._interval

    async def _take_turn(self, transaction: Transaction) -> float:
        if not (wait := await _wait(transaction)):
            await _put_off(self._interval, transaction)
        return wait


async def _wait(transaction: Transaction) -> float:
    seconds: float = ((await transaction.state.get(_NEXT_REQUEST) or 0) - transaction.clock.now) / 1000
    # A time further ahead was set by a wrong clock.
    return seconds if 0 < seconds <= LONGEST_WAIT else 0


async def _put_off(seconds: float, transaction: Transaction) -> None:
    await transaction.state.set(_NEXT_REQUEST, transaction.clock.now + 1000 * max(seconds, await _wait(transaction)))
