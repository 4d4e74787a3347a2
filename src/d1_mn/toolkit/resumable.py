"""Sending one large file so that no cut, of the line or of either program, costs more than moments."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path

import aiofiles

from d1_mn.client.http import Content
from d1_mn.client.member_node import Uploaded
from d1_mn.client.tus import TusClient
from d1_mn.datasets.errors import DatasetError
from d1_mn.protocol.errors import (
    DataOneError,
    InsufficientResources,
    InvalidSystemMetadata,
    InvalidToken,
    NotFound,
    NotImplementedByNode,
    Unavailable,
)
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.work import Advance

RESUMABLE_FROM = 16 * 2**20
_CHUNK = 2**20
# httpx hears of a refusal only once it has sent the whole request, so this bounds what can be sent in vain.
_LARGEST_REQUEST = 4 * 2**30
# Between tries that gain nothing: a minute in all, which outlasts a restart of the node.
_PAUSES = (0.1, 0.5, 1, 2, 4, 8, 15, 30)


def offers_uploads(remote: Remote) -> bool:
    return dict(remote.document.properties).get("d1_mn_uploads") == "tus/1.0.0"


class LargeFile:
    """A file that goes to a node that `offers_uploads`. `advance` hears of each byte once, however often it is sent."""

    def __init__(self, remote: Remote, location: Path, advance: Advance) -> None:
        self._remote = remote
        self._tus = TusClient(remote.node.http, remote.node.url("uploads"))
        self._location = location
        self._advance = advance
        self._shown = 0

    async def publish(self, sysmeta: SystemMetadata) -> None:
        """Send the file and create it, or update what it obsoletes."""
        node = self._remote.node
        if sysmeta.obsoletes:
            await self._remote.require_write(sysmeta.obsoletes)
        content: Uploaded | Content
        try:
            content = Uploaded(await self.send(sysmeta))
        except (NotImplementedByNode, InsufficientResources) as refusal:
            if isinstance(refusal, InsufficientResources) and "unpublished uploads" not in refusal.description:
                raise
            self._remote.work.note(f"sending {self._location} in one go, which cannot be resumed: {refusal}")
            content = Content(sysmeta.size, self._chunks(sysmeta.size, 0, sysmeta.size))
        try:
            await (
                node.update(sysmeta.obsoletes, sysmeta, content) if sysmeta.obsoletes else node.create(sysmeta, content)
            )
        except InvalidSystemMetadata as refusal:
            # Otherwise every later run would find these same wrong bytes.
            if isinstance(content, Uploaded) and refusal.description.startswith("checksum mismatch"):
                with suppress(DataOneError):
                    await self._tus.discard(content.address)
            raise

    async def send(self, sysmeta: SystemMetadata) -> str:
        """Send what the node does not have yet, and return the address of the finished upload.

        The upload is found by the object's identifier and checksum, so a later run needs no journal to go on with it.
        """
        size, key = sysmeta.size, hashlib.sha256(f"{sysmeta.checksum} {sysmeta.identifier}".encode()).hexdigest()
        pauses, furthest = iter(_PAUSES), 0
        while True:
            try:
                address = await self._tus.begin(size, sysmeta.checksum.algorithm, key)
                if (offset := await self._tus.offset(address)) > furthest:
                    pauses, furthest = iter(_PAUSES), offset
                    self._remote.work.note(f"{self._location}: the node has {offset:,} of {size:,} bytes; going on")
                while offset < size:
                    end = min(offset + _LARGEST_REQUEST, size)
                    await self._tus.append(address, offset, Content(end - offset, self._chunks(size, offset, end)))
                    offset = end
                self._show(size)
                return address
            except InvalidToken as refusal:
                raise InvalidToken(f"{refusal}; with a new token, the same command goes on where it stopped") from None
            except (Unavailable, NotFound):
                if not (pause := next(pauses, None)):
                    raise
                await asyncio.sleep(pause)

    async def _chunks(self, size: int, start: int, end: int) -> AsyncIterator[bytes]:
        async with aiofiles.open(self._location, "rb") as file:
            await file.seek(start)
            while start < end:
                chunk = await file.read(min(_CHUNK, end - start))
                start += len(chunk)
                if not chunk or (start == size and await file.read(1)):
                    raise DatasetError(f"{self._location} changed while it was being uploaded; run the command again")
                yield chunk
                self._show(start)

    def _show(self, position: int) -> None:
        self._advance(position - self._shown)
        self._shown = position


async def send_resumably(remote: Remote, location: Path, sysmeta: SystemMetadata, advance: Advance) -> str:
    return await LargeFile(remote, location, advance).send(sysmeta)
