"""Sends one reply through uvicorn, in fewer system calls and copies than uvicorn alone would take.

Plain uvicorn writes the head and the body apart, which costs small reads over a tenth of their rate. Its parser also
copies every byte of a body twice, which halves the rate of a big download.
"""

import asyncio
from typing import Any

from starlette.types import Message

_JOINED_UP_TO = 64 * 1024
# A body that bypasses the parser ends its connection, so that pays off only from this size.
_WORTH_A_CONNECTION = 16 * 2**20


class ReplySender:
    """Sends one reply, writing its head together with a small body and a big body straight to the socket.

    To hold the head back, it stands in for the transport of uvicorn's `cycle` until the body's first write.
    """

    def __init__(self, cycle: Any) -> None:
        self._cycle = cycle
        self._transport: asyncio.Transport = cycle.transport
        self._head: bytes | None = None
        self._bypasses = False

    async def send(self, message: Message) -> None:
        cycle = self._cycle
        if self._bypasses:
            await self._send_directly(message)
        elif cycle.response_started or cycle.transport is self:
            await cycle.send(message)
        else:
            self._transport, cycle.transport = cycle.transport, self
            self._bypasses = self._is_long(message)
            if self._bypasses or self._loses_framing():
                cycle.keep_alive = False
            await cycle.send(message)

    def _is_long(self, start: Message) -> bool:
        """Whether the reply that begins so has a body of a declared length that is worth bypassing the parser for."""
        for name, value in start.get("headers", ()):
            if name == b"Content-Length":
                has_body = self._cycle.scope["method"] == "GET" and start["status"] in (200, 206)
                return has_body and int(value) >= _WORTH_A_CONNECTION
        return False

    async def _send_directly(self, message: Message) -> None:
        cycle = self._cycle
        if cycle.flow.write_paused and not cycle.disconnected:
            await cycle.flow.drain()
        if cycle.disconnected or self.is_closing():
            # uvicorn may not have heard yet, and would log the unfinished reply as the application's fault.
            cycle.disconnected = True
            return
        cycle.transport.write(message.get("body", b""))
        if not message.get("more_body"):
            # The parser has not seen the body go, so it can frame nothing more on this connection.
            cycle.response_complete = True
            self._transport.close()

    def _loses_framing(self) -> bool:
        """Whether the client may or may not send the rest of its body, so that no request can follow."""
        return self._cycle.more_body and any(name == b"expect" for name, _ in self._cycle.scope["headers"])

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
