"""Parsing an arriving document: within a size limit, off the event loop, and few at a time."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from d1_mn.datasets.errors import InvalidDocument
from d1_mn.node.changes import ReadContent
from d1_mn.protocol.errors import InsufficientResources, InvalidRequest
from d1_mn.protocol.types import SystemMetadata

Parsed = TypeVar("Parsed")

_LARGE = 2**20


class DocumentParser:
    """Runs a parser on documents in a thread, and refuses those over the size limit.

    Large documents go one at a time, which bounds memory. Small ones have their own thread, so never wait for them.
    """

    def __init__(self, limit: int, setting: str) -> None:
        self._limit = limit
        self._setting = setting
        self._lanes = [(asyncio.Semaphore(slots), ThreadPoolExecutor(1, "documents")) for slots in (16, 1)]

    async def parse(self, sysmeta: SystemMetadata, read: ReadContent, parse: Callable[[bytes], Parsed]) -> Parsed:
        pid = sysmeta.identifier
        if sysmeta.size > self._limit:
            raise InsufficientResources(
                f"{pid} has {sysmeta.size} bytes, too many to validate: {self._setting} is {self._limit}",
                identifier=pid,
            )
        slots, thread = self._lanes[sysmeta.size > _LARGE]
        async with slots:
            try:
                return await asyncio.get_running_loop().run_in_executor(thread, parse, await read())
            except InvalidDocument as error:
                raise InvalidRequest(f"{pid} is {error}", identifier=pid) from None
