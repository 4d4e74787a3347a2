"""Parsing an arriving document: within limits of size and time, apart from the event loop, and few at a time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from d1_mn.capacity.processes import TooCostly, in_process
from d1_mn.capacity.threads import in_thread
from d1_mn.capacity.turns import per_worker
from d1_mn.datasets.errors import InvalidDocument
from d1_mn.node.changes import ReadContent
from d1_mn.protocol.errors import InsufficientResources, InvalidRequest
from d1_mn.protocol.types import SystemMetadata
from d1_mn.protocol.xml.syntax import XmlError, as_utf8

Parsed = TypeVar("Parsed")

# Up to this size, no document holds a thread for long.
SMALL_DOCUMENT = 2**16
LARGE_DOCUMENT = 8 * 2**20
# Of processor time: many times what any honest document takes.
_SECONDS, _SECONDS_PER_MIB = 30, 4

# A queue for each size, so that no document waits for a much larger one. Each that waits holds an upload's slot, so
# only a raised max_uploads_in_flight can fill the first two.
_small = per_worker("documents", 4, queue=256, patience=None)
_medium = per_worker("documents", 2, queue=256, patience=None)
_large = per_worker("large documents", 1, queue=16, patience=None)


class DocumentParser:
    """Runs a parser on documents, and refuses those over the size limit. Parser and result must be picklable."""

    def __init__(self, limit: int, setting: str) -> None:
        self._limit = limit
        self._setting = setting
        # Always the same thread, since each compiles its own schemas.
        self._thread = ThreadPoolExecutor(1, "documents")

    async def parse(self, sysmeta: SystemMetadata, read: ReadContent, parse: Callable[[bytes], Parsed]) -> Parsed:
        pid = sysmeta.identifier
        if sysmeta.size > self._limit:
            raise InsufficientResources(
                f"{pid} has {sysmeta.size} bytes, too many to validate: {self._setting} is {self._limit}",
                identifier=pid,
            )
        try:
            return await self._in_turn(sysmeta.size, read, parse)
        except InvalidDocument as error:
            raise InvalidRequest(f"{pid} is {error}", identifier=pid) from None
        except TooCostly as error:
            raise InsufficientResources(f"{pid} cannot be read: {error}", identifier=pid) from None

    async def _in_turn(self, size: int, read: ReadContent, parse: Callable[[bytes], Parsed]) -> Parsed:
        if size <= SMALL_DOCUMENT and not _may_expand(content := await read()):
            async with _small():
                return await in_thread(self._thread, parse, content)
        async with _large() if size > LARGE_DOCUMENT else _medium():
            return await in_process(parse, await read(), _SECONDS + _SECONDS_PER_MIB * size / 2**20)


def _may_expand(content: bytes) -> bool:
    """Whether a document declares entities, by which a small one can stand for a megabyte."""
    with suppress(XmlError):
        content = as_utf8(content)
    return b"<!ENTITY" in content
