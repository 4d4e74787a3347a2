"""HTTP as DataONE speaks it: multipart bodies, client certificates, and XML errors raised as exceptions."""

import asyncio
import re
import secrets
import ssl
from collections.abc import AsyncIterable, AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from urllib.parse import urlencode, urlsplit

from d1_mn import __version__
from d1_mn.protocol.errors import DataOneError, InvalidRequest, NotAuthorized, NotFound, ServiceFailure, Unavailable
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


class Unreachable(Unavailable):
    """Raised when there is no answer, or none that came from a DataONE server."""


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
        kind = "" if isinstance(value, str) else f'; filename="{name}"\r\nContent-Type: application/octet-stream'
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"{kind}\r\n\r\n'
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


@contextmanager
def _network_failures(url: str) -> Iterator[None]:
    import httpx

    try:
        yield
    except (httpx.TimeoutException, TimeoutError):
        raise Unreachable(f"{_host(url)} did not answer in time") from None
    except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
        raise InvalidRequest(f"{url!r} is not a usable address: {error}") from None
    except (httpx.HTTPError, ssl.SSLError) as error:
        raise Unreachable(f"the connection to {_host(url)} failed: {str(error) or type(error).__name__}") from None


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


async def _error_of(response: "httpx.Response") -> DataOneError:
    with suppress(XmlError):
        return read_error(await _body(response, _MAX_ERROR_BODY))
    status = response.status_code
    summary = f"{_host(str(response.url))} answered HTTP {status} {response.reason_phrase}"
    if response.has_redirect_location:
        summary += f", redirecting to {response.headers['location']}"
    passing = status >= 500 or status in (408, 429)
    return _BY_STATUS.get(status, Unreachable if passing else InvalidRequest)(summary)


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
        import httpx

        self._tls = tls or client_tls()
        self._timeout = timeout
        headers = {"User-Agent": user_agent} | ({"Authorization": f"Bearer {token.strip()}"} if token else {})
        self._new_client = partial(
            httpx.AsyncClient,
            verify=self._tls,
            headers=headers,
            timeout=timeout,
            limits=httpx.Limits(keepalive_expiry=_IDLE_SECONDS),
            event_hooks={"request": [_check_address]},
        )
        self._idle = [self._new_client()]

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
            await self._idle.pop().aclose()

    @asynccontextmanager
    async def _exchange(self, method: str, url: str, **options: Any) -> AsyncIterator["httpx.Response"]:
        """Send a request on an httpx client that no other request is using.

        One shared client would be slower: the cost of httpx's pool grows with the square of its size.
        """
        client = self._idle.pop() if self._idle else self._new_client()
        try:
            async with client.stream(method, url, **options) as response:
                yield response
        finally:
            self._idle.append(client)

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
                    raise Unreachable(f"{_host(url)} answered HTTP {response.status_code}")

    async def server_date(self, url: str) -> str:
        """The Date header of a successful GET."""
        with _network_failures(url):
            async with self._exchange("GET", url) as response:
                if response.status_code != 200:
                    raise await _error_of(response)
                return str(response.headers.get("date", ""))

    async def server_certificate(self, url: str) -> bytes | None:
        """The verified certificate (PEM) that a server presents now, or None if it does not use TLS."""
        address = urlsplit(url)
        if address.scheme != "https":
            return None
        try:
            async with asyncio.timeout(self._timeout):
                _, writer = await asyncio.open_connection(address.hostname, address.port or 443, ssl=self._tls)
        except OSError as error:
            raise Unreachable(f"the connection to {_host(url)} failed: {str(error) or 'no answer in time'}") from None
        certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        writer.transport.abort()
        return ssl.DER_cert_to_PEM_cert(certificate).encode()
