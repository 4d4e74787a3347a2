"""The bytes of proxy objects, read from their servers as a blob is from its store. The key is the address."""

from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, aclosing
from functools import cached_property

from d1_mn.capacity.turns import Turns
from d1_mn.client.failures import Unreachable, host_of
from d1_mn.client.proxy_servers import FileGone, ProxyServers
from d1_mn.settings import Settings
from d1_mn.store.blobs import CHUNK_SIZE, BlobDamaged, joined


class OtherSize(BlobDamaged):
    """The true size is left unsaid: a writer must learn nothing of a file that only the node may fetch."""

    def __init__(self, address: str, size: int) -> None:
        super().__init__(f"its file at {host_of(address)} does not hold {size} bytes")


class Proxied:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._opened = AsyncExitStack()
        # So that a silent server cannot tie up every request that a worker admits.
        half = max(settings.max_requests_in_flight // 2, 1)
        self._turns = Turns("reads of proxy objects", half, queue=max(half // 8, 16), patience=settings.peer_timeout)

    @cached_property
    def _servers(self) -> ProxyServers:
        servers = ProxyServers(self._settings)
        self._opened.push_async_exit(servers.http)
        return servers

    async def aclose(self) -> None:
        await self._opened.aclose()

    async def read(self, key: str, size: int) -> bytes:
        return await joined(self.stream(key, size))

    async def stream(self, key: str, size: int, start: int = 0, end: int | None = None) -> AsyncGenerator[bytes, None]:
        """Yield bytes `start` up to `end`. The last of them wait until the file has proved to have no more."""
        pieces: list[bytes] = []
        unsent, gathered = (size if end is None else end) - start, 0
        async with self._turns, aclosing(self._resumed(key, size, start, start + unsent)) as arriving:
            async for piece in arriving:
                pieces.append(piece)
                if CHUNK_SIZE <= (gathered := gathered + len(piece)) < unsent:
                    yield b"".join(pieces)
                    pieces, unsent, gathered = [], unsent - gathered, 0
        if pieces:
            yield b"".join(pieces)

    async def _resumed(self, address: str, size: int, start: int, end: int) -> AsyncGenerator[bytes, None]:
        """Ask again for as long as each try gains something, as a server drops a reader who pauses."""
        while True:
            began = start
            try:
                async with aclosing(self._once(address, size, start, end)) as pieces:
                    async for piece in pieces:
                        start += len(piece)
                        yield piece
            except FileGone as answer:
                raise BlobDamaged(f"its file is missing: {answer}") from None
            except Unreachable:
                if start in (began, end):
                    raise
            if start == end:
                return
            if start == began:
                raise OtherSize(address, size)

    async def _once(self, address: str, size: int, start: int, end: int) -> AsyncGenerator[bytes, None]:
        async with self._servers.get(address, None if end - start == size else range(start, end)) as served:
            if served.size not in (None, size):
                raise OtherSize(address, size)
            position = served.offset
            async for chunk in served.chunks:
                piece = chunk[max(start - position, 0) : max(end - position, 0)]
                if (position := position + len(chunk)) > size:
                    raise OtherSize(address, size)
                if piece:
                    yield piece
                # The server has ignored the range, and the rest is of no use.
                if position > end:
                    return
