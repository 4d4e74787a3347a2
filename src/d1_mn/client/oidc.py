"""An OpenID Connect provider: its discovery document, its keys, and its token endpoint."""

import asyncio
import json
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar
from urllib.parse import quote

from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_token_request
from joserfc.errors import JoseError
from joserfc.jwk import KeySet

from d1_mn.client.http import Http
from d1_mn.protocol.errors import DataOneError, NotAuthorized, Unavailable, excerpt
from d1_mn.settings.providers import OidcProvider, is_protected

Value = TypeVar("Value")

_FRESH_SECONDS = 3600
_USABLE_SECONDS = 86400
_PAUSE_SECONDS = 5
_MAX_REPLY = 2**20
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")


class _Fetched(Generic[Value]):
    """Something that the provider publishes.

    Anyone can cause a fetch, so there is one at a time, with a pause after each, and it goes on if its caller leaves.
    """

    def __init__(self, fetch: Callable[[], Awaitable[Value]]) -> None:
        self._fetch = fetch
        self._refreshing: asyncio.Task[None] | None = None
        self._value: Value | None = None
        self._failure = ""
        self._fetched = self._tried = -float("inf")

    async def get(self, *, afresh: bool = False) -> Value:
        """Waits for the provider only if asked to, or if there is nothing to go on meanwhile."""
        age = time.monotonic() - self._fetched
        if (afresh or age > _FRESH_SECONDS) and time.monotonic() - self._tried > _PAUSE_SECONDS:
            self._refreshing = self._refreshing or asyncio.create_task(self._refresh())
        if self._refreshing and (afresh or age > _USABLE_SECONDS):
            await asyncio.shield(self._refreshing)
        if self._value is None or time.monotonic() - self._fetched > _USABLE_SECONDS:
            raise Unavailable(self._failure)
        return self._value

    async def _refresh(self) -> None:
        try:
            self._value, self._fetched = await self._fetch(), time.monotonic()
        except DataOneError as error:
            self._failure = error.description
        finally:
            self._refreshing, self._tried = None, time.monotonic()


class ProviderClient:
    def __init__(self, provider: OidcProvider, tls: ssl.SSLContext, timeout: float) -> None:
        self._provider = provider
        self._tls = tls
        self._timeout = timeout
        self.endpoints = _Fetched(self._discover)
        self.keys = _Fetched(self._fetch_keys)

    async def redeem(self, code: str, callback: str, verifier: str) -> dict[str, Any]:
        """Trade an authorization code for tokens."""
        url = (await self.endpoints.get())["token_endpoint"]
        body = prepare_token_request("authorization_code", redirect_uri=callback, code=code, code_verifier=verifier)
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        url, headers, body = self._authentication().prepare("POST", url, form, body)
        status, reply = await self._json("POST", url, headers, body.encode())
        if status != 200:
            raise NotAuthorized(f"the provider refused the code with HTTP {status}: {excerpt(str(reply.get('error')))}")
        return reply

    def _authentication(self) -> ClientAuth:
        provider = self._provider
        if not provider.client_secret:
            return ClientAuth(provider.client_id, None, "none")
        pair = [provider.client_id or "", provider.client_secret.get_secret_value()]
        if provider.client_authentication == "client_secret_basic":
            # RFC 6749 asks for this, and Authlib leaves it out.
            pair = [quote(part, safe="") for part in pair]
        return ClientAuth(pair[0], pair[1], provider.client_authentication)

    async def _discover(self) -> dict[str, str]:
        issuer = self._provider.issuer
        found = await self._published(f"{issuer.rstrip('/')}/.well-known/openid-configuration")
        if found.get("issuer") != issuer:
            raise Unavailable(f"the provider at {issuer} calls itself {excerpt(str(found.get('issuer')))}")
        for name in _ENDPOINTS:
            if not (isinstance(url := found.get(name), str) and url.isascii() and is_protected(url)):
                raise Unavailable(f"the provider at {issuer} names no https:// address as its {name}")
        return {name: found[name] for name in _ENDPOINTS}

    async def _fetch_keys(self) -> KeySet:
        url = (await self.endpoints.get())["jwks_uri"]
        found: Any = await self._published(url)
        try:
            return KeySet.import_key_set(found)
        except (JoseError, ValueError, TypeError, KeyError, AttributeError):
            raise Unavailable(f"{url} holds no usable keys") from None

    async def _published(self, url: str) -> dict[str, Any]:
        status, found = await self._json("GET", url, {})
        if status != 200:
            raise Unavailable(f"{url} answered HTTP {status}")
        return found

    async def _json(
        self, method: str, url: str, headers: dict[str, str], body: bytes = b""
    ) -> tuple[int, dict[str, Any]]:
        # Calls are few and far between, so no connection is kept.
        async with Http(tls=self._tls, timeout=self._timeout) as http:
            reply, content = await http.fetch(method, url, headers | {"Accept": "application/json"}, body, _MAX_REPLY)
        try:
            if isinstance(found := json.loads(content), dict):
                return reply.status_code, found
        except (ValueError, RecursionError):
            pass
        raise Unavailable(f"{url} answered HTTP {reply.status_code} with no JSON object")
