"""The node's cookies. No script can read them, and `origins` says on which requests they count."""

import hashlib
from urllib.parse import urlsplit

from starlette.responses import Response

from d1_mn.settings import Settings


class Cookie:
    """A cookie for the whole site or, with `under`, only for the pages below that path."""

    def __init__(self, settings: Settings, purpose: str, *, under: str = "") -> None:
        site = urlsplit(settings.site_url)
        is_secure = site.scheme == "https"
        # A browser sends a host's cookies to all its ports, where other nodes may be.
        node = hashlib.sha256(settings.node_id.encode()).hexdigest()[:8]
        # With this prefix, no subdomain and no plain-HTTP page can plant one.
        self.name = f"{'__Host-' if is_secure and not under else ''}d1mn-{purpose}-{node}"
        same_site = "None" if is_secure and settings.cors_origins else "Lax"
        path = f"{site.path}/{under}" if under else "/"
        self._attributes = f"Path={path}; HttpOnly; SameSite={same_site}{'; Secure' if is_secure else ''}"

    def value_in(self, header: str) -> str | None:
        """Its value in a Cookie header. If there are two, one was planted, and neither counts."""
        pairs = (pair.strip().partition("=") for pair in header.split(";"))
        values = {value for name, _, value in pairs if name == self.name}
        return values.pop() if len(values) == 1 else None

    def set(self, reply: Response, value: str, seconds: float | None = None) -> None:
        """Without `seconds` it lasts until the browser is closed."""
        lifetime = "" if seconds is None else f"; Max-Age={int(seconds)}"
        reply.headers.append("set-cookie", f"{self.name}={value}; {self._attributes}{lifetime}")

    def clear(self, reply: Response) -> None:
        self.set(reply, "", 0)


def login_cookie(settings: Settings) -> Cookie:
    return Cookie(settings, "login")


def review_cookie(settings: Settings, number: str) -> Cookie:
    return Cookie(settings, "review", under=f"review/{number}/")
