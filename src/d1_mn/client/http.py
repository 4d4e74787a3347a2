"""HTTP as DataONE speaks it: multipart bodies, client certificates, and XML errors raised as exceptions."""

import asyncio
import re
import secrets
import ssl
import time
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from copy import copy
from email.utils import parsedate_to_datetime
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from urllib.parse import urlencode, urlsplit

from d1_mn import __version__
from d1_mn.protocol.errors import (
    DataOneError,
    InvalidRequest,
    InvalidToken,
    NotAuthorized,
    NotFound,
    ServiceFailure,
    Unavailable,
)
from d1_mn.protocol.xml.replies import read_error
from d1_mn.protocol.xml.syntax import XmlError
from d1_mn.settings import ConfigError, Settings

# httpx is imported where it is used: it loads Rich, and a stand-alone node starts without either.
if TYPE_CHECKING:
    import httpx

# The CN asks for no certificate if the User-Agent names a browser or an operating system.
USER_AGENT = f"d1-mn/{__version__}"
MAX_DOCUMENT = 64 * 2**20
_MAX_ERROR_BODY = 2**20
# Under the five seconds after which Apache, in front of most peers, closes an idle connection.
_IDLE_SECONDS = 4
_BY_STATUS: dict[int, type[DataOneError]] = {401: NotAuthorized, 403: NotAuthorized, 404: NotFound}
_BUSY_STATUSES = (408, 429, 502, 503, 504)
# The CN words its web server's error pages as DataONE errors, with the page's status as the detail code.
_GENERIC_PAGES = {str(status): status for status in (*_BY_STATUS, *_BUSY_STATUSES)}


class Unreachable(Unavailable):
    """Raised when there is no answer, or none that came from a DataONE server."""


class Busy(Unreachable):
    """Raised when a server, or its proxy, answers that it cannot serve the request now."""


class Content(NamedTuple):
    """A part of known size that is streamed."""

    size: int
    chunks: AsyncIterable[bytes]


# Text is sent as a plain field, and the rest as a file.
Parts = Sequence[tuple[str, str | bytes | Content]]
Query = Mapping[str, str | int | None]


class Download(NamedTuple):
    """An object's bytes as they arrive. `offset` is where the chunks start: 0 if the server ignored the range."""

    offset: int
    chunks: AsyncIterator[bytes]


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


def _host(url: str) -> str:
    """Enough to name a server in an error, without the secrets that a URL can carry."""
    return urlsplit(url).netloc.rpartition("@")[2] or url


def _route(url: str) -> str:
    """Name a server, and say so if the environment puts a proxy before it, as the fault may lie there."""
    from urllib.request import getproxies, proxy_bypass

    proxied = {urlsplit(url).scheme, "all"} & getproxies().keys() and not proxy_bypass(_host(url))
    return f"{_host(url)} (through the proxy)" if proxied else _host(url)


@contextmanager
def _network_failures(url: str) -> Iterator[None]:
    import httpx
    from socksio import SOCKSError

    try:
        yield
    except (httpx.TimeoutException, TimeoutError):
        raise Unreachable(f"{_route(url)} did not answer in time") from None
    except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
        raise InvalidRequest(f"{url!r} is not a usable address: {error}") from None
    except (httpx.HTTPError, ssl.SSLError, SOCKSError) as error:
        raise Unreachable(f"the connection to {_route(url)} failed: {str(error) or type(error).__name__}") from None


async def _check_address(request: "httpx.Request") -> None:
    """Refuse the addresses that httpx accepts and then fails on with an error that is not its own."""
    import httpx

    if not 0 < (request.url.port or 1) < 2**16:
        raise httpx.InvalidURL("its port must be from 1 to 65535")
    try:
        request.url.raw_host.decode().encode("idna")
    except UnicodeError:
        raise httpx.InvalidURL("a part of its host name is empty or too long") from None


async def _body(response: "httpx.Response", limit: int) -> bytes:
    body = bytearray()
    async for chunk in response.aiter_bytes():
        body += chunk
        if len(body) > limit:
            raise ServiceFailure(f"{response.url.host} sent a reply of more than {limit} bytes")
    return bytes(body)


