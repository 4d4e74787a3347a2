"""uvicorn's zttp protocol, which keeps the case of header names, with client certificates and time limits added."""

import asyncio
import re
import socket
import time
from functools import partial
from typing import Any, Self
from urllib.parse import unquote

from uvicorn.protocols.http.zttp_impl import ZttpProtocol

from d1_mn.http.credentials import CLIENT_CERTIFICATE
from d1_mn.http.headers import exact_case
from d1_mn.http.responses import ErrorResponse
from d1_mn.http.server.half_close import HeadStart
from d1_mn.http.server.http10 import Http10Sender
from d1_mn.http.server.sending import ReplySender
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.settings import Settings

_FAREWELL_SECONDS = 0.25
_RESET_POLL_SECONDS = 0.05
_GATHERED = 2 * 2**20
_ORIGIN = re.compile(rb"https?://[^/]+", re.IGNORECASE)


class _GatheredBody:
    """A stand-in for uvicorn's body buffer that hands a long body on in big pieces, copied only once."""

    def __init__(self, first: bytes) -> None:
        self._pieces, self._size = [first], len(first)

    def __iadd__(self, data: bytes) -> Self:
        self._pieces.append(data)
        self._size += len(data)
        return self

    def __len__(self) -> int:
        # uvicorn asks only to decide whether to pause reading.
        return self._size if self._size >= _GATHERED else 0

    def __bytes__(self) -> bytes:
        return b"".join(self._pieces)


def _drop_origin(scope: Any) -> None:
    """Reduce a target that is a whole URL, as proxies may send, to its path."""
    if origin := _ORIGIN.match(scope["raw_path"]):
        scope["raw_path"] = scope["raw_path"][origin.end() :] or b"/"
        scope["path"] = unquote(scope["raw_path"])


class Connection(ZttpProtocol):
    idle_timeout: float = 60
    _half_closed = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if self.scheme == "https":
            self.app_state = {**self.app_state, CLIENT_CERTIFICATE: transport.get_extra_info(CLIENT_CERTIFICATE)}
        self.app = self._serve
        self._progress = time.monotonic()
        self._unsent = self._body_received = 0
        self._watchdog = self.loop.call_later(self.idle_timeout / 4, self._drop_if_stalled)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watchdog.cancel()
        # Otherwise the connection refers to itself, and waits for the garbage collector.
        self.app = self.config.loaded_app
        super().connection_lost(exc)

    async def _serve(self, scope: Any, receive: Any, send: Any) -> None:
        if not scope["raw_path"].startswith(b"/"):
            _drop_origin(scope)
        sender = Http10Sender if scope["http_version"] == "1.0" else ReplySender
        await self.config.loaded_app(scope, receive, sender(send.__self__).send)

    def eof_received(self) -> bool:  # type: ignore[override]
        """Keep the connection for a reply that is due. The client may have left, or only have finished sending.

        Only writing tells the two apart: a client that has left answers with a reset.
        """
        if not self._owes_reply():
            return False
        self._half_closed = True
        if not self.cycle.response_started and self.cycle.transport is self.transport:
            self.cycle.transport = HeadStart(self.transport)  # type: ignore[assignment]
        self.loop.call_later(_RESET_POLL_SECONDS, self._drop_if_reset)
        return True

    def _owes_reply(self) -> bool:
        return bool(self.cycle) and not (self.cycle.more_body or self.cycle.response_complete)

    def _drop_if_reset(self) -> None:
        if self.transport.is_closing():
            return
        if self.transport.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self.transport.abort()
        else:
            self.loop.call_later(_RESET_POLL_SECONDS, self._drop_if_reset)

    def data_received(self, data: bytes) -> None:
        # Discarding a refused upload is progress, as many clients read no reply until they have sent it all.
        if self.cycle and self.cycle.more_body:
            self._progress = time.monotonic()
            self._body_received += len(data)
            if self._body_received > _GATHERED and isinstance(self.cycle.body, bytearray):
                self.cycle.body = _GatheredBody(bytes(self.cycle.body))  # type: ignore[assignment]
        else:
            self._body_received = 0
        super().data_received(data)

    def resume_writing(self) -> None:
        self._progress = time.monotonic()
        super().resume_writing()

    def on_response_complete(self) -> None:
        self._progress = time.monotonic()
        super().on_response_complete()
        if self._half_closed and not self._owes_reply():
            self.transport.close()

    def shutdown(self) -> None:
        super().shutdown()
        self._drop_once_closed(was_done=False)

    def _drop_once_closed(self, was_done: bool) -> None:
        """Poll until the connection is closing with nothing left to send, then abort it.

        A clean TLS close waits for the client's close_notify, which an idle client in a pool never sends.
        """
        done = self.transport.is_closing() and not self.transport.get_write_buffer_size()
        if done and was_done:
            self.transport.abort()
        elif self in self.connections:
            self.loop.call_later(_FAREWELL_SECONDS, self._drop_once_closed, done)

    def _drop_if_stalled(self) -> None:
        """Ends a connection whose client neither finishes its request head nor reads its reply."""
        unsent = self.transport.get_write_buffer_size()
        working = self.cycle and not self.cycle.response_complete and not self.flow.write_paused
        if working or unsent != self._unsent:
            self._progress, self._unsent = time.monotonic(), unsent
        if time.monotonic() - self._progress > self.idle_timeout:
            self.transport.abort()
        else:
            self._watchdog = self.loop.call_later(self.idle_timeout / 4, self._drop_if_stalled)

    def send_400_response(self, msg: str) -> None:
        if not (
            self.cycle and self.cycle.response_started and (self.cycle.more_body or not self.cycle.response_complete)
        ):
            reply = ErrorResponse(
                InvalidRequest(
                    "the request is not valid HTTP, or its address or headers are too long; "
                    "in an address, percent-encode spaces, quotes and all that is not ASCII"
                )
            )
            lines = [b"%s: %s\r\n" % (exact_case(name), value) for name, value in reply.raw_headers]
            self.transport.write(
                b"".join([b"HTTP/1.1 400 Bad Request\r\n", *lines, b"Connection: close\r\n\r\n", reply.body])
            )
        if self.cycle:
            self.cycle.disconnected = True
        self.transport.close()


def connection_factory(settings: Settings) -> Any:
    """What uvicorn calls to make the protocol of each new connection."""
    http = type("Connection", (Connection,), {"idle_timeout": settings.idle_timeout})
    if not settings.tls_cert:
        return http
    # Imported here to spare a node without TLS the time and memory.
    from d1_mn.http.server.tls import TlsLayer, server_tls

    return partial(TlsLayer, server_tls(settings), settings.idle_timeout, http)
