"""Taking a CN's order to hold a replica."""

from d1_mn.auth.caller import Caller
from d1_mn.federation.coordinator import remote_coordinator
from d1_mn.federation.jobs import PULL_REPLICA, REPORT_REPLICA, is_ordered
from d1_mn.node.permissions import require_cn, require_writable
from d1_mn.node.services import Node
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.errors import (
    InsufficientResources,
    InvalidRequest,
    NotImplementedByNode,
    UnsupportedType,
)
from d1_mn.protocol.types import NodeReplicationPolicy, SystemMetadata
from d1_mn.protocol.xml.sysmeta import write_sysmeta
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.records import Record


async def existing_copy(view: View, sysmeta: SystemMetadata) -> Record | None:
    """The copy of an ordered object that is already here, if any. Raises if a name of it means another here."""
    pid = sysmeta.identifier
    held = await view.objects.find(pid)
    if held and not sysmeta.has_content(held.size, held.checksum):
        raise InvalidRequest(f"this node holds different content under {pid}", identifier=pid)
    if not held and (use := await view.objects.use_of(pid)):
        raise InvalidRequest(f"{pid} {'names a series' if use == 'sid' else 'was deleted'} here", identifier=pid)
    if not held and sysmeta.series_id and await view.objects.find(sysmeta.series_id):
        raise InvalidRequest(f"the seriesId of {pid} is the identifier of an object here", identifier=pid)
    return held


def admit_order(node: Node, caller: Caller) -> NodeReplicationPolicy:
    require_cn(caller)
    if not node.document.replication_policy:
        raise NotImplementedByNode("this node takes no replicas; that needs its settings accept_replicas and cn_url")
    require_writable(node.settings, caller)
    return node.document.replication_policy


async def accept_order(node: Node, sysmeta: SystemMetadata, source_node: str, caller: Caller) -> None:
    policy = admit_order(node, caller)
    pid = sysmeta.identifier
    algorithm_label(sysmeta.checksum.algorithm)
    coordinator = remote_coordinator(node.coordinator)
    if coordinator and await coordinator.denies_node(source_node):
        raise InvalidRequest(f"sourceNode {source_node} is not in the CN's node list", identifier=pid)

    async def store(transaction: Transaction) -> None:
        held = await existing_copy(transaction, sysmeta)
        if held and not held.damage:
            await transaction.jobs.enqueue(REPORT_REPLICA, pid)
            return
        if not held and not await is_ordered(transaction, pid):
            await _check_policy(transaction, policy, sysmeta, source_node)
        order = {"sysmeta": write_sysmeta(sysmeta).decode(), "source": source_node}
        await transaction.jobs.enqueue(PULL_REPLICA, pid, order, reserve=0 if held else sysmeta.size)

    await node.catalog.write(store)


async def _check_policy(view: View, policy: NodeReplicationPolicy, sysmeta: SystemMetadata, source_node: str) -> None:
    pid, size, home = sysmeta.identifier, sysmeta.size, sysmeta.authoritative_node or source_node
    if policy.allowed_nodes and home not in policy.allowed_nodes:
        raise InvalidRequest(f"{home} is not among this node's replica_allowed_nodes", identifier=pid)
    if policy.allowed_formats and sysmeta.format_id not in policy.allowed_formats:
        raise UnsupportedType(f"{sysmeta.format_id} is not among this node's replica_allowed_formats", identifier=pid)
    if policy.max_object_size is not None and size > policy.max_object_size:
        raise InsufficientResources(
            f"{pid} has {size} bytes, and replica_max_object_size is {policy.max_object_size}", identifier=pid
        )
    if policy.space_allocated is not None:
        taken = (await view.objects.totals()).replica_bytes + await view.jobs.reserved_bytes(PULL_REPLICA)
        if taken + size > policy.space_allocated:
            raise InsufficientResources(
                f"{pid} has {size} bytes, and {taken} of the {policy.space_allocated} in replica_space are taken",
                identifier=pid,
            )
