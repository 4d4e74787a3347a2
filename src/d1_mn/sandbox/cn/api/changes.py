"""CNAuthorization and CNReplication: the calls that change system metadata."""

from d1_mn.api.authorization import add_setters
from d1_mn.http.calls import Call
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.node.lookup import find_object
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized, ServiceFailure, excerpt
from d1_mn.protocol.types import ReplicationStatus
from d1_mn.protocol.xml.replies import read_error, write_identifier
from d1_mn.protocol.xml.sysmeta import read_replica, read_sysmeta
from d1_mn.sandbox.cn.api.calls import BASE, cn_of

router = DataOneRouter("CNReplication", BASE)


@router.method("setReplicationStatus", "PUT /replicaNotifications/{id}")
async def set_replication_status(call: Call) -> TrueResponse:
    form = await call.form()
    try:
        status = ReplicationStatus(form.text("status"))
    except ValueError:
        statuses = ", ".join(ReplicationStatus)
        raise InvalidRequest(f"status must be one of {statuses}, not {excerpt(form.text('status'))}") from None
    failure = await form.document("failure", read_error, ServiceFailure) if form.has("failure") else None
    reason = failure.description if failure else None
    await cn_of(call).replicas.report(call.id, form.text("nodeRef"), status, reason, call.caller)
    return TrueResponse()


@router.method("isNodeAuthorized", "GET /replicaAuthorizations/{id}")
async def is_node_authorized(call: Call) -> TrueResponse:
    """Authorize any approved node, whether or not a replica was ordered on it, as production does."""
    subject = call.query.text("targetNodeSubject")
    if not cn_of(call).registry.with_subject(subject):
        raise NotAuthorized(f"{excerpt(subject)} is the subject of no approved node")
    await find_object(call.node.catalog.lookup, call.id, series=False)
    return TrueResponse()


@router.method("updateReplicationMetadata", "PUT /replicaMetadata/{id}")
async def update_replication_metadata(call: Call) -> TrueResponse:
    form = await call.form()
    entry = await form.document("replicaMetadata", read_replica)
    await cn_of(call).replicas.set_entry(call.id, entry.node_id, entry, form.integer("serialVersion"), call.caller)
    return TrueResponse()


@router.method("deleteReplicationMetadata", "PUT /removeReplicaMetadata/{id}")
async def delete_replication_metadata(call: Call) -> TrueResponse:
    form = await call.form()
    await cn_of(call).replicas.set_entry(call.id, form.text("nodeId"), None, form.integer("serialVersion"), call.caller)
    return TrueResponse()


add_setters(router, lambda call: cn_of(call).editing.set_fields, set_owner="setRightsHolder")


@router.method("archive", "PUT /archive/{id}", returns="identifier")
async def archive(call: Call) -> XmlResponse:
    pid = await cn_of(call).editing.set_fields(call.id, None, call.caller, series=call.series, archived=True)
    return XmlResponse(write_identifier(pid))


@router.method("updateSystemMetadata", "PUT /meta", v2_only=True)
async def update_system_metadata(call: Call) -> TrueResponse:
    """Let an administrator change an object's authoritativeMemberNode."""
    form = await call.form()
    pid, sysmeta = form.identifier("pid"), await form.document("sysmeta", read_sysmeta)
    if pid != sysmeta.identifier:
        raise InvalidRequest(f"pid is {pid}, but the system metadata is that of {sysmeta.identifier}")
    await cn_of(call).editing.change_authority(sysmeta, call.caller)
    return TrueResponse()
