"""An httpx transport on asyncio's own connections and zttp.

httpx's default one costs several times the CPU per request and per byte, which would limit replication.
"""

import asyncio
import socket
import ssl
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

import httpx
import zttp

# Under the five seconds after which Apache, in front of most peers, closes an idle connection.
_IDLE_SECONDS = 4
_MAX_UNREAD = 2**20
_SECONDS_PER_ADDRESS = 5

_Origin = tuple[str, str, int]


@contextmanager
def _as_httpx_errors() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise httpx.ReadTimeout("timed out") from None
    except OSError as error:
        raise httpx.NetworkError(str(error) or type(error).__name__) from None
    except zttp.ProtocolError as error:
        raise httpx.ProtocolError(str(error)) from None


class _Connection(asyncio.Protocol):
    def __init__(self) -> None:
        self.http = zttp.Connection(zttp.CLIENT)
        self.timeout: float | None = None
        self.expiry: asyncio.TimerHandle | None = None
        self.has_answered = False
        self._received: deque[bytes] = deque()
        self._unread = 0
        self._can_write = True
        self._closed = False
        self._failure: Exception | None = None
        self._changed = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = self._tcp = cast(asyncio.Transport, transport)

    async def start_tls(self, tls: ssl.SSLContext, host: str) -> None:
        if self._tcp.is_closing():
            raise ConnectionError("the server closed the connection")
        # Reading is paused beneath TLS: a paused TLS layer drops what it holds if the server hangs up.
        secured = await asyncio.get_running_loop().start_tls(self._tcp, self, tls, server_hostname=host)
        self._transport = cast(asyncio.Transport, secured)

    def connection_lost(self, error: Exception | None) -> None:
        self._closed, self._failure = True, error
        self._changed.set()

    def data_received(self, data: bytes) -> None:
        self._received.append(data)
        self._unread += len(data)
        if self._unread > _MAX_UNREAD:
            self._tcp.pause_reading()
        self._changed.set()

    def pause_writing(self) -> None:
        self._can_write = False

    def resume_writing(self) -> None:
        self._can_write = True
        self._changed.set()

    @property
    def is_quiet(self) -> bool:
        return not (self._closed or self._received or self._transport.is_closing() or self._tcp.is_closing())

    def close(self) -> None:
        self._transport.abort()
        self._tcp.abort()

    async def _change(self) -> None:
        self._changed.clear()
        async with asyncio.timeout(self.timeout):
            await self._changed.wait()

    async def send(self, request: httpx.Request) -> Any:
        """Returns the head of the reply if that came before the server had the whole body."""
        self.has_answered = False
        self.http.send_request(request.method.encode(), request.url.raw_path, b"1.1", request.headers.raw)
        async for chunk in cast(httpx.AsyncByteStream, request.stream):
            if (head := await self._wait_to_write()) is not None:
                return head
            if chunk:
                self.http.send_data(chunk)
                self._transport.write(self.http.data_to_send())
        self.http.end_message()
        if (rest := self.http.data_to_send()) and not self._transport.is_closing():
            self._transport.write(rest)
        return None

    async def _wait_to_write(self) -> Any:
        while not (self.is_quiet and self._can_write):
            if self.is_quiet:
                await self._change()
                continue
            head = await self.next_event()
            while isinstance(head, zttp.Response):
                if head.status_code >= 200:
                    return head
                head = self.http.next_event()
        return None

    def prepare_for_reuse(self) -> bool:
        """False if the server is closing, or has sent a further reply that would pass for the next one."""
        if self.http.should_close() or not self.is_quiet:
            return False
        # Or a hang-up would go unnoticed until the next request had been sent.
        self._tcp.resume_reading()
        self.http.start_next_cycle()
        try:
            return self.http.next_event() is zttp.NEED_DATA
        except zttp.ProtocolError:
            return False

    async def next_event(self) -> Any:
        while (event := self.http.next_event()) is zttp.NEED_DATA:
            while not self._received and not self._closed:
                self._tcp.resume_reading()
                await self._change()
            if self._received:
                self.has_answered = True
                self._unread -= len(self._received[0])
                self.http.receive_data(self._received.popleft())
            elif self._failure:
                raise ConnectionError(str(self._failure))
            else:
                # The end of a reply that has no length, and otherwise an error.
                self.http.receive_data(b"")
                self._failure = ConnectionError("the server closed the connection")
        if event is zttp.CONNECTION_CLOSED:
            raise ConnectionError("the server closed the connection")
        return event


