"""Sending one large file so that no cut, of the line or of either program, costs more than moments."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from pathlib import Path

from d1_mn.client.http import Content
from d1_mn.client.member_node import Uploaded
from d1_mn.client.tus import TusClient
from d1_mn.datasets.errors import DatasetError
from d1_mn.protocol.errors import (
    DataOneError,
    IdentifierNotUnique,
    InsufficientResources,
    InvalidSystemMetadata,
    InvalidToken,
    NotFound,
    NotImplementedByNode,
    Unavailable,
)
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.local_files import read_chunks
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.work import Advance

RESUMABLE_FROM = 16 * 2**20
# httpx hears of a refusal only once it has sent the whole request, so this bounds what can be sent in vain.
_LARGEST_REQUEST = 4 * 2**30
# Between tries that gain nothing: a minute in all, which outlasts a restart of the node.
_PAUSES = (0.1, 0.5, 1, 2, 4, 8, 15, 30)


def offers_uploads(remote: Remote) -> bool:
    return dict(remote.document.properties).get("d1_mn_uploads") == "tus/1.0.0"


def _with_advice(refusal: InvalidToken) -> InvalidToken:
    return InvalidToken(f"{refusal}; with a new token, the same command goes on where it stopped")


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
        # The node checks the caller and the identifiers before it looks for the upload.
        with suppress(NotFound):
            await self._submit(sysmeta, Uploaded("none"))
        try:
            address = await self.send(sysmeta)
        except (NotImplementedByNode, InsufficientResources) as refusal:
            if isinstance(refusal, InsufficientResources) and "unpublished uploads" not in refusal.description:
                raise
            self._remote.work.note(f"sending {self._location} in one go, which cannot be resumed: {refusal}")
            await self._submit(sysmeta, Content(sysmeta.size, self._chunks(sysmeta.size, 0, sysmeta.size)))
            return
        try:
            await self._submit(sysmeta, Uploaded(address))
        except InvalidToken as refusal:
            raise _with_advice(refusal) from None
        except (IdentifierNotUnique, InvalidSystemMetadata) as refusal:
            # No later run would look for the first, and every one would find the second's wrong bytes.
            if isinstance(refusal, IdentifierNotUnique) or refusal.description.startswith("checksum mismatch"):
                with suppress(DataOneError):
                    await self._tus.discard(address)
            raise

    async def _submit(self, sysmeta: SystemMetadata, content: Uploaded | Content) -> None:
        node = self._remote.node
        await (node.update(sysmeta.obsoletes, sysmeta, content) if sysmeta.obsoletes else node.create(sysmeta, content))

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
                raise _with_advice(refusal) from None
            except (Unavailable, NotFound):
                if not (pause := next(pauses, None)):
                    raise
                await asyncio.sleep(pause)

    async def _chunks(self, size: int, start: int, end: int) -> AsyncIterator[bytes]:
        async with aclosing(read_chunks(self._location, start)) as chunks:
            while start < end:
                chunk = await anext(chunks, b"")
                if not chunk or (start + len(chunk) >= size and self._location.stat().st_size != size):
                    raise DatasetError(f"{self._location} changed while it was being uploaded; run the command again")
                yield (chunk := chunk[: end - start])
                start += len(chunk)
                self._show(start)

    def _show(self, position: int) -> None:
        self._advance(position - self._shown)
        self._shown = position


async def send_resumably(remote: Remote, location: Path, sysmeta: SystemMetadata, advance: Advance) -> str:
    return await LargeFile(remote, location, advance).send(sysmeta)
