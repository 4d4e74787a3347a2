"""Turns many small objects into finished uploads, in groups that share their flushes and a commit."""

from contextlib import AsyncExitStack
from typing import Self

from d1_mn.auth.caller import Caller
from d1_mn.node.services import Node
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.store.blobs.upload import Upload
from d1_mn.uploads.service import Uploads

# Each object of a group has an open file, and up to a few megabytes in memory.
_GROUP_OBJECTS = 125
_GROUP_BYTES = 4 * 2**20


class Staging:
    """For each object `begin`, `write` and `end`; then `finish`. `algorithm` is the checksum that will be asked for."""

    def __init__(self, node: Node, caller: Caller, algorithm: str = "SHA-1") -> None:
        self._node = node
        self._caller = caller
        self._algorithm = algorithm_label(algorithm)
        self._open = AsyncExitStack()
        self._group: list[Upload] = []
        self._group_bytes = 0
        self._keys: list[str | None] = []
        self._ids: list[str] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._open.aclose()

    async def begin(self, key: str | None = None, expected_size: int | None = None) -> None:
        """Start the next object. It replaces any upload that the caller has made under the same `key`."""
        if key is not None and key in self._keys:
            raise InvalidRequest(f"two parts are named {excerpt(key)}")
        limit = self._node.settings.max_object_size
        receiving = self._node.holdings.upload(self._algorithm, expected_size=expected_size, max_size=limit)
        self._group.append(await self._open.enter_async_context(receiving))
        self._keys.append(key)

    async def write(self, chunk: bytes) -> None:
        self._group_bytes += len(chunk)
        await self._group[-1].write(chunk)

    async def end(self) -> None:
        await self._group[-1].finish()
        if len(self._group) >= _GROUP_OBJECTS or self._group_bytes >= _GROUP_BYTES:
            await self._hold()

    async def add(self, content: bytes) -> None:
        await self.begin(expected_size=len(content))
        await self.write(content)
        await self.end()

    async def finish(self) -> list[str]:
        """The ids of the uploads, in their order. All are durable."""
        if self._group:
            await self._hold()
        return self._ids

    async def _hold(self) -> None:
        keys = self._keys[len(self._ids) :]
        self._ids += [held.id for held in await Uploads(self._node).hold(self._caller, self._group, keys)]
        self._group, self._group_bytes = [], 0
        await self._open.aclose()
