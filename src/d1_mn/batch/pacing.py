"""Keeps a batch, however large, from holding up other requests."""

import asyncio
import gc
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

# A transaction takes on no further step after this long.
_TRANSACTION_SECONDS = 0.1
_ITEMS_PER_TURN = 16
_RARELY = 2000

_usual_thresholds: list[tuple[int, int, int]] = []


async def paced(items: Iterable[Item]) -> AsyncIterator[Item]:
    """Yield the items, and let other requests run in between."""
    for number, item in enumerate(items, 1):
        yield item
        if not number % _ITEMS_PER_TURN:
            await asyncio.sleep(0)


def while_there_is_time(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the first item, and as many more as one short transaction has time for."""
    enough = time.monotonic() + _TRANSACTION_SECONDS
    for item in items:
        yield item
        if time.monotonic() >= enough:
            return


@contextmanager
def few_full_collections() -> Iterator[None]:
    """Put off the garbage collections that visit all of a batch's objects, and stop the worker meanwhile."""
    _usual_thresholds.append(usual := gc.get_threshold())
    gc.set_threshold(*usual[:2], _RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*_usual_thresholds.pop())
