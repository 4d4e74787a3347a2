"""The CN's dealings with its nodes that belong to no job: pings and notices."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Iterable

from d1_mn.client.http import Http
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.types import NodeDocument, SystemMetadata
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.timing import Timing

_PATIENCE_SECONDS = 10

logger = logging.getLogger(__name__)


async def succeeds(call: Awaitable[object], what: str | None = None) -> bool:
    """Await a call to a node, with a time limit and no retry, and tell whether it succeeded.

    A failure is logged if `what` names the call.
    """
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            await call
    except (DataOneError, TimeoutError) as error:
        if what:
            logger.info("%s failed: %s", what, str(error) or "no answer in time")
        return False
    return True


class Peers:
    def __init__(self, *, http: Http, registry: Registry, timing: Timing) -> None:
        self.http = http
        self._registry = registry
        self._timing = timing
        self._last_heard: dict[str, float] = {}

    def client(self, node: NodeDocument) -> MemberNodeClient:
        speaks_v2 = any(service.version == "v2" for service in node.services)
        return MemberNodeClient(self.http, node.base_url, "v2" if speaks_v2 else "v1")

    def holders(self, sysmeta: SystemMetadata) -> list[NodeDocument]:
        """The Member Nodes in the replica list, whatever the status of their entries."""
        listed = {replica.node_id for replica in sysmeta.replicas}
        return [node for node in self._registry.in_service() if node.identifier in listed]

    async def announce(self, sysmeta: SystemMetadata, nodes: Iterable[NodeDocument] | None = None) -> None:
        """Send systemMetadataChanged to `nodes`, by default every holder.

        As in production, a notice that fails is not sent again.
        """
        notices = [
            succeeds(self.client(node).sysmeta_changed(sysmeta), f"telling {node.identifier} of {sysmeta.identifier}")
            for node in (self.holders(sysmeta) if nodes is None else nodes)
        ]
        await asyncio.gather(*notices)

    async def keep_pinging(self) -> None:
        while True:
            await asyncio.gather(*map(self._ping, self._registry.in_service()))
            await asyncio.sleep(self._timing.ping)

    async def _ping(self, node: NodeDocument) -> None:
        node_id, registry = node.identifier, self._registry
        self._last_heard.setdefault(node_id, time.monotonic())
        if await succeeds(self.client(node).ping()):
            self._last_heard[node_id] = time.monotonic()
            registry.silent.discard(node_id)
            await registry.set_offline(node_id, False)
            return
        registry.silent.add(node_id)
        if node.state == "up" and time.monotonic() - self._last_heard[node_id] >= self._timing.offline:
            logger.warning("%s is down", node_id)
            await registry.set_offline(node_id, True)
