"""HTTP as DataONE speaks it: multipart bodies, client certificates, and XML errors raised as exceptions."""

import asyncio
import re
import secrets
import ssl
import time
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from copy import copy
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from urllib.parse import urlencode, urlsplit

from d1_mn import __version__
from d1_mn.client.failures import (
    body_of,
    check_address,
    error_of,
    host_of,
    network_failures,
    outage_of,
    seconds_of,
)
from d1_mn.protocol.errors import (
    ServiceFailure,
)
from d1_mn.settings import ConfigError, Settings

# httpx is imported where it is used: it loads Rich, and a stand-alone node starts without either.
if TYPE_CHECKING:
    import httpx

# The CN asks for no certificate if the User-Agent names a browser or an operating system.
USER_AGENT = f"d1-mn/{__version__}"
PROXY_HEADER = "DataONE-Proxy"
MAX_DOCUMENT = 64 * 2**20
# Under the five seconds after which Apache, in front of most peers, closes an idle connection.
_IDLE_SECONDS = 4


class Content(NamedTuple):
    """A part of known size that is streamed."""

    size: int
    chunks: AsyncIterable[bytes]


# Text is sent as a plain field, and the rest as a file.
Parts = Sequence[tuple[str, str | bytes | Content]]
Query = Mapping[str, str | int | None]


class Download(NamedTuple):
    """An object's bytes as they arrive. `offset` is where the chunks start: 0 if the server ignored the range.

    `proxy_address` is where the server has them from, if the object is a proxy object.
    """

    offset: int
    chunks: AsyncIterator[bytes]
    proxy_address: str | None = None


def client_tls(cert: Path | None = None, key: Path | None = None, server_ca: Path | None = None) -> ssl.SSLContext:
    import httpx

    context = httpx.create_ssl_context()
    # The CN asks for the certificate per path: by renegotiating in TLS 1.2, after the handshake in TLS 1.3.
    context.post_handshake_auth = True
    context.options &= ~ssl.OP_NO_RENEGOTIATION
    try:
        if server_ca:
            context.load_verify_locations(server_ca)
    except OSError as error:
        raise ConfigError(f"the CA file {server_ca} cannot be used: {error}") from None
    try:
        if cert:
            context.load_cert_chain(cert, key, password=lambda: b"")
    except OSError as error:
        raise ConfigError(f"the certificate {cert} and its unencrypted key cannot be used: {error}") from None
    return context


def _multipart(parts: Parts) -> tuple[dict[str, str], bytes | AsyncIterator[bytes]]:
    boundary = secrets.token_hex(16)
    pieces: list[bytes | Content] = []
    for name, value in parts:
        # Java's servers read a field that names no charset as Latin-1.
        kind = "text/plain; charset=UTF-8" if isinstance(value, str) else "application/octet-stream"
        file = "" if isinstance(value, str) else f'; filename="{name}"'
        head = f'--{boundary}\r\nContent-Type: {kind}\r\nContent-Disposition: form-data; name="{name}"{file}\r\n\r\n'
        pieces += [head.encode(), value.encode() if isinstance(value, str) else value, b"\r\n"]
    pieces.append(f"--{boundary}--\r\n".encode())

    async def streamed() -> AsyncIterator[bytes]:
        for piece in pieces:
            if isinstance(piece, bytes):
                yield piece
            else:
                async for chunk in piece.chunks:
                    yield chunk

    # GMN cannot read a chunked body, so the length is always given.
    length = sum(len(piece) if isinstance(piece, bytes) else piece.size for piece in pieces)
    headers = {"Content-Type": f"multipart/form-data; boundary={boundary}", "Content-Length": str(length)}
    whole = [piece for piece in pieces if isinstance(piece, bytes)]
    return headers, b"".join(whole) if len(whole) == len(pieces) else streamed()


