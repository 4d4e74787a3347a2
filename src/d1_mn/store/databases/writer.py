"""Group commit: the writes that queue up during one commit share the next."""

import asyncio
import math
import time
from bisect import insort
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import bindparam, select, text, update

from d1_mn.capacity.turns import CN, Claimant, current_claimant
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import DataOneError, InsufficientResources, ServiceFailure, Unavailable
from d1_mn.store.databases import Database, WriteSession
from d1_mn.store.schema import counters
from d1_mn.store.sql import Now, Session, Statement

Result = TypeVar("Result")

# Dates that are ahead of the clock by up to this are put down to clocks that differ, not to one that is wrong.
TOLERATED_LEAD: Millis = 60_000

_MAX_BATCH = 64
# A commit takes on no further write after this long, so that slow writes do not add up to a long hold on the lock.
_BATCH_SECONDS = 0.2
_MAX_QUEUE = 4096
_LOCK_RETRY_SECONDS = 0.05

_READ_CLOCK = Statement(select(counters.c.last_stamp, Now()))
_SAVE_CLOCK = Statement(update(counters).values(last_stamp=bindparam("stamp")))
_SAVEPOINT = Statement(text("SAVEPOINT write"))
_RELEASE = Statement(text("RELEASE SAVEPOINT write"))
_UNDO = Statement(text("ROLLBACK TO SAVEPOINT write"))


class Clock:
    """Dates for one commit, later than those of every earlier commit even if the wall clock has stepped back."""

    def __init__(self, last_stamp: Millis, now: Millis) -> None:
        self.now = now
        self.last_stamp = last_stamp
        self._stamp = max(now, last_stamp + 1)

    def stamp(self, after: Millis | None = None) -> Millis:
        """Return the date for a change in this commit, later than `after`, the record's previous date."""
        if after is not None and after >= self._stamp:
            if after > self._stamp + TOLERATED_LEAD:
                # A peer's date from the far future must not drag every other record along.
                return after + 1
            self._stamp = after + 1
        self.last_stamp = self._stamp
        return self._stamp

    def true_date(self, after: Millis | None = None) -> Millis:
        """Return a date that can never be corrected, and so must not inherit the lead of a clock that was wrong.

        It is this commit's stamp, and later than `after`, as far as those are near the wall clock.
        """
        near = (date for date in (self.stamp(), (after or 0) + 1) if date <= self.now + TOLERATED_LEAD)
        return max([self.now, *near])

    def set_back(self, last_stamp: Millis) -> None:
        """Go on from an earlier date. No harvest may have seen a later one."""
        self.last_stamp = last_stamp
        self._stamp = max(self.now, last_stamp + 1)


@dataclass(slots=True)
class _Write:
    work: Callable[[Session, Clock], Awaitable[Any]]
    outcome: asyncio.Future[Any]
    deadline: asyncio.TimerHandle
    claimant: Claimant
    round: int


class Writer:
    def __init__(self, database: Database, timeout: float) -> None:
        self._database = database
        self._timeout = timeout
        self._queue: list[_Write] = []
        self._draining: asyncio.Task[None] | None = None
        self._obstacle: DataOneError | None = None
        self._stop_by = math.inf

    async def submit(self, work: Callable[[Session, Clock], Awaitable[Result]]) -> Result:
        if len(self._queue) >= _MAX_QUEUE:
            raise Unavailable("too many writes are waiting; try again shortly")
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[Result] = loop.create_future()
        patience = min(self._timeout, self._stop_by - loop.time()) if self._obstacle else self._timeout
        deadline = loop.call_later(patience, self._give_up, outcome)
        claimant = current_claimant.get()
        write = _Write(work, outcome, deadline, claimant, self._next_round_of(claimant))
        insort(self._queue, write, key=lambda queued: (queued.round, queued.claimant != CN))
        if not self._draining or self._draining.done():
            self._draining = loop.create_task(self._drain())
        return await outcome

    def _next_round_of(self, claimant: Claimant) -> int:
        """Writes run in rounds, with one from each caller and the CN's first, so nobody waits out another's backlog."""
        latest = next((write for write in reversed(self._queue) if write.claimant == claimant), None)
        return latest.round + 1 if latest else self._queue[0].round + 1 if self._queue else 0

    def begin_stopping(self) -> None:
        """Let the writes from here on share one timeout, so that a locked catalog delays a stop only once."""
        self._stop_by = asyncio.get_running_loop().time() + self._timeout

    async def finish(self) -> None:
        if self._draining:
            await self._draining

    def _give_up(self, outcome: asyncio.Future[Any]) -> None:
        if not outcome.done():
            cause = self._obstacle.description if self._obstacle else "the catalog is busy; try again shortly"
            outcome.set_exception(Unavailable(f"nothing was changed: after {self._timeout:g} s, {cause}"))

    async def _drain(self) -> None:
        while self._drop_settled():
            begun: list[_Write] = []
            try:
                async with self._database.transaction() as session:
                    clock = Clock(*(await session.all(_READ_CLOCK))[0])
                    self._obstacle = None
                    await self._commit(session, clock, begun)
            except Exception as error:
                if not begun and isinstance(error, Unavailable):
                    self._obstacle = error
                    await asyncio.sleep(_LOCK_RETRY_SECONDS)
                    continue
                for write in begun or self._queue[:_MAX_BATCH]:
                    _settle(write.outcome, None, error)
            else:
                if clock.last_stamp > clock.now + 1:
                    # Each commit takes a new millisecond, so over a thousand a second would outrun the clock.
                    await asyncio.sleep(0.001)

    def _drop_settled(self) -> bool:
        """Returns whether any write still waits."""
        for write in self._queue:
            if write.outcome.done():
                write.deadline.cancel()
        self._queue = [write for write in self._queue if not write.outcome.done()]
        return bool(self._queue)

    async def _commit(self, session: WriteSession, clock: Clock, begun: list[_Write]) -> None:
        """Run the next writes, adding each to `begun` as it begins, and commit them."""
        earlier_stamp, enough = clock.last_stamp, time.monotonic() + _BATCH_SECONDS
        results: list[tuple[Any, Exception | None]] = []
        for write in self._queue[:_MAX_BATCH]:
            if begun and time.monotonic() >= enough:
                break
            if write.outcome.done():
                continue
            write.deadline.cancel()
            begun.append(write)
            await session.all(_SAVEPOINT)
            try:
                results.append((await write.work(session, clock), None))
            except Exception as error:
                results.append((None, error))
                try:
                    await session.all(_UNDO)
                except DataOneError:
                    # The whole transaction is lost. Pass a storage failure on to every write in the batch, as it says
                    # why, but not a refusal that concerns only this one.
                    if isinstance(error, ServiceFailure | InsufficientResources):
                        raise error from None
                    raise
            await session.all(_RELEASE)
        if clock.last_stamp != earlier_stamp:
            await session.all(_SAVE_CLOCK, stamp=clock.last_stamp)
        await session.commit()
        # Refusals wait for the commit too, because one may rest on an earlier write in this batch.
        for write, (result, refusal) in zip(begun, results, strict=True):
            _settle(write.outcome, result, refusal)


def _settle(outcome: asyncio.Future[Any], result: Any, error: Exception | None) -> None:
    if outcome.done():
        return
    if error:
        outcome.set_exception(error)
    else:
        outcome.set_result(result)
