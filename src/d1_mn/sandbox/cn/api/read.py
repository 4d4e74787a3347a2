"""CNRead."""

from starlette.responses import Response

from d1_mn.api.authorization import is_authorized
from d1_mn.http.calls import Call
from d1_mn.http.downloads import download
from d1_mn.http.headers import header_value
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.node.lookup import find_object
from d1_mn.node.permissions import require
from d1_mn.protocol.errors import NotFound
from d1_mn.protocol.identifiers import encode_segment
from d1_mn.protocol.types import NodeDocument, ObjectLocation, Permission, ReplicationStatus
from d1_mn.protocol.xml.cn_lookups import write_locations
from d1_mn.protocol.xml.replies import write_checksum, write_object_list
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.protocol.xml.sysmeta import write_sysmeta
from d1_mn.sandbox.cn.api.calls import BASE, cn_of
from d1_mn.store.catalog.listing import ObjectFilter

router = DataOneRouter("CNRead", BASE)


@router.method("getSystemMetadata", "GET /meta/{id}", returns="systemMetadata")
async def get_system_metadata(call: Call) -> XmlResponse:
    """Serve system metadata to its readers, and to every node in the replica list whatever its status."""
    record = await find_object(call.node.catalog.lookup, call.id, series=call.series)
    sysmeta = record.sysmeta()
    if not sysmeta.replica_entry(call.caller.node_id or ""):
        require(call.caller, Permission.READ, record, call.id)
    return XmlResponse(write_sysmeta(sysmeta, call.version))


@router.method("getChecksum", "GET /checksum/{id}", returns="checksum")
async def get_checksum(call: Call) -> XmlResponse:
    """Serve the checksum that the system metadata records, to readers only: holding a replica gives no access."""
    return XmlResponse(write_checksum((await call.object()).checksum))


@router.method("describe", "HEAD /object/{id}", returns="*/*")
@router.method("get", "GET /object/{id}", returns="*/*")
async def get(call: Call) -> Response:
    record = await call.object()
    if not record.sha256 and call.request.method == "GET":
        raise NotFound(f"the CN keeps no bytes of data such as {call.id}; resolve it", identifier=call.id)
    return await download(call, record, "read")


def _location(node: NodeDocument, pid: str, asked_version: str) -> ObjectLocation:
    offered = {s.version for s in node.services if s.available and s.name in ("MNRead", "CNRead")} or {"v1"}
    version = asked_version if asked_version in offered else max(offered)
    url = f"{node.base_url.rstrip('/')}/{version}/object/{encode_segment(pid)}"
    return ObjectLocation(node_id=node.identifier, base_url=node.base_url, versions=tuple(sorted(offered)), url=url)


@router.method("resolve", "GET /resolve/{id}", returns="objectLocationList")
async def resolve(call: Call) -> XmlResponse:
    """List the completed copies on nodes that are up, and redirect to the first.

    Nodes that answered their last ping come first, and among them the authoritative one.
    """
    registry, record = cn_of(call).registry, await call.object()
    up = {node.identifier: node for node in registry.listed() if node.state == "up"}
    holders = [r.node_id for r in record.sysmeta().replicas if r.status is ReplicationStatus.COMPLETED]
    holders.sort(key=lambda node_id: (node_id in registry.silent, node_id != record.authoritative_node))
    locations = [_location(up[node_id], record.pid, call.version) for node_id in holders if node_id in up]
    if not locations:
        raise NotFound(f"no node that is up has a completed copy of {call.id}", identifier=call.id)
    return XmlResponse(write_locations(record.pid, locations), [(b"location", header_value(locations[0].url))], 303)


@router.method("listObjects", "GET /object", returns="objectList")
async def list_objects(call: Call) -> XmlResponse:
    """List objects as a Member Node does, with `nodeId` as a filter on the authoritative node."""
    query = call.query
    node_id = query.get("nodeId")
    wanted = ObjectFilter(
        format_id=query.get("formatId"),
        identifier=query.get("identifier"),
        authoritative_node=node_id and clean_text(node_id),
    )
    window = query.window(call.node.settings.max_page_size)
    return XmlResponse(write_object_list(await call.node.reading.list_objects(call.caller, wanted, window)))


router.method("isAuthorized", "GET /isAuthorized/{id}")(is_authorized)


@router.method("synchronize", "POST /synchronize", v2_only=True)
async def synchronize(call: Call) -> TrueResponse:
    await cn_of(call).harvesting.synchronize((await call.form()).identifier("pid"), call.caller)
    return TrueResponse()
