"""The queue in front of anything scarce: fair between callers, bounded, and with lanes for the CN and admins."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from typing import Literal
from weakref import WeakKeyDictionary

from d1_mn.protocol.errors import Unavailable

Lane = Literal["public", "admin", "cn", "node"]
# Whom work is for: a lane, and in the public's lane a subject or an address. Each other lane is one claimant.
Claimant = tuple[Lane, str]

ADMINS: Claimant = ("admin", "")
CN: Claimant = ("cn", "")
# Jobs and commands, which bound their own work.
NODE: Claimant = ("node", "")

current_claimant: ContextVar[Claimant] = ContextVar("claimant", default=NODE)

_FULL_QUEUES = 4


class Turns:
    """`async with` gives the current claimant one of `size` slots, or raises Unavailable. `what` names the work.

    A caller of the public's lane may hold three quarters of the slots, unless they are held only `briefly`. The CN and
    the admins can each always hold `reserved` slots, beyond `size` if need be. A free slot goes to the CN, or else to
    whoever holds the fewest. Nobody waits for longer than `patience` seconds.

    One caller may have `queue` calls waiting, and the public four times that. Quick work needs no such bound, which
    would refuse an honest burst: no more calls can wait than the worker has admitted requests.
    """

    def __init__(
        self,
        what: str,
        size: int,
        *,
        reserved: int = 1,
        queue: float = math.inf,
        patience: float | None,
        briefly: bool = False,
    ) -> None:
        self._what = what
        self._size = size
        self._share = size if briefly else max(size * 3 // 4, 1)
        self._reserved = reserved
        self._queue = queue
        self._patience = patience
        self._taken = 0
        self._held: dict[Claimant, int] = {}
        self._waiting: dict[Claimant, deque[asyncio.Future[None]]] = {}

    async def __aenter__(self) -> None:
        claimant = current_claimant.get()
        if not self.try_take(claimant):
            await self._wait(claimant)

    async def __aexit__(self, *error: object) -> None:
        self.give_back(current_claimant.get())

    def try_take(self, claimant: Claimant) -> bool:
        held = self._held.get(claimant, 0)
        if not self._has_room(claimant[0], held):
            return False
        self._held[claimant] = held + 1
        self._taken += 1
        return True

    def give_back(self, claimant: Claimant) -> None:
        self._taken -= 1
        if held := self._held.pop(claimant) - 1:
            self._held[claimant] = held
        if self._waiting:
            self._hand_on()

    def _has_room(self, lane: Lane, held: int) -> bool:
        if lane == "public":
            return self._taken < self._size and held < self._share
        return self._taken < self._size or (lane != "node" and held < self._reserved)

    def _hand_on(self) -> None:
        while ready := [one for one in self._waiting if self._has_room(one[0], self._held.get(one, 0))]:
            claimant = min(ready, key=lambda one: (one != CN, self._held.get(one, 0)))
            # Taken out and put back, which sends the claimant to the end of the line.
            calls = self._waiting.pop(claimant)
            turn = calls.popleft()
            if calls:
                self._waiting[claimant] = calls
            if not turn.done():
                self.try_take(claimant)
                turn.set_result(None)

    async def _wait(self, claimant: Claimant) -> None:
        if claimant[0] == "public" and self._is_full_for(claimant):
            raise Unavailable(f"too many {self._what} are waiting; try again shortly")
        turn = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(claimant, deque()).append(turn)
        try:
            async with asyncio.timeout(self._patience):
                await turn
        except BaseException as error:
            if turn.done() and not turn.cancelled():
                self.give_back(claimant)
            elif turn in (calls := self._waiting.get(claimant, deque())):
                calls.remove(turn)
                if not calls:
                    del self._waiting[claimant]
            if isinstance(error, TimeoutError):
                raise Unavailable(f"the node is busy with other {self._what}; try again shortly") from None
            raise

    def _is_full_for(self, claimant: Claimant) -> bool:
        public = sum(len(calls) for (lane, _), calls in self._waiting.items() if lane == "public")
        return len(self._waiting.get(claimant, ())) >= self._queue or public >= _FULL_QUEUES * self._queue


def per_worker(what: str, size: int, *, queue: float = math.inf, patience: float | None) -> Callable[[], Turns]:
    """For a module's constant: returns a function that gives the running event loop's own Turns."""
    by_loop: WeakKeyDictionary[asyncio.AbstractEventLoop, Turns] = WeakKeyDictionary()

    def turns() -> Turns:
        if (loop := asyncio.get_running_loop()) not in by_loop:
            by_loop[loop] = Turns(what, size, queue=queue, patience=patience)
        return by_loop[loop]

    return turns
