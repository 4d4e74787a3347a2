"""Two habits of the production CN that a client should meet in rehearsal."""

import logging
import re

from multipart import parse_options_header
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from d1_mn.http.forms import MAX_FORM_BYTES
from d1_mn.protocol.errors import InvalidToken

# The calls with a free-text field that production hands on to Metacat.
_READ_BY_METACAT = re.compile(r"/cn/v[12]/(owner/.*|meta/?)")

logger = logging.getLogger(__name__)


class Habits:
    """Reads some fields that name no charset as Latin-1, and logs the arrival of a bad token."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(raw=scope.get("headers", []))
        boundary = parse_options_header(headers.get("content-type", ""))[1].get("boundary")
        if boundary and _READ_BY_METACAT.fullmatch(scope["path"]):
            receive = _as_latin1(receive, f"--{boundary}".encode("latin-1"))
        try:
            await self._app(scope, receive, send)
        except InvalidToken as refusal:
            if "authorization" in headers:
                logger.warning("a bad token came, and production logs any that it cannot verify in full: %s", refusal)
            raise


def _as_latin1(receive: Receive, delimiter: bytes) -> Receive:
    def misread(part: bytes) -> bytes:
        head, gap, content = part.partition(b"\r\n\r\n")
        return part if re.search(rb"(?i)filename=|charset=", head) else head + gap + content.decode("latin-1").encode()

    async def receive_whole() -> Message:
        body = bytearray()
        while (message := await receive())["type"] == "http.request":
            body += message.get("body", b"")
            if not message.get("more_body") or len(body) > MAX_FORM_BYTES:
                return {**message, "body": delimiter.join(map(misread, bytes(body).split(delimiter)))}
        return message

    return receive_whole
