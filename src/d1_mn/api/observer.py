"""Request ids, request logs and request metrics."""

from starlette.types import ASGIApp, Receive, Scope, Send

from d1_mn.settings import Settings


class Observer:
    def __init__(self, app: ASGIApp, *, settings: Settings) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, receive, send)
