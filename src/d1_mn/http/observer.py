"""Request ids, request logs and request metrics. Every request passes here, so it does no I/O unless it logs."""

import asyncio
import itertools
import secrets
from collections.abc import Awaitable
from time import perf_counter_ns

from fastapi import FastAPI
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from d1_mn.http.request_log import RequestLog
from d1_mn.operations.request_counters import CLIENT_LEFT, OTHER, RequestCounters
from d1_mn.settings import Settings

# A request's id is the name of its task. A context variable would leak into the shared tasks that a request
# happens to start, such as the catalog's writer, and put its id on the log entries of others.
_ID_PREFIX = "req-"
_NO_REPLY: Message = {"status": CLIENT_LEFT, "headers": ()}


def current_request_id() -> str | None:
    try:
        task = asyncio.current_task()
    except RuntimeError:
        return None
    return task.get_name() if task and task.get_name().startswith(_ID_PREFIX) else None


def observe(app: FastAPI, settings: Settings) -> None:
    """Add request ids, logging and counters to an application.

    Call it once all routes and other middleware are in place, and before workers are forked.
    """
    app.state.request_counters = counters = RequestCounters(getattr(route, "name", OTHER) for route in app.routes)
    app.add_middleware(Observer, settings=settings, counters=counters)


class Observer:
    """Middleware that gives each request an id, counts it and logs it.

    Starlette builds middleware on an application's first call, so each worker has an Observer of its own.
    """

    def __init__(self, app: ASGIApp, *, settings: Settings, counters: RequestCounters) -> None:
        self._app = app
        self._slot = counters.claim()
        self._log = RequestLog(settings.request_log)
        self._prefix = f"{_ID_PREFIX}{secrets.token_hex(5)}-"
        self._numbers = itertools.count(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request_id = f"{self._prefix}{next(self._numbers)}"
        if task := asyncio.current_task():
            task.set_name(request_id)
        start, sent, cut = _NO_REPLY, 0, True

        # Not a coroutine, which would double the cost of wrapping.
        def send_observed(message: Message) -> Awaitable[None]:
            nonlocal start, sent, cut
            if start is _NO_REPLY:
                start = message
                message["headers"] = [*message["headers"], (b"X-Request-Id", request_id.encode())]
            else:
                sent += len(message.get("body", b""))
                cut = message.get("more_body", False)
            return send(message)

        began = perf_counter_ns()
        self._slot.begin()
        try:
            await self._app(scope, receive, send_observed)
        finally:
            elapsed = perf_counter_ns() - began
            operation, status = getattr(scope.get("route"), "name", OTHER), start["status"]
            if scope["method"] == "HEAD":
                sent = 0
            self._slot.end(operation, status, elapsed, sent, cut)
            if status >= 400 or cut or self._log.logs_all:
                self._log.note(scope, operation, start, elapsed, sent, cut)
