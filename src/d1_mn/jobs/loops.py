"""Loops that run for as long as the server does."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

Loop = Callable[[], Awaitable[None]]

_RESTART_SECONDS = 5

logger = logging.getLogger(__name__)


async def _keep_alive(loop: Loop) -> None:
    while True:
        try:
            await loop()
        except Exception:
            logger.exception("background work failed, and will be restarted")
        await asyncio.sleep(_RESTART_SECONDS)


@asynccontextmanager
async def running(loops: Iterable[Loop]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(_keep_alive(loop)) for loop in loops]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
