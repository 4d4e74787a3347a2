"""Going on with an upload. The latest request always wins, since an earlier one may only seem to be alive."""

import asyncio
import secrets
from collections.abc import AsyncIterator

from d1_mn.auth.caller import Caller
from d1_mn.node.permissions import require_submitter
from d1_mn.node.services import Node
from d1_mn.protocol.errors import InsufficientResources
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.held import HeldUpload
from d1_mn.store.blobs.resumable import Turn, WrongOffset, superseded
from d1_mn.store.blobs.resumable.receiving import Receiving
from d1_mn.store.catalog import Transaction
from d1_mn.uploads.service import Uploads
from d1_mn.uploads.tus import BodyChecksum

# A request that was just cut gets this long to record what had arrived.
_GRACE_PAUSES = (0.02, 0.03, 0.05, 0.1, 0.1, 0.2)


def _too_long(upload: HeldUpload) -> InsufficientResources:
    return InsufficientResources(f"the bytes go beyond the upload's Upload-Length, {upload.size}")


async def _within(upload: HeldUpload, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    room = upload.size - upload.received
    async for chunk in chunks:
        if (room := room - len(chunk)) < 0:
            raise _too_long(upload)
        yield chunk


class Resuming:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._uploads = Uploads(node)

    async def settled(self, address: str, caller: Caller) -> HeldUpload:
        """The upload, after ending any request that is adding to it, so that its offset stays as it is."""
        upload = await self._uploads.find(address, caller)
        for pause in _GRACE_PAUSES:
            if not upload.row.sender or upload.is_finished:
                return upload
            await asyncio.sleep(pause)
            upload = await self._uploads.find(address, caller)
        await self._node.catalog.write(lambda transaction: transaction.uploads.set_sender(upload.key, None))
        return await self._uploads.find(address, caller)

    async def append(
        self,
        address: str,
        caller: Caller,
        chunks: AsyncIterator[bytes],
        *,
        offset: int,
        length: int | None,
        checksum: BodyChecksum | None,
    ) -> HeldUpload:
        """Add bytes at `offset`, and return the upload as it is once they are durable."""
        require_submitter(self._node.settings, caller)
        upload = await self._uploads.find(address, caller)
        _require_offset(upload.received, offset)
        if length is not None and offset + length > upload.size:
            raise _too_long(upload)
        chunks = _within(upload, chunks)
        if upload.is_finished:
            await anext(chunks, None)
            return upload
        async with self._node.publishing.upload_slots:
            turn = await self._take_turn(upload)
            receiving = Receiving(
                self._node.store.blobs,
                turn,
                algorithm=upload.algorithm,
                lifetime=self._uploads.lifetime,
                all_or_nothing=bool(checksum),
            )
            try:
                await receiving.take(checksum.checked(chunks) if checksum else chunks)
            except BlobDamaged:
                # To a request that has been displaced, what its successor has tidied away looks lost.
                await turn.require()
                async with upload.dropped_if_lost():
                    raise
            finally:
                await receiving.give_up_turn()
        upload = self._uploads.held(receiving.row)
        if upload.is_finished:
            await upload.assemble()
        return upload

    async def _take_turn(self, upload: HeldUpload) -> Turn:
        sender = secrets.token_hex(8)

        async def take(transaction: Transaction) -> Turn:
            if not (rows := await transaction.uploads.find([upload.id])) or rows[0].blob != upload.key:
                raise superseded()
            _require_offset(rows[0].received, upload.received)
            await transaction.uploads.set_sender(upload.key, sender)
            await transaction.uploads.extend([upload.id], transaction.clock.now + self._uploads.lifetime)
            return Turn(self._node.catalog, rows[0]._replace(sender=sender), sender)

        return await self._node.catalog.write(take)


def _require_offset(received: int, offset: int) -> None:
    if offset != received:
        raise WrongOffset(f"Upload-Offset is {offset}, but the upload has {received} bytes; go on from there")
