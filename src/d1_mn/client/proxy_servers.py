"""Requests to the servers that have the bytes of proxy objects. No request leaves `proxy_url_prefixes`."""

import base64
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urljoin

from d1_mn.client.failures import host_of, outage_of
from d1_mn.client.http import Http, client_tls
from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import Settings
from d1_mn.settings.addresses import canonical_address, is_under

if TYPE_CHECKING:
    import httpx

_MAX_REDIRECTS = 5
_SERVED_RANGE = re.compile(r"bytes (\d{1,20})-\d+/(\d{1,20}|\*)")


class AddressRefused(Unavailable):
    """The node may not fetch an address, or its server will not let it. This says nothing of the bytes."""


class FileGone(Exception):
    """The server answers that it has no such file, or no such part of it."""


class Served(NamedTuple):
    """`offset` is where the chunks start, and `size` is that of the whole file, if the server gives it."""

    offset: int
    size: int | None
    chunks: AsyncIterator[bytes]


class ProxyServers:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # They are outside DataONE, so they are not shown the node's certificate. A cookie could carry one prefix's
        # login to another.
        self.http = Http(tls=client_tls(server_ca=settings.server_ca), timeout=settings.peer_timeout, cookies=False)

    @asynccontextmanager
    async def get(self, address: str, wanted: range | None) -> AsyncIterator[Served]:
        if not self._settings.may_proxy(address):
            raise AddressRefused(f"the address at {host_of(address)} is outside this node's proxy_url_prefixes")
        headers = {"Accept-Encoding": "identity"}
        if wanted:
            headers["Range"] = f"bytes={wanted.start}-{wanted.stop - 1}"
        for _ in range(_MAX_REDIRECTS + 1):
            async with self.http.request("GET", address, headers | self._credentials_for(address)) as reply:
                if not reply.has_redirect_location:
                    yield _served(reply, host_of(address), wanted)
                    return
            address = self._redirected(address, reply.headers["location"])
        raise AddressRefused(f"{host_of(address)} redirects more than {_MAX_REDIRECTS} times")

    def _redirected(self, address: str, location: str) -> str:
        try:
            target = canonical_address(urljoin(address, location.partition("#")[0]))
        except ValueError as fault:
            raise AddressRefused(f"{host_of(address)} redirects to an unusable address: {fault}") from None
        if not self._settings.may_proxy(target):
            raise AddressRefused(
                f"{host_of(address)} redirects to an address at {host_of(target)} outside proxy_url_prefixes"
            )
        return target

    def _credentials_for(self, address: str) -> dict[str, str]:
        covering = [one for one in self._settings.proxy_url_credentials if is_under(address, one.prefix)]
        if not (nearest := max(covering, key=lambda one: len(one.prefix), default=None)):
            return {}
        if nearest.token:
            return {"Authorization": f"Bearer {nearest.token.get_secret_value()}"}
        login = f"{nearest.username}:{nearest.password.get_secret_value() if nearest.password else ''}"
        return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}


def _served(reply: "httpx.Response", host: str, wanted: range | None) -> Served:
    status, length = reply.status_code, reply.headers.get("content-length", "")
    if status == 200:
        return Served(0, int(length) if length.isdecimal() else None, reply.aiter_raw())
    if status == 206:
        part = _SERVED_RANGE.fullmatch(reply.headers.get("content-range", ""))
        if not part or int(part[1]) > (wanted.start if wanted else 0):
            raise AddressRefused(f"{host} sent a range other than the one requested")
        return Served(int(part[1]), None if part[2] == "*" else int(part[2]), reply.aiter_raw())
    answer = f"{host} answered HTTP {status}"
    if status in (404, 410, 416):
        raise FileGone(answer)
    if status >= 500 or status in (408, 429):
        raise outage_of(reply, status, answer)
    raise AddressRefused(answer + ("; see proxy_url_credentials" if status in (401, 403) else ""))
