"""Runs the catalog's jobs inside the server."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from d1_mn.jobs.quarantine import Quarantine
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.jobs import CUTS_OF_A_SUSPECT, Job

_POLL_SECONDS = 1.0
_LONGEST_BACKOFF = 600
# A peer's Retry-After is honoured up to this, so that a wrong one cannot shelve a job for good.
LONGEST_WAIT = 3600
_CUTS_ALONE = 3
_MOST_CUTS = CUTS_OF_A_SUSPECT + _CUTS_ALONE

logger = logging.getLogger(__name__)


class GiveUp(Exception):
    """Raised by a job to fail for good, when trying again cannot help."""


class _KillsWorkers(GiveUp):
    def __init__(self) -> None:
        super().__init__(
            f"its worker died in each of its last {_MOST_CUTS} attempts, and in {_CUTS_ALONE} of them it ran alone; "
            "look in the system's log for a crash or a lack of memory"
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class JobKind:
    """A kind of background job: how to run it, how many at once, and how often to try.

    `run` must be safe to repeat. It returns None when done, or the seconds after which to run it again. A `recurring`
    kind always has one job, with an empty key, which never fails for good.
    """

    name: str
    run: Callable[[Job], Awaitable[float | None]]
    concurrency: int = 1
    max_attempts: int = 1000
    recurring: bool = False
    on_failure: Callable[[Transaction, Job, str], Awaitable[None]] | None = None


def backoff(attempts: int) -> float:
    return min(0.5 * 2.0 ** min(attempts, 20), _LONGEST_BACKOFF) * random.uniform(0.8, 1.2)


class JobRunner:
    """Claims and runs the jobs of one kind, until cancelled."""

    def __init__(self, kind: JobKind, *, catalog: Catalog, lease: float, quarantine: Quarantine | None = None) -> None:
        self._kind = kind
        self._quarantine = quarantine or Quarantine()
        self._catalog = catalog
        self._lease = lease
        self._signal = catalog.job_signals[kind.name]
        self._running: dict[asyncio.Task[None], Job] = {}

    async def run(self) -> None:
        heartbeat = asyncio.create_task(self._keep_leases())
        try:
            while True:
                self._signal.clear()
                try:
                    wait = await self._start_due_jobs()
                except DataOneError as error:
                    logger.debug("cannot look for %s jobs: %s", self._kind.name, error)
                    wait = _POLL_SECONDS
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(wait, _POLL_SECONDS)):
                        await self._signal.wait()
        finally:
            heartbeat.cancel()
            await self._hand_back()

    async def _start_due_jobs(self) -> float:
        name, free = self._kind.name, self._kind.concurrency - len(self._running)
        if not free:
            return _POLL_SECONDS
        wait = await self._catalog.lookup.jobs.seconds_until_due(name)
        if wait is None and self._kind.recurring:
            await self._catalog.write(lambda transaction: transaction.jobs.enqueue(name, ""))
            return 0
        if wait is None or wait > 0:
            return wait or _POLL_SECONDS
        with self._quarantine.among_others():
            if not self._quarantine.admits_others:
                return _POLL_SECONDS
            claimed = await self._catalog.write(lambda transaction: transaction.jobs.claim(name, free, self._lease))
        for job in claimed:
            task = asyncio.create_task(self._attempt(job))
            self._running[task] = job
            task.add_done_callback(self._ended)
        return 0

    def _ended(self, task: asyncio.Task[None]) -> None:
        job = self._running.pop(task)
        self._signal.set()
        if not task.cancelled() and (error := task.exception()):
            logger.warning(
                "the outcome of job %s %s went unrecorded, so it will run again: %s", job.kind, job.key, error
            )

    async def _attempt(self, job: Job) -> None:
        if job.cuts >= _MOST_CUTS:
            await self._record_failure(job, _KillsWorkers())
        elif job.cuts >= CUTS_OF_A_SUSPECT:
            async with self._quarantine.alone():
                if await self._catalog.write(lambda transaction: transaction.jobs.presume_cut(job)):
                    logger.warning("job %s %s runs alone, as workers have died while it ran", job.kind, job.key)
                    await self._run(job)
        else:
            with self._quarantine.among_others():
                await self._run(job)

    async def _run(self, job: Job) -> None:
        try:
            delay = await self._kind.run(job)
        except Exception as error:
            await self._record_failure(job, error)
        else:
            await self._catalog.write(
                lambda t: t.jobs.finish(job) if delay is None else t.jobs.release(job, delay=delay)
            )

    async def _record_failure(self, job: Job, error: Exception) -> None:
        foreseen = type(error).__module__.startswith("d1_mn")
        reason = (
            f"{error.name}: {error}" if isinstance(error, DataOneError) else str(error) if foreseen else repr(error)
        )
        deadly = isinstance(error, _KillsWorkers)
        final = not self._kind.recurring and (isinstance(error, GiveUp) or job.attempts >= self._kind.max_attempts)
        logger.log(
            logging.WARNING if final or deadly or not foreseen else logging.INFO,
            "job %s %s %s: %s",
            job.kind,
            job.key,
            "failed" if final else "will be retried",
            reason,
            exc_info=None if foreseen else error,
        )

        asked = min(error.retry_after, LONGEST_WAIT) if isinstance(error, Unavailable) else 0
        delay = None if final else LONGEST_WAIT if deadly else max(backoff(job.attempts), asked)

        async def record(transaction: Transaction) -> None:
            if not await transaction.jobs.extend(job, self._lease):
                return
            if final and self._kind.on_failure:
                await self._kind.on_failure(transaction, job, reason)
            # A deadly job that is tried again gets one attempt, alone.
            await transaction.jobs.release(job, delay=delay, error=reason, cuts=_MOST_CUTS - 1 if deadly else 0)

        await self._catalog.write(record)

    async def _keep_leases(self) -> None:
        async def extend(transaction: Transaction) -> list[asyncio.Task[None]]:
            lost = []
            for task, job in list(self._running.items()):
                if not await transaction.jobs.extend(job, self._lease):
                    await transaction.jobs.forgive_cut(job)
                    lost.append(task)
            return lost

        while True:
            await asyncio.sleep(self._lease / 3)
            with suppress(DataOneError):
                for taken_over in await self._catalog.write(extend) if self._running else ():
                    taken_over.cancel()

    async def _hand_back(self) -> None:
        """Cancel the running jobs and release them, so that after a shutdown nobody waits out their leases."""
        running = dict(self._running)
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)

        async def release(transaction: Transaction) -> None:
            for job in running.values():
                await transaction.jobs.release(job, delay=0, error=job.error, cuts=job.cuts)

        if running:
            with suppress(DataOneError):
                await self._catalog.write(release)
