"""Who may fetch a replica from this node."""

from d1_mn.auth.caller import Caller
from d1_mn.federation.coordinator import remote_coordinator
from d1_mn.node.lookup import find_object
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError, NotAuthorized, ServiceFailure, Unavailable
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import ReplicationStatus
from d1_mn.store.catalog.records import Record

_EXPECTED = (ReplicationStatus.REQUESTED, ReplicationStatus.QUEUED)


async def replica_for(node: Node, pid: str, caller: Caller) -> Record:
    record = await find_object(node.catalog.lookup, pid, series=False)
    if caller.is_cn:
        return record
    coordinator, target = remote_coordinator(node.coordinator), caller.node_id
    if coordinator and not target and not caller.is_anonymous:
        await coordinator.refresh_nodes()
        registered = await coordinator.node_of(canonical_subject(caller.subject))
        target = registered.identifier if registered else None
    if not coordinator or not target:
        raise NotAuthorized(f"only a CN or a registered node may call getReplica, and {caller.subject} is neither")
    if record.is_public:
        return record
    # The CN's isNodeAuthorized answers 200 for any registered node, so its replica list is what counts.
    try:
        theirs = await coordinator.sysmeta_of(pid)
    except DataOneError as error:
        refusal = Unavailable if isinstance(error, ServiceFailure) else NotAuthorized
        raise refusal(f"{pid} is private, and the CN could not confirm the request: {error}", identifier=pid) from None
    if theirs.identifier != pid or not theirs.has_content(record.size, record.checksum):
        # On the CN the identifier names another object or series, whose replica orders do not cover ours.
        raise NotAuthorized(f"{pid} is private, and the CN knows another object by that identifier", identifier=pid)
    if theirs.replica_status(target) not in _EXPECTED:
        raise NotAuthorized(f"{pid} is private, and the CN has not ordered a replica of it on {target}", identifier=pid)
    return record
