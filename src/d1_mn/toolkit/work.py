"""Doing many things a few at a time, and telling the person who waits."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Advance = Callable[[int], None]

DEFAULT_JOBS = 4


@dataclass(frozen=True, slots=True, kw_only=True)
class Work:
    """How many tasks run at once, and how the user is kept informed.

    `progress` opens a bar, given its label and total bytes, and `note` prints a remark.
    """

    jobs: int = DEFAULT_JOBS
    progress: Callable[[str, int], AbstractContextManager[Advance]] = lambda label, total: nullcontext(lambda n: None)
    note: Callable[[str], None] = lambda message: None

    async def each(self, items: Sequence[Item], do: Callable[[Item], Awaitable[Result]]) -> list[Result]:
        """Run `do` on every item, `jobs` at a time, and return the results in order.

        The first failure stops the rest.
        """
        waiting = enumerate(items)
        results: dict[int, Result] = {}

        async def worker() -> None:
            for number, item in waiting:
                results[number] = await do(item)

        try:
            async with asyncio.TaskGroup() as group:
                for _ in range(min(self.jobs, len(items))):
                    group.create_task(worker())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        return [results[number] for number in range(len(items))]
