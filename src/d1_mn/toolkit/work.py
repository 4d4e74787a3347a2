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
    """`progress` opens a bar, given its label and total bytes."""

    jobs: int = DEFAULT_JOBS
    progress: Callable[[str, int], AbstractContextManager[Advance]] = lambda label, total: nullcontext(lambda n: None)
    note: Callable[[str], None] = lambda message: None

    async def each(self, items: Sequence[Item], do: Callable[[Item], Awaitable[Result]]) -> list[Result]:
        """The results in order. The first failure stops the rest."""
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
