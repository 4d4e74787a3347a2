"""MNRead, less the methods that only a CN or a peer calls."""

from starlette.responses import Response

from d1_mn.http.calls import Call
from d1_mn.http.compression import Compressible, page_reply
from d1_mn.http.downloads import download
from d1_mn.http.responses import XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.xml.replies import write_checksum, write_object_list
from d1_mn.store.catalog.listing import ObjectFilter

router = DataOneRouter("MNRead")


@router.method("getSystemMetadata", "GET /meta/{id}", returns="systemMetadata")
async def get_system_metadata(call: Call) -> XmlResponse:
    return XmlResponse(call.node.reading.sysmeta_xml(await call.object(), call.version))


@router.method("describe", "HEAD /object/{id}", returns="*/*")
@router.method("get", "GET /object/{id}", returns="*/*")
async def get(call: Call) -> Response:
    """The bytes, described by `DataONE-*` headers. Honours `Range` and the conditional `If-*` headers.

    A proxy object also has `DataONE-Proxy`, the address of its bytes.
    """
    return await download(call, await call.object(), "read")


@router.method("getChecksum", "GET /checksum/{id}", query=["[checksumAlgorithm]"], returns="checksum")
async def get_checksum(call: Call) -> XmlResponse:
    """The checksum of the stored bytes."""
    algorithm = algorithm_label(call.query.get("checksumAlgorithm") or "SHA-1")
    return XmlResponse(write_checksum(await call.node.reading.checksum(await call.object(), algorithm)))


@router.method(
    "listObjects",
    "GET /object",
    query=["[fromDate]", "[toDate]", "[formatId]", "[identifier]", "[replicaStatus]", "[start]", "[count]"],
    returns="objectList",
)
async def list_objects(call: Call) -> Compressible:
    """The objects that the caller may read, oldest change first."""
    if call.caller.is_cn:
        call.node.log.note_harvest()
    query = call.query
    wanted = ObjectFilter(
        format_id=query.get("formatId"),
        identifier=query.get("identifier"),
        with_replicas=query.boolean("replicaStatus", True),
    )
    page = await call.node.reading.list_objects(call.caller, wanted, query.window(call.node.settings.max_page_size))
    return await page_reply(page, write_object_list)