class _Body(httpx.AsyncByteStream):
    def __init__(self, connection: _Connection, idle: list[_Connection] | None) -> None:
        self._connection = connection
        self._idle = idle
        self._ended = False

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while not self._ended:
            with _as_httpx_errors():
                event = await self._connection.next_event()
            self._ended = not isinstance(event, zttp.Data)
            if not self._ended:
                yield event.data

    async def aclose(self) -> None:
        connection, idle = self._connection, self._idle
        if idle is None or not self._ended or not connection.prepare_for_reuse():
            connection.close()
            return

        def expire() -> None:
            idle.remove(connection)
            connection.close()

        connection.expiry = asyncio.get_running_loop().call_later(_IDLE_SECONDS, expire)
        idle.append(connection)


def _origin_of(url: httpx.URL) -> _Origin:
    if url.scheme not in ("http", "https") or not url.host:
        raise httpx.UnsupportedProtocol("it must start with http:// or https:// and name a host")
    host = url.raw_host.decode()
    port = url.port if url.port is not None else 443 if url.scheme == "https" else 80
    if not 0 < port < 2**16:
        raise httpx.InvalidURL("its port must be from 1 to 65535")
    try:
        host.encode("idna")
    except UnicodeError:
        raise httpx.InvalidURL("a part of its host name is empty or too long") from None
    return url.scheme, host, port


async def _connect(host: str, port: int, timeout: float | None) -> _Connection:
    """The loop alone would spend all the time on a silent first address, such as an IPv6 one with no route."""
    loop = asyncio.get_running_loop()
    *others, last = [found[4][:2] for found in await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)]
    for address in others:
        with suppress(OSError):
            async with asyncio.timeout(timeout and min(timeout / (len(others) + 1), _SECONDS_PER_ADDRESS)):
                return (await loop.create_connection(_Connection, *address))[1]
    return (await loop.create_connection(_Connection, *last))[1]


class Transport(httpx.AsyncBaseTransport):
    def __init__(self, tls: ssl.SSLContext) -> None:
        self._tls = tls
        self._idle: defaultdict[_Origin, list[_Connection]] = defaultdict(list)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        origin, timeout = _origin_of(request.url), request.extensions["timeout"]["read"]
        scheme, host, port = origin
        with _as_httpx_errors():
            if used := self._take_idle(origin):
                try:
                    return await self._exchange(used, request, origin, timeout)
                except ConnectionError:
                    # The server may have been closing it just then. Only a GET is certainly safe to repeat.
                    if used.has_answered or request.method != "GET":
                        raise
            async with asyncio.timeout(timeout):
                fresh = await _connect(host, port, timeout)
                if scheme == "https":
                    await fresh.start_tls(self._tls, host)
            return await self._exchange(fresh, request, origin, timeout)

    def _take_idle(self, origin: _Origin) -> _Connection | None:
        idle = self._idle[origin]
        while idle:
            connection = idle.pop()
            if connection.expiry:
                connection.expiry.cancel()
            if connection.is_quiet:
                return connection
            connection.close()
        return None

    async def _exchange(
        self, connection: _Connection, request: httpx.Request, origin: _Origin, timeout: float | None
    ) -> httpx.Response:
        connection.timeout = timeout
        try:
            head = early = await connection.send(request)
            while head is None or head.status_code < 200:
                head = await connection.next_event()
        except BaseException:
            connection.close()
            raise
        body = _Body(connection, self._idle[origin] if early is None else None)
        return httpx.Response(head.status_code, headers=list(head.headers), stream=body)

    async def aclose(self) -> None:
        for origin in self._idle:
            while connection := self._take_idle(origin):
                connection.close()
        # Lets the loop release the sockets before it is itself closed.
        await asyncio.sleep(0)
