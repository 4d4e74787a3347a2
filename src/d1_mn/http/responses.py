"""Replies. Their headers are built as bytes, and the gateway gives the names their case."""

import asyncio
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing, nullcontext

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from d1_mn.capacity.turns import per_worker
from d1_mn.http.departures import watch_of
from d1_mn.http.headers import header_value
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.protocol.xml.replies import write_error

Headers = list[tuple[bytes, bytes]]

RETRY_AFTER_SECONDS = 2
XML = (b"content-type", b"text/xml; charset=utf-8")
_PIECE = 2**20
# A reply stays in memory until its caller has read it, so those over this size take turns.
_LARGE_REPLY = 8 * 2**20
_large_replies = per_worker("large replies", 4, queue=2, patience=30)


class Reply(Response):
    def __init__(self, body: bytes, headers: Headers, status: int = 200) -> None:
        self.body = body
        self.raw_headers = headers
        self.status_code = status
        self.background = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers}
        body = self.body
        if len(body) <= _PIECE:
            await send(start)
            await send({"type": "http.response.body", "body": body})
            return
        async with _large_replies() if len(body) > _LARGE_REPLY else nullcontext():
            await send(start)
            # In pieces, since the server copies and encrypts what it is given in one step.
            for end in range(_PIECE, len(body) + _PIECE, _PIECE):
                await asyncio.sleep(0)
                await send(
                    {"type": "http.response.body", "body": body[end - _PIECE : end], "more_body": end < len(body)}
                )


class XmlResponse(Reply):
    def __init__(self, body: bytes, headers: Iterable[tuple[bytes, bytes]] = (), status: int = 200) -> None:
        super().__init__(body, [XML, (b"content-length", b"%d" % len(body)), *headers], status)


class TrueResponse(Reply):
    """A 200 reply with the body `true`, for methods that only report success."""

    def __init__(self) -> None:
        super().__init__(b"true", [(b"content-type", b"text/plain"), (b"content-length", b"4")])


class ErrorResponse(XmlResponse):
    """A DataONE error as an XML body, repeated in headers for HEAD requests and the R client."""

    def __init__(self, error: DataOneError, headers: Iterable[tuple[bytes, bytes]] = ()) -> None:
        fields = {
            b"name": error.name,
            b"errorcode": str(error.status),
            b"detailcode": error.detail_code or "0",
            b"description": error.description,
            b"traceinformation": "",
            b"pid": error.identifier or "",
            b"identifier": error.identifier or "",
            b"nodeid": error.node_id or "",
        }
        described = [(b"dataone-exception-" + name, header_value(value)) for name, value in fields.items()]
        if isinstance(error, Unavailable):
            described.append((b"retry-after", b"%d" % RETRY_AFTER_SECONDS))
        super().__init__(write_error(error), [*described, (b"cache-control", b"no-store"), *headers], error.status)


class StreamedResponse(Reply):
    """A reply that streams chunks until they end or the client disconnects.

    The first chunk is fetched before the status is sent, so that an early failure is still a proper error reply.
    """

    def __init__(self, chunks: AsyncGenerator[bytes, None], headers: Headers, status: int = 200) -> None:
        super().__init__(b"", headers, status)
        self._chunks = chunks

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        watch = watch_of(scope)
        watch.listen()
        unsent = int(dict(self.raw_headers).get(b"content-length", -1))
        async with aclosing(self._chunks) as chunks:
            chunk = await anext(chunks, None)
            await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
            while chunk is not None:
                await send({"type": "http.response.body", "body": chunk, "more_body": True})
                if not (unsent := unsent - len(chunk)):
                    # A caller that leaves now has had it all.
                    watch.end()
                chunk = await anext(chunks, None)
        await send({"type": "http.response.body"})
