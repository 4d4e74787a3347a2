"""A value fetched from the CN and kept in the catalog, so that it outlasts an outage and a restart."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from d1_mn.capacity.threads import compute
from d1_mn.protocol.errors import DataOneError
from d1_mn.store.catalog import Catalog

Value = TypeVar("Value")

# How long a request waits for the CN before it goes on with what is known.
PATIENCE_SECONDS = 3.0
# How long a CN that has failed is left alone.
OUTAGE_SECONDS = 10.0

logger = logging.getLogger(__name__)


class Cached(Generic[Value]):
    """One value from the CN, refreshed on demand and saved in the catalog under `name`.

    `fetch` is given the stored JSON, if any, and returns the new JSON. `parse` turns that into `value`.
    """

    def __init__(
        self,
        name: str,
        fetch: Callable[[Any], Awaitable[Any]],
        parse: Callable[[Any], Value],
        *,
        catalog: Catalog,
        cn_url: str,
    ) -> None:
        self.value: Value | None = None
        self.failed = False
        self._name = name
        self._fetch = fetch
        self._parse = parse
        self._catalog = catalog
        self._cn_url = cn_url
        self._stored: Any = None
        self._asked = self._answered = float("-inf")
        self._refreshing: asyncio.Task[None] | None = None

    async def load(self) -> None:
        saved = await self._catalog.lookup.state.get(self._name)
        # What a test CN said must not be believed after a move to production.
        if saved and saved["cn"] == self._cn_url:
            self._stored, self.value = saved["value"], await compute(self._parse, saved["value"])

    async def refresh(self, max_age: float) -> None:
        """Ask the CN unless it was asked in the last `max_age` seconds. Never raises, and never waits long."""
        running = self._refreshing and not self._refreshing.done()
        if not running and time.monotonic() - self._answered >= max_age:
            self._asked = time.monotonic()
            self._refreshing = asyncio.create_task(self._refresh())
        patience = self._asked + PATIENCE_SECONDS - time.monotonic()
        if self._refreshing and not self._refreshing.done() and patience > 0:
            await asyncio.wait([self._refreshing], timeout=patience)

    async def close(self) -> None:
        if self._refreshing and self._refreshing.cancel():
            await asyncio.wait([self._refreshing])

    async def _refresh(self) -> None:
        try:
            fetched = await self._fetch(self._stored)
        except DataOneError as error:
            logger.log(logging.DEBUG if self.failed else logging.WARNING, "cannot refresh %s: %s", self._name, error)
            self.failed = True
            return
        finally:
            self._answered = time.monotonic()
        self.failed = False
        if fetched != self._stored:
            self.value = self._parse(fetched)
            with suppress(DataOneError):
                saved = {"cn": self._cn_url, "value": fetched}
                await self._catalog.write(lambda transaction: transaction.state.set(self._name, saved))
                self._stored = fetched
