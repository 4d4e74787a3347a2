"""Replies that go out as gzip to clients that ask for it. An object's bytes are never one of these."""

import gzip
import re
from collections.abc import Callable
from functools import partial

from starlette.types import Receive, Scope, Send

from d1_mn.capacity.threads import compute
from d1_mn.http.origins import RequestHeaders
from d1_mn.http.parameters import DEFAULT_PAGE_SIZE
from d1_mn.http.responses import XML, Headers, Reply
from d1_mn.protocol.types import Entry, Slice

_SMALLEST = 1024
_ON_THE_LOOP = 32 * 1024
_CODING = re.compile(rb"(?:^|,)\s*(gzip|\*)\s*(?:;\s*q=([01](?:\.\d*)?)\s*)?(?=,|$)")
# Higher levels take twice as long, and save a tenth.
_compress = partial(gzip.compress, compresslevel=1, mtime=0)


def _asks_for_gzip(request: RequestHeaders) -> bool:
    weights = dict(_CODING.findall(request.get(b"accept-encoding", b"").lower()))
    return float(weights.get(b"gzip", weights.get(b"*", b"0")) or 1) > 0


def _may_be_probed(scope: Scope, request: RequestHeaders) -> bool:
    """Whether another site may have made a visitor's browser ask, with credentials that it sends unbidden.

    By varying the words that a reply repeats, such a site could tell its private text from its compressed size.
    """
    if (site := request.get(b"sec-fetch-site")) in (b"same-origin", b"none"):
        return False
    credentials = scope["credentials"]
    return b"cookie" in request or bool(site and (credentials.certificate or credentials.proxied_subject))


class Compressible(Reply):
    """`headers` has all but the length."""

    def __init__(self, body: bytes, headers: Headers, status: int = 200) -> None:
        super().__init__(body, [*headers, (b"content-length", b"%d" % len(body))], status)

    def _suits(self, scope: Scope) -> bool:
        return len(self.body) >= _SMALLEST

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._suits(scope):
            self.headers.add_vary_header("Accept-Encoding")
            if _asks_for_gzip(request := dict(scope["headers"])) and not _may_be_probed(scope, request):
                is_short = len(self.body) <= _ON_THE_LOOP
                self.body = _compress(self.body) if is_short else await compute(_compress, self.body)
                self.headers.update({"content-encoding": "gzip", "content-length": str(len(self.body))})
        await super().__call__(scope, receive, send)


class Page(Compressible):
    """A token or a link's secret is shown only in the answer to a form, so that is sent as it is."""

    def _suits(self, scope: Scope) -> bool:
        return scope["method"] in ("GET", "HEAD") and super()._suits(scope)


async def page_reply(page: Slice[Entry], write: Callable[[Slice[Entry]], bytes]) -> Compressible:
    """Reply with a page of a listing or the log. One over the default size is written off the event loop."""
    return Compressible(write(page) if len(page.entries) <= DEFAULT_PAGE_SIZE else await compute(write, page), [XML])
