"""Builds the node document, which getCapabilities returns, from the settings."""

from d1_mn import __version__
from d1_mn.protocol.types import NodeDocument, NodeReplicationPolicy, Schedule, Service
from d1_mn.settings import Settings


def node_document(settings: Settings, subject: str) -> NodeDocument:
    replicates = settings.accept_replicas and bool(settings.cn_url)
    writable = not settings.read_only
    available = dict.fromkeys(("MNCore", "MNRead", "MNAuthorization"), True) | {"MNStorage": writable}
    if replicates:
        available["MNReplication"] = writable
    available |= dict.fromkeys(("MNPackage", "MNQuery", "MNView"), True)
    # The CN takes over access, owner and policy only for a node that does not offer v2.
    versions = ("v1",) if settings.sysmeta_authority == "cn" else ("v1", "v2")
    policy = NodeReplicationPolicy(
        max_object_size=settings.replica_max_object_size,
        space_allocated=settings.replica_space,
        allowed_nodes=tuple(settings.replica_allowed_nodes),
        allowed_formats=tuple(settings.replica_allowed_formats),
    )
    # `d1-mn put` reads these, to find the node's pages and the CN at which to reserve identifiers.
    properties = {"d1_mn_version": __version__} | ({"cn_url": settings.cn_url} if settings.cn_url else {})
    properties["d1_mn_batches"] = "1"
    if writable:
        properties["d1_mn_uploads"] = "tus/1.0.0"
    return NodeDocument(
        identifier=settings.node_id,
        name=settings.node_name,
        description=settings.node_description,
        base_url=settings.api_url,
        services=tuple(Service(name, version, on) for name, on in available.items() for version in versions),
        schedule=Schedule(*settings.sync_schedule.split()),
        replication_policy=policy if replicates else None,
        subjects=(subject,),
        contact_subjects=tuple(settings.contact_subjects) or (subject,),
        properties=tuple((properties | settings.node_properties).items()),
        replicate=replicates and writable,
        synchronize=True,
    )