def _seconds_of(http_date: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(http_date).timestamp()
    return None


def _server_time(response: "httpx.Response") -> float:
    return _seconds_of(response.headers.get("date", "")) or time.time()


def _outage(response: "httpx.Response", status: int, description: str) -> Unreachable:
    outage = (Busy if status in _BUSY_STATUSES else Unreachable)(description)
    asked = response.headers.get("retry-after", "")
    if re.fullmatch(r"[0-9]+", asked):
        outage.retry_after = float(asked)
    elif date := _seconds_of(asked):
        outage.retry_after = max(0, date - _server_time(response))
    return outage


def _token_has_expired(response: "httpx.Response") -> bool:
    """Whether the request bore a token that had run out by the server's clock."""
    import jwt

    token = response.request.headers.get("authorization", "").removeprefix("Bearer ")
    with suppress(jwt.PyJWTError, KeyError, TypeError):
        return bool(jwt.decode(token, options={"verify_signature": False})["exp"] <= _server_time(response))
    return False


async def _error_of(response: "httpx.Response") -> DataOneError:
    """The error that a reply stands for. One that is only a web server's page has no detail code."""
    host, status, reason = _host(str(response.url)), response.status_code, f" {response.reason_phrase}"
    with suppress(XmlError):
        error = read_error(await _body(response, _MAX_ERROR_BODY))
        # Metacat and the CN carry on as anonymous after an expired token, and then refuse what is private.
        if isinstance(error, NotAuthorized) and _token_has_expired(response):
            return InvalidToken(f"the token has expired, so {host} ignores it; get a new one")
        status, reason = _GENERIC_PAGES.get(error.detail_code or "", status), f": {error.description}"
        if error.detail_code not in _GENERIC_PAGES and status not in _BUSY_STATUSES:
            return error
    summary = f"{host} answered HTTP {status}{reason}"
    if response.has_redirect_location:
        summary += f", redirecting to {response.headers['location']}"
    if status >= 500 or status in _BUSY_STATUSES:
        return _outage(response, status, summary)
    return _BY_STATUS.get(status, InvalidRequest)(summary)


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
    ) -> None:
        self._tls = tls or client_tls()
        self._timeout = timeout
        self._user_agent = user_agent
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
                event_hooks={"request": [_check_address]},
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
        try:
            async with client.stream(method, url, headers=headers, **options) as response:
                yield response
        finally:
            self._idle.append((client, time.monotonic()))

    async def call(
        self, method: str, url: str, *, query: Query | None = None, parts: Parts = (), success: int = 200
    ) -> bytes:
        """Send a request and return the reply's body. Any status but `success` is raised as a DataONE error."""
        if query := {name: value for name, value in (query or {}).items() if value is not None}:
            url += "?" + urlencode(query).replace("+", "%20")
        headers, content = _multipart(parts) if parts else ({}, b"")
        small = isinstance(content, bytes)
        # After a big upload a node may have to hash it all before it answers.
        patience = self._timeout if small else self._timeout + int(headers["Content-Length"]) / 20e6
        with _network_failures(url):
            async with (
                asyncio.timeout(4 * self._timeout if small else None),
                self._exchange(method, url, headers=headers, content=content, timeout=patience) as response,
            ):
                if response.status_code != success:
                    raise await _error_of(response)
                return await _body(response, MAX_DOCUMENT)

    @asynccontextmanager
    async def download(self, url: str, offset: int = 0) -> AsyncIterator[Download]:
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={offset}-"} if offset else {})
        with _network_failures(url):
            async with self._exchange("GET", url, headers=headers) as response:
                if response.status_code not in (200, 206):
                    raise await _error_of(response)
                start = 0
                if response.status_code == 206:
                    served = re.match(r"bytes (\d{1,20})-", response.headers.get("content-range", ""))
                    if not served or int(served[1]) > offset:
                        raise ServiceFailure(f"{_host(url)} sent a range other than the one requested")
                    start = int(served[1])
                yield Download(start, response.aiter_raw())

    async def post(self, url: str, body: bytes, headers: Mapping[str, str]) -> None:
        """Post to a server outside DataONE. Any 2xx is success, and any other status raises Unreachable."""
        with _network_failures(url):
            async with (
                asyncio.timeout(self._timeout),
                self._exchange("POST", url, content=body, headers=headers) as response,
            ):
                if not response.is_success:
                    raise _outage(response, response.status_code, f"{_host(url)} answered HTTP {response.status_code}")

    async def server_date(self, url: str) -> float | None:
        """The Date header of a successful GET in seconds, or None if it has no valid one."""
        with _network_failures(url):
            async with self._exchange("GET", url, {}) as response:
                if response.status_code != 200:
                    raise await _error_of(response)
                return _seconds_of(response.headers.get("date", ""))

    async def server_certificate(self, url: str) -> bytes | None:
        """The verified certificate (PEM) that a server presents now, or None if it does not use TLS.

        It is taken from a request without the token, whatever the reply, so that it comes through any proxy.
        """
        if urlsplit(url).scheme != "https":
            return None
        with _network_failures(url):
            # A new client, since a connection that is kept open would go on showing a replaced certificate.
            async with asyncio.timeout(self._timeout), self._new_client() as client, client.stream("GET", url) as reply:
                certificate = reply.extensions["network_stream"].get_extra_info("ssl_object").getpeercert(True)
        return ssl.DER_cert_to_PEM_cert(certificate).encode()
