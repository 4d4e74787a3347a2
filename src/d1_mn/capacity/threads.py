"""The threads that work for requests."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple
from weakref import WeakKeyDictionary

from d1_mn.capacity.turns import ADMINS, CN, Turns, current_claimant

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

LARGE_DOCUMENT = 64 * 1024

_computing: WeakKeyDictionary[asyncio.AbstractEventLoop, Turns] = WeakKeyDictionary()


async def compute(work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """Run Python code that may take long in a thread.

    Few run at once: each slows the event loop, and none may take the threads that reads and flushes need.
    """
    loop = asyncio.get_running_loop()
    if loop not in _computing:
        _computing[loop] = Turns("replies", 3, queue=128, patience=60)
    async with _computing[loop]:
        return await in_thread(None, work, *arguments)


async def parsed(read: Callable[[bytes], Result], document: bytes) -> Result:
    """Read a document, in a thread if it is large."""
    return read(document) if len(document) <= LARGE_DOCUMENT else await compute(read, document)


async def in_thread(threads: Executor | None, work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """Run `work` in a thread. A thread cannot be stopped, so a cancelled call keeps its turn until the work ends."""
    running = asyncio.get_running_loop().run_in_executor(threads, work, *arguments)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        await asyncio.gather(running, return_exceptions=True)
        raise


class ThreadsWithLanes(ThreadPoolExecutor):
    """An executor in which the CN and the admins each have threads of their own."""

    def __init__(self, size: int | None = None) -> None:
        super().__init__(size, thread_name_prefix="public")
        self._lanes = {claimant: ThreadPoolExecutor(size, claimant[0]) for claimant in (CN, ADMINS)}

    def submit(self, work: Callable[..., Result], /, *arguments: Any, **options: Any) -> Future[Result]:
        lane = self._lanes.get(current_claimant.get())
        return lane.submit(work, *arguments, **options) if lane else super().submit(work, *arguments, **options)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for lane in self._lanes.values():
            lane.shutdown(wait, cancel_futures=cancel_futures)
        super().shutdown(wait, cancel_futures=cancel_futures)
