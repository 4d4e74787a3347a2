"""Sends one reply through uvicorn, in fewer system calls and copies than uvicorn alone would take.

Plain uvicorn writes the head and the body apart, which costs small reads over a tenth of their rate. It also cannot
have the kernel send a file, which halves the rate of a big download.
"""

import asyncio
import logging
from typing import Any

from starlette.requests import ClientDisconnect
from starlette.types import Message

from d1_mn.http.server.zero_copy import ZERO_COPY, send_span

_JOINED_UP_TO = 64 * 1024

logger = logging.getLogger(__name__)


class ReplySender:
    """Sends one reply, writing its head together with a small body and passing file spans to the kernel.

    To hold the head back, it stands in for the transport of uvicorn's `cycle` until the body's first write.
    """

    def __init__(self, cycle: Any, idle_timeout: float) -> None:
        self._cycle = cycle
        self._transport: asyncio.Transport = cycle.transport
        self._idle_timeout = idle_timeout
        self._head: bytes | None = None
        self._bypassed = False

    async def send(self, message: Message) -> None:
        if message["type"] == ZERO_COPY:
            await self._send_file(message["file"], message["offset"], message["offset"] + message["count"])
        elif self._bypassed:
            # The HTTP parser has not seen the body go, so it can frame nothing more on this connection.
            self._cycle.response_complete = True
            self._transport.close()
        else:
            if not self._cycle.response_started and self._cycle.transport is not self:
                self._transport, self._cycle.transport = self._cycle.transport, self
                if self._loses_framing():
                    self._cycle.keep_alive = False
            await self._cycle.send(message)

    def _loses_framing(self) -> bool:
        """Whether the client may or may not send the rest of its body, so that no request can follow."""
        return self._cycle.more_body and any(name == b"expect" for name, _ in self._cycle.scope["headers"])

    async def _send_file(self, file: int, start: int, end: int) -> None:
        if not self._bypassed:
            self._bypassed = True
            self.write(b"")
        try:
            await send_span(self._transport, file, start, end, self._idle_timeout)
        except (OSError, EOFError) as error:
            if not isinstance(error, ConnectionError | TimeoutError):
                reason = str(error) or "its file ended early"
                logger.warning("GET %s was cut short: %s", self._cycle.scope["path"][:1000], reason)
            self._cycle.disconnected = True
            self._transport.abort()
            raise ClientDisconnect from None

    def write(self, data: bytes) -> None:
        if self._head is None:
            self._head = data
            return
        self._cycle.transport = self._transport
        for piece in [self._head + data] if len(data) <= _JOINED_UP_TO else [self._head, data]:
            self._transport.write(piece)

    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def close(self) -> None:
        if not self.is_closing():
            self.write(b"")
        self._transport.close()
