"""Cross-origin requests.

A browser attaches its client certificate to a request whichever site made it, and a multipart POST needs no
preflight. So CORS headers alone cannot protect the certificate: it is ignored unless the request came from this
site, from one in `cors_origins`, or from the visitor following a link. A bearer token is never attached by the
browser, so any site may use one.

A cookie is held to the same rule, and to one more: a change must show where it came from, as every browser's does.
Browsers alone set `Origin` and `Sec-Fetch-*`, and these tell apart what SameSite cannot, such as two ports of a host.
"""

from collections.abc import Iterable, Mapping

from d1_mn.http.responses import Headers

RequestHeaders = Mapping[bytes, bytes]

_EXPOSED = (
    b"Accept-Ranges, Content-Disposition, Content-Length, Content-Range, Date, ETag, Retry-After, X-Request-Id, "
    b"DataONE-Checksum, DataONE-FormatId, DataONE-ObjectFormat, DataONE-ObsoletedBy, DataONE-Obsoletes, "
    b"DataONE-Proxy, DataONE-SerialVersion, DataONE-SeriesId, DataONE-Exception-Name, DataONE-Exception-ErrorCode, "
    b"DataONE-Exception-DetailCode, DataONE-Exception-Description, DataONE-Exception-Identifier, "
    b"Link, Location, Tus-Checksum-Algorithm, Tus-Extension, Tus-Max-Size, Tus-Resumable, Tus-Version, Upload-Expires, "
    b"Upload-Length, Upload-Metadata, Upload-Offset"
)


def origin_of(address: str) -> str:
    """The site of an address, as a browser writes it."""
    origin = "/".join(address.lower().split("/")[:3])
    return origin.removesuffix(":443" if origin.startswith("https:") else ":80")


class OriginPolicy:
    def __init__(self, own_site: str, trusted_sites: Iterable[str]) -> None:
        self._trusted = {origin_of(site).encode() for site in (own_site, *trusted_sites)}

    def may_use_certificate(self, method: str, headers: RequestHeaders) -> bool:
        if (origin := headers.get(b"origin")) is not None:
            return origin in self._trusted
        if headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            return method == "GET" and headers.get(b"sec-fetch-dest") == b"document"
        return True

    def may_use_cookie(self, method: str, headers: RequestHeaders) -> bool:
        origin, site = headers.get(b"origin"), headers.get(b"sec-fetch-site")
        if origin is None:
            is_read = method in ("GET", "HEAD")
            return site == b"same-origin" or (is_read and self.may_use_certificate(method, headers))
        if origin in self._trusted or origin == b"null":
            return origin in self._trusted
        # The node may have been reached by another name than its own. Over plain HTTP there is no Sec-Fetch-Site.
        return site == b"same-origin" if site else origin.partition(b"://")[2] == headers.get(b"host")

    def response_headers(self, headers: RequestHeaders) -> Headers:
        origin = headers.get(b"origin")
        if origin is None:
            # Without Vary, a browser would answer a script's request from the copy that it cached for a link.
            return [(b"vary", b"Origin")]
        # MetacatUI sets withCredentials whenever it sends a token, and the browser then demands this reply.
        announced = headers.get(b"access-control-request-headers", b"").lower()
        with_token = b"authorization" in headers or b"authorization" in announced
        if origin in self._trusted or (with_token and origin != b"null"):
            allowed = [(b"access-control-allow-origin", origin), (b"access-control-allow-credentials", b"true")]
        else:
            allowed = [(b"access-control-allow-origin", b"*")]
        return [*allowed, (b"access-control-expose-headers", _EXPOSED), (b"vary", b"Origin")]


def preflight_headers(headers: RequestHeaders) -> Headers:
    methods = b"GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS"
    return [
        (b"allow", methods),
        (b"access-control-allow-methods", methods),
        (b"access-control-allow-headers", headers.get(b"access-control-request-headers") or b"Authorization"),
        (b"access-control-max-age", b"600"),
        (b"content-length", b"0"),
    ]
