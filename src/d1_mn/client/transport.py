"""An httpx transport on asyncio's own connections and zttp.

httpx's default one costs several times the CPU per request and per byte, which would limit replication.
"""

import asyncio
import ssl
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import Any, cast

import httpx
import zttp

# Under the five seconds after which Apache, in front of most peers, closes an idle connection.
_IDLE_SECONDS = 4
_MAX_UNREAD = 2**20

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
        return not (self._closed or self._received or self._transport.is_closing())

    def close(self) -> None:
        self._transport.abort()
        self._tcp.abort()

    async def _change(self) -> None:
        self._changed.clear()
        async with asyncio.timeout(self.timeout):
            await self._changed.wait()

    async def send(self, request: httpx.Request) -> bool:
        """False if the server answered or hung up before it had the whole body."""
        self.has_answered = False
        self.http.send_request(request.method.encode(), request.url.raw_path, b"1.1", request.headers.raw)
        async for chunk in cast(httpx.AsyncByteStream, request.stream):
            while self.is_quiet and not self._can_write:
                await self._change()
            if not self.is_quiet:
                return False
            if chunk:
                self.http.send_data(chunk)
                self._transport.write(self.http.data_to_send())
        self.http.end_message()
        if (rest := self.http.data_to_send()) and self.is_quiet:
            self._transport.write(rest)
        return True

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
        if idle is None or not self._ended or connection.http.should_close():
            connection.close()
            return

        def expire() -> None:
            idle.remove(connection)
            connection.close()

        connection.http.start_next_cycle()
        connection.expiry = asyncio.get_running_loop().call_later(_IDLE_SECONDS, expire)
        idle.append(connection)


class Transport(httpx.AsyncBaseTransport):
    def __init__(self, tls: ssl.SSLContext) -> None:
        self._tls = tls
        self._idle: defaultdict[_Origin, list[_Connection]] = defaultdict(list)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        url, timeout = request.url, request.extensions["timeout"]["read"]
        if url.scheme not in ("http", "https") or not url.host:
            raise httpx.UnsupportedProtocol("it must start with http:// or https:// and name a host")
        origin = (url.scheme, url.raw_host.decode(), url.port or (443 if url.scheme == "https" else 80))
        with _as_httpx_errors():
            if used := self._take_idle(origin):
                try:
                    return await self._exchange(used, request, origin, timeout)
                except ConnectionError:
                    # The server may have been closing it just then. Only a GET is certainly safe to repeat.
                    if used.has_answered or request.method != "GET":
                        raise
            async with asyncio.timeout(timeout):
                _, fresh = await asyncio.get_running_loop().create_connection(_Connection, *origin[1:])
                if url.scheme == "https":
                    await fresh.start_tls(self._tls, origin[1])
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
            sent = await connection.send(request)
            while (head := await connection.next_event()).status_code < 200:
                pass
        except BaseException:
            connection.close()
            raise
        body = _Body(connection, self._idle[origin] if sent else None)
        return httpx.Response(head.status_code, headers=list(head.headers), stream=body)

    async def aclose(self) -> None:
        for origin in self._idle:
            while connection := self._take_idle(origin):
                connection.close()
        # Lets the loop release the sockets before it is itself closed.
        await asyncio.sleep(0)