class Http:
    """An HTTP client with one identity and reusable connections.

    `timeout` bounds each silence. A whole exchange that streams no object gets four times as long.
    """

    def __init__(
        self,
        *,
        tls: ssl.SSLContext | None = None,
        token: str | None = None,
        timeout: float = 30,
        user_agent: str = USER_AGENT,
        cookies: bool = True,
    ) -> None:
        self._tls = tls or client_tls()
        self._timeout = timeout
        self._user_agent = user_agent
        self._keeps_cookies = cookies
        self._token = token and token.strip()
        self._is_valid: Callable[[str], Awaitable[bool]] | None = None
        # Each with the time of its last use, the oldest first.
        self._idle = [(self._new_client(), time.monotonic())]

    def _new_client(self) -> "httpx.AsyncClient":
        import httpx

        try:
            return httpx.AsyncClient(
                verify=self._tls,
                headers={"User-Agent": self._user_agent},
                timeout=self._timeout,
                limits=httpx.Limits(keepalive_expiry=_IDLE_SECONDS),
                event_hooks={"request": [check_address]},
            )
        except (ValueError, httpx.InvalidURL):
            # httpx's own message would show the proxy's user name.
            raise ConfigError(
                "the proxy settings cannot be used: HTTP_PROXY, HTTPS_PROXY and ALL_PROXY each take an http://, "
                "https://, socks5:// or socks5h:// address, and NO_PROXY takes host names and addresses"
            ) from None

    def with_token_if(self, is_valid: Callable[[str], Awaitable[bool]]) -> Self:
        """A view of this client, for another server, that sends the token only if `is_valid` accepts it."""
        view = copy(self)
        view._is_valid = is_valid
        return view

    @classmethod
    def as_node(cls, settings: Settings) -> Self:
        tls = client_tls(settings.node_cert, settings.node_key, settings.server_ca)
        return cls(tls=tls, timeout=settings.peer_timeout)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        while self._idle:
            await self._idle.pop()[0].aclose()

    @asynccontextmanager
    async def _exchange(
        self, method: str, url: str, headers: Mapping[str, str], **options: Any
    ) -> AsyncIterator["httpx.Response"]:
        """Send a request on an httpx client that no other request is using.

        One shared client would be slower: the cost of httpx's pool grows with the square of its size.
        """
        if self._token and (not self._is_valid or await self._is_valid(self._token)):
            headers = {**headers, "Authorization": f"Bearer {self._token}"}
        # httpx closes a client's expired connections only when that client is used again.
        while len(self._idle) > 1 and time.monotonic() - self._idle[0][1] > _IDLE_SECONDS:
            await self._idle.pop(0)[0].aclose()
        client = self._idle.pop()[0] if self._idle else self._new_client()
        if not self._keeps_cookies:
            client.cookies.clear()
        try:
            async with client.stream(method, url, headers=headers, **options) as response:
                yield response
        finally:
            self._idle.append((client, time.monotonic()))

    async def call(
        self,
        method: str,
        url: str,
        *,
        query: Query | None = None,
        parts: Parts = (),
        success: int = 200,
        sent_before: int = 0,
    ) -> bytes:
        """Send a request and return the reply's body. Any status but `success` is raised as a DataONE error.

        `sent_before` is the size of the uploads that the request names.
        """
        if query := {name: value for name, value in (query or {}).items() if value is not None}:
            url += "?" + urlencode(query).replace("+", "%20")
        headers, content = _multipart(parts) if parts else ({}, b"")
        small = isinstance(content, bytes) and not sent_before
        # After a big upload a node may have to hash it all before it answers.
        patience = self._timeout if small else self._timeout + (int(headers["Content-Length"]) + sent_before) / 20e6
        with network_failures(url):
            async with (
                asyncio.timeout(4 * self._timeout if small else None),
                self._exchange(method, url, headers=headers, content=content, timeout=patience) as response,
            ):
                if response.status_code != success:
                    raise await error_of(response)
                return await body_of(response, MAX_DOCUMENT)

    @asynccontextmanager
    async def request(
        self, method: str, url: str, headers: dict[str, str], content: Content | None = None, more_time: float = 0
    ) -> AsyncIterator["httpx.Response"]:
        """Send a request of another protocol, and yield the reply whatever its status."""
        length = {"Content-Length": str(content.size)} if content else {}
        with network_failures(url):
            async with self._exchange(
                method, url, headers | length, content=content and content.chunks, timeout=self._timeout + more_time
            ) as response:
                yield response

    @asynccontextmanager
    async def download(self, url: str, offset: int = 0) -> AsyncIterator[Download]:
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={offset}-"} if offset else {})
        with network_failures(url):
            async with self._exchange("GET", url, headers=headers) as response:
                if response.status_code not in (200, 206):
                    raise await error_of(response)
                start = 0
                if response.status_code == 206:
                    served = re.match(r"bytes (\d{1,20})-", response.headers.get("content-range", ""))
                    if not served or int(served[1]) > offset:
                        raise ServiceFailure(f"{host_of(url)} sent a range other than the one requested")
                    start = int(served[1])
                yield Download(start, response.aiter_raw(), response.headers.get(PROXY_HEADER))

    async def post(self, url: str, body: bytes, headers: Mapping[str, str]) -> None:
        """Post to a server outside DataONE. Any 2xx is success, and any other status raises Unreachable."""
        with network_failures(url):
            async with (
                asyncio.timeout(self._timeout),
                self._exchange("POST", url, content=body, headers=headers) as response,
            ):
                if not response.is_success:
                    raise outage_of(
                        response, response.status_code, f"{host_of(url)} answered HTTP {response.status_code}"
                    )

    async def fetch(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes, limit: int
    ) -> tuple["httpx.Response", bytes]:
        """The reply and its body, of up to `limit` bytes, with which a server outside DataONE answers."""
        with network_failures(url):
            async with asyncio.timeout(self._timeout), self._exchange(method, url, headers, content=body) as response:
                return response, await body_of(response, limit)

    async def server_date(self, url: str) -> float | None:
        """The Date header of a successful GET in seconds, or None if it has no valid one."""
        with network_failures(url):
            async with self._exchange("GET", url, {}) as response:
                if response.status_code != 200:
                    raise await error_of(response)
                return seconds_of(response.headers.get("date", ""))

    async def server_certificate(self, url: str) -> bytes | None:
        """The verified certificate (PEM) that a server presents now, or None if it does not use TLS.

        It is taken from a request without the token, whatever the reply, so that it comes through any proxy.
        """
        if urlsplit(url).scheme != "https":
            return None
        with network_failures(url):
            # A new client, since a connection that is kept open would go on showing a replaced certificate.
            async with asyncio.timeout(self._timeout), self._new_client() as client, client.stream("GET", url) as reply:
                certificate = reply.extensions["network_stream"].get_extra_info("ssl_object").getpeercert(True)
        return ssl.DER_cert_to_PEM_cert(certificate).encode()
