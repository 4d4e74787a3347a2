"""MNReplication, and the methods of MNRead that only a CN or a peer calls."""

from starlette.responses import Response

from d1_mn.federation import notices
from d1_mn.http.calls import Call
from d1_mn.http.downloads import download
from d1_mn.http.responses import TrueResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.node.permissions import require_cn
from d1_mn.protocol.xml.replies import read_error
from d1_mn.protocol.xml.sysmeta import read_sysmeta
from d1_mn.replicate import orders
from d1_mn.replicate.serving import replica_for

router = DataOneRouter("Federation")


@router.method("replicate", "POST /replicate", parts=["@sysmeta", "sourceNode"])
async def replicate(call: Call) -> TrueResponse:
    """A CN orders a replica. The reply means that the order is stored; setReplicationStatus reports the outcome."""
    orders.admit_order(call.node, call.caller)
    form = await call.form()
    sysmeta = await form.document("sysmeta", read_sysmeta)
    await orders.accept_order(call.node, sysmeta, form.identifier("sourceNode"), call.caller)
    return TrueResponse()


@router.method("getReplica", "GET /replica/{id}", returns="*/*")
async def get_replica(call: Call) -> Response:
    """The bytes, for a CN or a registered node. A private object goes only to a node that the CN has chosen."""
    return await download(call, await replica_for(call.node, call.id, call.caller), "replicate")


@router.method(
    "systemMetadataChanged", "POST /dirtySystemMetadata", parts=["pid", "[serialVersion]", "[dateSysMetaLastModified]"]
)
async def system_metadata_changed(call: Call) -> TrueResponse:
    """A CN says that its copy has changed. The node fetches it whatever version and date are given."""
    require_cn(call.caller)
    await notices.note_sysmeta_changed(call.node, (await call.form()).identifier("pid", "id"), call.caller)
    return TrueResponse()


@router.method("synchronizationFailed", "POST /error", parts=["@message"])
async def synchronization_failed(call: Call) -> TrueResponse:
    """A CN says that it could not harvest an object. The reason is kept for `d1-mn status`."""
    require_cn(call.caller)
    error = await (await call.form()).document("message", read_error)
    await notices.note_synchronization_failed(call.node, error, call.caller)
    return TrueResponse()
