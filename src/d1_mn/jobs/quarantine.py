"""Telling a job that kills its worker from those that merely die with it, by running each suspect alone."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

# A job can take hours, so a suspect waits this long for the others to end, and then keeps them waiting this long.
_PATIENCE_SECONDS = 30
_POLL_SECONDS = 0.05


class Quarantine:
    """Shared by all the job runners of a process."""

    def __init__(self) -> None:
        self.admits_others = True
        self._others = 0
        self._one_suspect = asyncio.Lock()

    @contextmanager
    def among_others(self) -> Iterator[None]:
        self._others += 1
        try:
            yield
        finally:
            self._others -= 1

    @asynccontextmanager
    async def alone(self) -> AsyncIterator[None]:
        async with self._one_suspect:
            self.admits_others, reopening = False, None
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_PATIENCE_SECONDS):
                        await self._others_ended()
                reopening = asyncio.get_running_loop().call_later(_PATIENCE_SECONDS, self._reopen)
                yield
            finally:
                if reopening:
                    reopening.cancel()
                self._reopen()

    async def _others_ended(self) -> None:
        # It sleeps first, since a job that has just been claimed is not counted until its task starts.
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if not self._others:
                return

    def _reopen(self) -> None:
        self.admits_others = True
