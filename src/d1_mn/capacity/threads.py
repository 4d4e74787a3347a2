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


# Writes and computing each have their own threads, since anyone can fill the event loop's by asking for bags.
_writing_threads = ThreadsWithLanes()
_computing_threads = ThreadsWithLanes()
_computing = per_worker("replies", 3, patience=60)
_this_thread = threading.local()


async def compute(work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """Run Python code that may take long in a thread.

    Few run at once, as each slows the event loop.
    """
    async with _computing():
        return await in_thread(_computing_threads, work, *arguments)


async def for_a_write(work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """Run a step of an upload in a thread, where it waits for no read."""
    return await asyncio.get_running_loop().run_in_executor(_writing_threads, work, *arguments)


async def parsed(read: Callable[[bytes], Result], document: bytes) -> Result:
    """Read a document, in a thread if it is large."""
    return read(document) if len(document) <= LARGE_DOCUMENT else await compute(read, document)


async def in_thread(threads: Executor, work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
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
