"""The threads that work for requests."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple

from d1_mn.capacity.turns import ADMINS, CN, current_claimant, per_worker

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

LARGE_DOCUMENT = 64 * 1024

_computing = per_worker("replies", 3, queue=128, patience=60)
_this_thread = threading.local()


async def compute(work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """Run Python code that may take long in a thread.

    Few run at once: each slows the event loop, and none may take the threads that reads and flushes need.
    """
    async with _computing():
        return await in_thread(None, work, *arguments)


async def parsed(read: Callable[[bytes], Result], document: bytes) -> Result:
    """Read a document, in a thread if it is large."""
    return read(document) if len(document) <= LARGE_DOCUMENT else await compute(read, document)


async def in_thread(threads: Executor | None, work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """Run `work` in a thread. A cancelled call keeps its turn until the work ends, or reaches `stop_if_abandoned`."""
    abandoned = threading.Event()

    def run() -> Result:
        _this_thread.abandoned = abandoned
        try:
            return work(*arguments)
        finally:
            del _this_thread.abandoned

    running = asyncio.get_running_loop().run_in_executor(threads, run)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        abandoned.set()
        await asyncio.gather(running, return_exceptions=True)
        raise


def stop_if_abandoned() -> None:
    """Raise if this thread's work is no longer wanted. Call it in each round of a long loop."""
    if (abandoned := getattr(_this_thread, "abandoned", None)) and abandoned.is_set():
        raise CancelledError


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
