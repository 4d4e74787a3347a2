"""Where an object's replicas should go."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

from d1_mn.protocol.types import NodeDocument, NodeReplicationPolicy, ReplicationStatus, SystemMetadata, Version

DEFAULT_REPLICAS = 3
_SPOILED = (ReplicationStatus.FAILED, ReplicationStatus.INVALIDATED)


class Placement(NamedTuple):
    """The changes that an object's replica list needs.

    `missing` more copies are wanted, on `candidates` in order of preference. `withdrawn` are the nodes whose queued
    entries should be removed.
    """

    missing: int
    candidates: list[str]
    withdrawn: list[str]


def order_version(sysmeta: SystemMetadata, members: Mapping[str, NodeDocument]) -> Version:
    """The API version in which to order a replica: the newest that the authoritative node speaks.

    A target that lacks it could lose part of the system metadata.
    """
    home = members.get(sysmeta.authoritative_node or "")
    return "v1" if home and not home.offers("MNRead", "v2") else "v2"


def _accepts(node: NodeDocument, sysmeta: SystemMetadata, version: Version) -> bool:
    policy = node.replication_policy or NodeReplicationPolicy()
    return (
        node.replicate
        and node.offers("MNReplication", version)
        and all(limit is None or sysmeta.size <= limit for limit in (policy.max_object_size, policy.space_allocated))
        and (not policy.allowed_nodes or sysmeta.authoritative_node in policy.allowed_nodes)
        and (not policy.allowed_formats or sysmeta.format_id in policy.allowed_formats)
    )


def place(sysmeta: SystemMetadata, members: Mapping[str, NodeDocument]) -> Placement:
    policy, home = sysmeta.replication_policy, sysmeta.authoritative_node
    statuses = {replica.node_id: replica.status for replica in sysmeta.replicas}
    queued = [node_id for node_id, status in statuses.items() if status is ReplicationStatus.QUEUED]
    if not policy or not policy.allowed:
        return Placement(0, [], queued)
    version = order_version(sysmeta, members)
    up = [node_id for node_id, node in members.items() if node.state == "up"]
    allowed = [node_id for node_id in up if node_id != home and node_id not in policy.blocked_nodes]
    willing = [node_id for node_id in allowed if _accepts(members[node_id], sysmeta, version)]
    withdrawn = [node_id for node_id in queued if node_id not in willing]
    good = {node_id for node_id, status in statuses.items() if status not in _SPOILED and node_id not in withdrawn}
    wanted = DEFAULT_REPLICAS if policy.number_replicas is None else policy.number_replicas
    if wanted > 0 and not (home in up and home in good):
        # The authoritative copy is out of reach, so one more replica stands in for it.
        wanted += 1

    def rank(node_id: str) -> tuple[bool, int, bytes]:
        preferred = policy.preferred_nodes
        place_in_list = preferred.index(node_id) if node_id in preferred else len(preferred)
        # A node that has failed with this object comes last. The hash spreads objects over equal nodes.
        return node_id in statuses, place_in_list, hashlib.sha256(f"{node_id} {sysmeta.identifier}".encode()).digest()

    candidates = sorted((node_id for node_id in willing if node_id not in good), key=rank)
    return Placement(min(max(wanted - len(good.intersection(allowed)), 0), len(candidates)), candidates, withdrawn)
