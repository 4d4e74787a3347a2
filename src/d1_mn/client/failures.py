"""The DataONE error that a failed connection, or a reply that is no success, stands for."""

import re
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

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

if TYPE_CHECKING:
    import httpx

_MAX_ERROR_BODY = 2**20
_BY_STATUS: dict[int, type[DataOneError]] = {401: NotAuthorized, 403: NotAuthorized, 404: NotFound}
_BUSY_STATUSES = (408, 429, 502, 503, 504)
# The CN words its web server's error pages as DataONE errors, with the page's status as the detail code.
_GENERIC_PAGES = {str(status): status for status in (*_BY_STATUS, *_BUSY_STATUSES)}


class Unreachable(Unavailable):
    """Raised when there is no answer, or none that came from a DataONE server."""


class Busy(Unreachable):
    """Raised when a server, or its proxy, answers that it cannot serve the request now."""


def host_of(url: str) -> str:
    """Enough to name a server in an error, without the secrets that a URL can carry."""
    return urlsplit(url).netloc.rpartition("@")[2] or url


def _route(url: str) -> str:
    """Name a server, and say so if the environment puts a proxy before it, as the fault may lie there."""
    from urllib.request import getproxies, proxy_bypass

    proxied = {urlsplit(url).scheme, "all"} & getproxies().keys() and not proxy_bypass(host_of(url))
    return f"{host_of(url)} (through the proxy)" if proxied else host_of(url)


@contextmanager
def network_failures(url: str) -> Iterator[None]:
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


async def check_address(request: "httpx.Request") -> None:
    """Refuse the addresses that httpx accepts and then fails on with an error that is not its own."""
    import httpx

    if not 0 < (request.url.port or 1) < 2**16:
        raise httpx.InvalidURL("its port must be from 1 to 65535")
    try:
        request.url.raw_host.decode().encode("idna")
    except UnicodeError:
        raise httpx.InvalidURL("a part of its host name is empty or too long") from None


async def body_of(response: "httpx.Response", limit: int) -> bytes:
    body = bytearray()
    async for chunk in response.aiter_bytes():
        body += chunk
        if len(body) > limit:
            raise ServiceFailure(f"{response.url.host} sent a reply of more than {limit} bytes")
    return bytes(body)


def seconds_of(http_date: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(http_date).timestamp()
    return None


def _server_time(response: "httpx.Response") -> float:
    return seconds_of(response.headers.get("date", "")) or time.time()


def outage_of(response: "httpx.Response", status: int, description: str) -> Unreachable:
    outage = (Busy if status in _BUSY_STATUSES else Unreachable)(description)
    asked = response.headers.get("retry-after", "")
    if re.fullmatch(r"[0-9]+", asked):
        outage.retry_after = float(asked)
    elif date := seconds_of(asked):
        outage.retry_after = max(0, date - _server_time(response))
    return outage


def _token_has_expired(response: "httpx.Response") -> bool:
    """Whether the request bore a token that had run out by the server's clock."""
    import jwt

    token = response.request.headers.get("authorization", "").removeprefix("Bearer ")
    with suppress(jwt.PyJWTError, KeyError, TypeError):
        return bool(jwt.decode(token, options={"verify_signature": False})["exp"] <= _server_time(response))
    return False


async def error_of(response: "httpx.Response") -> DataOneError:
    """The error that a reply stands for. One that is only a web server's page has no detail code."""
    host, status, reason = host_of(str(response.url)), response.status_code, f" {response.reason_phrase}"
    with suppress(XmlError):
        error = read_error(await body_of(response, _MAX_ERROR_BODY))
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
        return outage_of(response, status, summary)
    return _BY_STATUS.get(status, InvalidRequest)(summary)


@contextmanager
def error_pages_are_outages() -> Iterator[None]:
    """Turn a NotFound or NotAuthorized that is only a web server's page into Unavailable.

    A web server whose application is being redeployed answers 403 or 404, which says nothing about the object.
    """
    try:
        yield
    except (NotFound, NotAuthorized) as error:
        # A deliberate refusal has a detail code. The client drops that of the CN's generic pages.
        if error.detail_code is None:
            raise Unavailable(error.description) from None
        raise
