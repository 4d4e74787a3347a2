"""Replies to HTTP/1.0 clients, which uvicorn treats as if they spoke 1.1. nginx is one unless told otherwise."""

import socket
import struct
from typing import Any

from starlette.types import Message

from d1_mn.http.server.sending import ReplySender

_CHUNKED = b"\r\ntransfer-encoding: chunked\r\n"


class Http10Sender(ReplySender):
    """Sends no chunks and no 100 Continue, and says so when the connection stays open.

    A body of unknown length ends with its connection. Until then this stands in for the transport of uvicorn's `cycle`.
    """

    def __init__(self, cycle: Any) -> None:
        super().__init__(cycle)
        cycle.waiting_for_100_continue = False
        self._unframed = False

    async def send(self, message: Message) -> None:
        cycle = self._cycle
        if message["type"] == "http.response.start":
            names = {name.lower() for name, _ in message["headers"]}
            is_last = self._is_long(message) or self._loses_framing() or cycle.conn.should_close()
            if is_last or b"content-length" not in names:
                cycle.keep_alive = False
            if cycle.keep_alive and b"connection" not in names:
                message["headers"] = [*message["headers"], (b"Connection", b"keep-alive")]
            await super().send(message)
            if cycle.chunked_encoding and self._head:
                self._unframed = True
                self._transport.write(self._head.replace(_CHUNKED, b"\r\n"))
        elif self._unframed:
            # uvicorn still waits for a slow client and keeps its state, but is given nothing to frame.
            if not self.is_closing():
                self._transport.write(message.get("body", b""))
            await cycle.send({**message, "body": b""})
        else:
            await super().send(message)

    def write(self, data: bytes) -> None:
        if not self._unframed:
            super().write(data)

    def close(self) -> None:
        if self._unframed and not self._cycle.response_complete and not self.is_closing():
            # Only a reset tells the client that it has not got the whole body.
            connection = self._transport.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self._transport.abort()
        else:
            super().close()
