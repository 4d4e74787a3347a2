"""Doing many things a few at a time, and telling the person who waits."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

DEFAULT_JOBS = 4
_GROUP_BYTES = 4 * 2**20


class Advance(Protocol):
    """Reports further bytes, and files that have been finished."""

    def __call__(self, amount: int, /, *, files: int = 0) -> None: ...


def unseen(amount: int, /, *, files: int = 0) -> None:
    """The Advance of work that shows no progress."""


def in_groups(items: Iterable[Item], most: int, size_of: Callable[[Item], int] = lambda _: 0) -> Iterator[list[Item]]:
    """Cut items into groups of up to `most`, and of a few megabytes."""
    group: list[Item] = []
    size = 0
    for item in items:
        group.append(item)
        if len(group) >= most or (size := size + size_of(item)) >= _GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group


@dataclass(frozen=True, slots=True, kw_only=True)
class Work:
    """How many tasks run at once, and how the user is kept informed.

    `progress` opens a bar, given its label and its totals of bytes and files, which are 0 for a wait of unknown
    length. `note` prints a remark.
    """

    jobs: int = DEFAULT_JOBS
    progress: Callable[[str, int, int], AbstractContextManager[Advance]] = lambda *totals: nullcontext(unseen)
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
                # Work that never waits must still hear an interrupt.
                if not number % 64:
                    await asyncio.sleep(0)

        try:
            async with asyncio.TaskGroup() as group:
                for _ in range(min(self.jobs, len(items))):
                    group.create_task(worker())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        return [results[number] for number in range(len(items))]
