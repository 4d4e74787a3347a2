"""Hashing beside the event loop."""

import asyncio
from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

from d1_mn.protocol.checksums import Hasher

_BATCHES_AHEAD = 3


class HashingThreads:
    """A thread for each hasher, with a short queue: one that never waits for its next batch keeps a core busy."""

    def __init__(self, hashers: Iterable[Hasher]) -> None:
        self._lanes = [(hasher, ThreadPoolExecutor(1, "hashing")) for hasher in hashers]
        self._pending: deque[list[asyncio.Future[None]]] = deque()

    async def feed(self, batch: bytes) -> None:
        loop = asyncio.get_running_loop()
        self._pending.append([loop.run_in_executor(thread, hasher.update, batch) for hasher, thread in self._lanes])
        await self.catch_up(_BATCHES_AHEAD)

    async def catch_up(self, within: int = 0) -> None:
        while len(self._pending) > within:
            await asyncio.shield(asyncio.gather(*self._pending[0]))
            self._pending.popleft()

    def close(self) -> None:
        for _, thread in self._lanes:
            thread.shutdown(wait=False)
