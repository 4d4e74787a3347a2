"""Stops the work of a read when its caller leaves, under any ASGI server.

ASGI tells of a departure only to a task that waits for it, and a task costs more than most reads do. So one timer
looks at the reads now and then, and gives a listener to those that it finds still running.
"""

import asyncio

from starlette.types import Receive, Scope

WATCH = "d1_mn.watch"
_LOOK_SECONDS = 0.05


class Watch:
    """Cancels the task of one request if its caller leaves. It does nothing until `begin` or `listen` is called."""

    __slots__ = ("_departures", "_listener", "_receive", "_task", "caller_left")

    def __init__(self, departures: "Departures", receive: Receive) -> None:
        self._departures = departures
        self._receive = receive
        self._task = asyncio.current_task()
        self._listener: asyncio.Task[None] | None = None
        self.caller_left = False

    def begin(self) -> None:
        """Declare that the rest of the request changes nothing, and reads no more of its body."""
        self._departures.add(self)

    def listen(self) -> None:
        """As `begin`, for work that is known to be long."""
        self._listener = self._listener or asyncio.create_task(self._cancel_on_departure())

    def end(self) -> None:
        self._departures.unheard.discard(self)
        if self._listener:
            self._listener.cancel()

    async def _cancel_on_departure(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self.caller_left = True
        if self._task:
            self._task.cancel()


class Departures:
    def __init__(self) -> None:
        self.unheard: set[Watch] = set()
        self._due_on: asyncio.AbstractEventLoop | None = None

    def add(self, watch: Watch) -> None:
        self.unheard.add(watch)
        if self._due_on is not (loop := asyncio.get_running_loop()):
            self._due_on = loop
            loop.call_later(_LOOK_SECONDS, self._look)

    def _look(self) -> None:
        self._due_on = None
        while self.unheard:
            self.unheard.pop().listen()


def watch_of(scope: Scope) -> Watch:
    watch: Watch = scope[WATCH]
    return watch
