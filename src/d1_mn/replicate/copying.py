"""Getting a verified copy of an object from whichever holder has one."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.failures import error_pages_are_outages
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.transfer import Opener, WrongContent, fetch
from d1_mn.federation.coordinator import RemoteCoordinator
from d1_mn.jobs.runner import GiveUp
from d1_mn.node.services import Node
from d1_mn.protocol.errors import (
    DataOneError,
    InvalidSystemMetadata,
    NotAuthorized,
    NotFound,
    Unavailable,
)
from d1_mn.protocol.types import NodeDocument, ReplicationStatus, SystemMetadata
from d1_mn.store.blobs.upload import Upload

# Bytes a second. A source slower than this for longer than `peer_timeout` counts as stalled.
SLOWEST_RATE = 1024


class Copier:
    def __init__(self, node: Node, coordinator: RemoteCoordinator) -> None:
        self._node = node
        self._coordinator = coordinator

    @asynccontextmanager
    async def copy_of(self, sysmeta: SystemMetadata, source: str | None = None) -> AsyncIterator[Upload]:
        """Download an object into a finished upload that matches `sysmeta`.

        Tries `source`, then each holder that `sysmeta` lists as completed. If none succeeds, raises GiveUp when every
        holder lacks the object or twice sends wrong bytes, and otherwise Unavailable.
        """
        completed = [replica.node_id for replica in sysmeta.replicas if replica.status is ReplicationStatus.COMPLETED]
        holders = [node_id for node_id in dict.fromkeys([source, *completed]) if node_id]
        failures: list[str] = []
        hopeless, retry_after = True, 0.0
        for node_id in holders:
            if node_id == self._node.settings.node_id:
                continue
            holder = await self._coordinator.node_by_id(node_id)
            async with AsyncExitStack() as stack:
                try:
                    if not holder:
                        raise Unavailable("it is not in the CN's node list")
                    with error_pages_are_outages():
                        upload = await self._from_holder(stack, holder, sysmeta)
                except DataOneError as error:
                    failures.append(f"{node_id}: {error.description}")
                    retry_after = max(retry_after, error.retry_after if isinstance(error, Unavailable) else 0)
                    closed_to_us = holder is not None and holder.type == "cn" and isinstance(error, NotAuthorized)
                    hopeless &= closed_to_us or isinstance(error, WrongContent | NotFound)
                else:
                    yield upload
                    return
        reason = "; ".join(failures) or "the CN lists no other holder"
        outage = Unavailable(f"no good copy of {sysmeta.identifier} could be fetched: {reason}")
        outage.retry_after = retry_after
        raise GiveUp(outage.description) if hopeless else outage

    async def _from_holder(self, stack: AsyncExitStack, holder: NodeDocument, sysmeta: SystemMetadata) -> Upload:
        http, pid = self._coordinator.cn.http, sysmeta.identifier
        if holder.type == "cn":
            opener: Opener = partial(CoordinatingNodeClient(http, holder.base_url).get, pid)
        elif sysmeta.authoritative_node == self._node.settings.node_id:
            # The CN orders no replica on the authoritative node, which may read its own objects anywhere.
            opener = partial(MemberNodeClient.of(http, holder).get, pid)
        else:
            opener = partial(MemberNodeClient.of(http, holder).get_replica, pid)
        try:
            return await self._download(stack, opener, sysmeta)
        except WrongContent:
            await stack.aclose()
            return await self._download(stack, opener, sysmeta)

    async def _download(self, stack: AsyncExitStack, opener: Opener, sysmeta: SystemMetadata) -> Upload:
        receiving = self._node.holdings.upload(sysmeta.checksum.algorithm, expected_size=sysmeta.size)
        upload = await stack.enter_async_context(receiving)
        await fetch(
            opener, sysmeta.size, upload.write, slowest_rate=SLOWEST_RATE, grace=self._node.settings.peer_timeout
        )
        try:
            await upload.verify(sysmeta)
        except InvalidSystemMetadata as mismatch:
            raise WrongContent(mismatch.description) from None
        return upload
