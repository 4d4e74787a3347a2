"""Working through a stream of any length, several items at a time."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from typing import TypeVar

Item = TypeVar("Item")


async def for_each(items: AsyncGenerator[Item, None], work: Callable[[Item], Awaitable[None]], *, at_once: int) -> None:
    """Run `work` on every item, `at_once` at a time. The first failure cancels the rest and is raised unwrapped."""
    slots = asyncio.Semaphore(at_once)

    async def run(item: Item) -> None:
        await work(item)
        slots.release()

    try:
        async with asyncio.TaskGroup() as tasks, aclosing(items):
            async for item in items:
                await slots.acquire()
                tasks.create_task(run(item))
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
