"""Request bodies. Multipart is parsed as it streams in, so an object goes to storage once and is never spooled."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

from multipart import MultipartError, MultipartSegment, PushMultipartParser, parse_options_header
from starlette.requests import Request

from d1_mn.capacity.threads import compute, parsed
from d1_mn.http.parameters import Parameters, parse_query
from d1_mn.protocol.errors import DataOneError, InvalidRequest, excerpt
from d1_mn.protocol.xml.schema import SchemaViolation, parse_document
from d1_mn.protocol.xml.syntax import XmlError, clean_text, text_of

Parsed = TypeVar("Parsed")

MAX_PARTS = 64
MAX_FORM_BYTES = 2 * 2**20
_OBJECT_PART = "object"


class ByteSink(Protocol):
    async def write(self, chunk: bytes) -> None: ...


class Form(Parameters):
    """The parts of a request body. Files and fields are treated alike, since clients differ on which is which."""

    noun = "part"

    def __init__(self, parts: list[tuple[str, bytes]] | None = None) -> None:
        self.parts = parts or []

    @property
    def pairs(self) -> list[tuple[str, str]]:  # type: ignore[override]
        return [(name, _text(name, content)) for name, content in self.parts]

    def get(self, *names: str) -> str | None:
        wanted = Parameters([(name, _text(name, content)) for name, content in self.parts if name in names])
        wanted.noun = self.noun
        return wanted.get(*names)

    def has(self, name: str) -> bool:
        return any(key == name for key, _ in self.parts)

    def content(self, name: str) -> bytes:
        contents = [content for key, content in self.parts if key == name]
        if len(contents) != 1:
            raise InvalidRequest(f"the part {name} is {'given more than once' if contents else 'missing'}")
        return contents[0]

    async def document(
        self, name: str, read: Callable[[bytes], Parsed], error: type[DataOneError] = InvalidRequest
    ) -> Parsed:
        try:
            return await parsed(read, self.content(name))
        except SchemaViolation as violation:
            raise error(f"{name} does not follow the schema: {await compute(violation.explain)}") from None
        except XmlError as fault:
            raise error(f"{name}: {fault}") from None

    async def subject(self, name: str) -> str:
        subject = self.text(name).strip()
        if subject.startswith("<") and subject.endswith("subject>"):
            # dataone.libclient sends some subjects as XML.
            subject = await self.document(name, lambda data: text_of(parse_document(data, "subject")))
        if not subject or clean_text(subject) != subject:
            raise InvalidRequest(f"{name} {excerpt(subject)} is blank or has an unprintable character")
        return subject


def _text(name: str, content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        raise InvalidRequest(f"the part {name} is not UTF-8 text") from None


class _Parser(PushMultipartParser):  # type: ignore[misc]
    def _create_segment(self, headerlist: list[tuple[str, str]]) -> MultipartSegment:
        # The library's hook for other kinds of multipart: parts of multipart/mixed need not say "form-data".
        return MultipartSegment(headerlist)


async def body_chunks(request: Request, idle_timeout: float) -> AsyncIterator[bytes]:
    more = True
    while more:
        try:
            async with asyncio.timeout(idle_timeout):
                message = await request.receive()
        except TimeoutError:
            raise InvalidRequest(f"the upload stalled for {idle_timeout:g} seconds (idle_timeout)") from None
        if message["type"] == "http.disconnect":
            raise InvalidRequest("the client went away before the end of its request")
        more = message.get("more_body", False)
        if chunk := message.get("body"):
            yield chunk


async def whole_body(request: Request, idle_timeout: float, limit: int = MAX_FORM_BYTES) -> bytes:
    body = bytearray()
    async for chunk in body_chunks(request, idle_timeout):
        body += chunk
        if len(body) > limit:
            raise InvalidRequest(f"the body must not exceed the limit of {limit} bytes")
    return bytes(body)


def _too_large() -> InvalidRequest:
    return InvalidRequest(f"the parts other than {_OBJECT_PART} exceed the limit of {MAX_FORM_BYTES} bytes")


async def read_form(
    request: Request, idle_timeout: float, open_object: Callable[[Form], Awaitable[ByteSink]] | None = None
) -> Form:
    """Read a multipart or URL-encoded body into a Form.

    If given, `open_object` is called with the parts so far when the `object` part begins, and returns the sink that its
    bytes are streamed to.
    """
    media_type, _ = parse_options_header(request.headers.get("content-type", ""))
    if media_type == "application/x-www-form-urlencoded" and not open_object:
        return Form([(name, value.encode()) for name, value in parse_query(await whole_body(request, idle_timeout))])
    with _multipart_parser(request, MAX_PARTS) as parser:
        return await _read_parts(parser, body_chunks(request, idle_timeout), open_object)


@contextmanager
def _multipart_parser(request: Request, most: int) -> Iterator[PushMultipartParser]:
    media_type, options = parse_options_header(request.headers.get("content-type", ""))
    if not media_type.startswith("multipart/") or not options.get("boundary"):
        raise InvalidRequest("the body must be multipart/form-data, with a boundary in its Content-Type")
    try:
        # Read as Latin-1, no file name can be an error; the names that matter are ASCII.
        yield _Parser(options["boundary"], max_segment_count=most, max_header_size=16384, header_charset="latin1")
    except MultipartError as error:
        raise InvalidRequest(f"the multipart body is malformed, cut short or over {most} parts: {error}") from None


async def _read_parts(
    parser: PushMultipartParser,
    chunks: AsyncIterator[bytes],
    open_object: Callable[[Form], Awaitable[ByteSink]] | None,
) -> Form:
    form = Form()
    name, content = "", bytearray()
    sink: ByteSink | None = None
    outside_object = 0
    async for chunk in chunks:
        outside_object += len(chunk)
        for event in parser.parse(chunk):
            if isinstance(event, MultipartSegment):
                name = event.name or ""
                if name == _OBJECT_PART and open_object:
                    if form.has(name):
                        raise InvalidRequest(f"the part {name} is given more than once")
                    sink = await open_object(form)
            elif event is None:
                form.parts.append((name, bytes(content)))
                content, sink = bytearray(), None
            elif sink:
                outside_object -= len(event)
                await sink.write(bytes(event))
            else:
                content += event
        if outside_object > MAX_FORM_BYTES:
            raise _too_large()
    parser.close()
    return form


async def streamed_parts(request: Request, idle_timeout: float, most: int) -> AsyncGenerator[str | bytes | None, None]:
    """Yield, for each part of a multipart body, its name, then its bytes in pieces, then None."""
    with _multipart_parser(request, most) as parser:
        async for chunk in body_chunks(request, idle_timeout):
            for event in parser.parse(chunk):
                if isinstance(event, MultipartSegment):
                    yield event.name or ""
                else:
                    yield None if event is None else bytes(event)
        parser.close()
