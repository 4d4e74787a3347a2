"""Collects a request's credentials from its connection, or from a trusted proxy's headers."""

from collections.abc import Sequence
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address
from urllib.parse import unquote_to_bytes

from starlette.types import Scope

from d1_mn.auth.authenticator import Credentials
from d1_mn.http.cookies import Cookie
from d1_mn.http.origins import OriginPolicy, RequestHeaders

# The key under which the server puts the verified client certificate, as DER, into a scope's state.
CLIENT_CERTIFICATE = "client_certificate"


class CredentialReader:
    def __init__(self, proxies: Sequence[IPv4Network | IPv6Network], origins: OriginPolicy, login: Cookie) -> None:
        self._proxies = proxies
        self._origins = origins
        self._login = login
        self._is_proxy = lru_cache(maxsize=1024)(self._is_proxy_address)

    def read(self, scope: Scope, headers: RequestHeaders) -> Credentials:
        credentials = Credentials(
            certificate=scope.get("state", {}).get(CLIENT_CERTIFICATE),
            authorization=headers.get(b"authorization", b"").decode("latin-1"),
            ip_address=scope["client"][0] if scope.get("client") else "",
            user_agent=headers.get(b"user-agent", b"").decode(errors="replace"),
        )
        if self._proxies and self._is_proxy(credentials.ip_address):
            self._read_proxy_headers(credentials, headers)
        has_certificate = credentials.certificate or credentials.proxied_subject
        if has_certificate and not self._origins.may_use_certificate(scope["method"], headers):
            credentials.certificate = credentials.proxied_subject = None
        if (cookies := headers.get(b"cookie")) and self._origins.may_use_cookie(scope["method"], headers):
            credentials.login = self._login.value_in(cookies.decode("latin-1"))
        return credentials

    def _read_proxy_headers(self, credentials: Credentials, headers: RequestHeaders) -> None:
        if (verdict := headers.get(b"ssl-client-verify")) is not None:
            # Any certificate on the connection itself is the proxy's, not the caller's.
            credentials.certificate = None
            if verdict == b"SUCCESS":
                credentials.certificate = unquote_to_bytes(headers.get(b"ssl-client-cert", b""))
                credentials.proxied_subject = headers.get(b"ssl-client-subject-dn", b"").decode(errors="replace")
        # Each proxy appends its peer, so read from the right and stop at the first address that is not a proxy.
        for hop in reversed(headers.get(b"x-forwarded-for", b"").decode("latin-1").split(",")):
            try:
                credentials.ip_address = str(ip_address(hop.strip().partition("%")[0]))
            except ValueError:
                break
            if not self._is_proxy(credentials.ip_address):
                break

    def _is_proxy_address(self, text: str) -> bool:
        try:
            address = ip_address(text)
        except ValueError:
            return False
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        return any(address in network for network in self._proxies)
