"""CNCore and CNRegister."""

import uuid
from typing import Annotated, NoReturn
from urllib.parse import unquote_plus

from fastapi import Depends
from starlette.requests import Request

from d1_mn.api.core import get_capabilities, get_log_records, ping
from d1_mn.auth.caller import Caller
from d1_mn.http.calls import ApiCall, Call, authenticated_call, node_of
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.checksums import ALGORITHMS
from d1_mn.protocol.errors import InvalidRequest, InvalidToken, NotFound, NotImplementedByNode, excerpt
from d1_mn.protocol.formats import KNOWN_FORMATS
from d1_mn.protocol.identifiers import check_identifier, decode_segment
from d1_mn.protocol.xml.cn_lookups import write_format, write_format_list
from d1_mn.protocol.xml.nodes import read_node, write_node, write_node_list
from d1_mn.protocol.xml.replies import write_identifier
from d1_mn.protocol.xml.syntax import V1, document, elements, escape
from d1_mn.sandbox.cn.api.calls import BASE, cn_of

router = DataOneRouter("CNCore", BASE)


async def _as_anyone(request: Request) -> ApiCall:
    """Take a bad token for none, as production does: R asks for formats with a stand-alone node's token."""
    try:
        return await authenticated_call(request)
    except InvalidToken:
        return ApiCall(request, node_of(request), Caller())


_Lookup = Annotated[ApiCall, Depends(_as_anyone)]

router.method("ping", "GET /monitor/ping")(ping)
router.method("getCapabilities", "GET /", returns="node")(get_capabilities)
router.method("getLogRecords", "GET /log", returns="log")(get_log_records)


@router.get(BASE, name="getCapabilities")
@router.get(f"{BASE}/", name="getCapabilities")
async def get_latest_capabilities(request: Request) -> XmlResponse:
    """The v2 node document, from which the R client learns the CN's version."""
    return XmlResponse(write_node(node_of(request).document, "v2"))


@router.method("listNodes", "GET /node", returns="nodeList")
async def list_nodes(call: Call) -> XmlResponse:
    return XmlResponse(write_node_list(cn_of(call).registry.listed(), call.version))


@router.method("getNodeCapabilities", "GET /node/{id}", returns="node")
async def get_node_capabilities(call: Call) -> XmlResponse:
    return XmlResponse(write_node(cn_of(call).registry.find(call.id), call.version))


@router.method("register", "POST /node", returns="nodeReference")
async def register(call: Call) -> XmlResponse:
    node = await (await call.form()).document("node", read_node)
    await cn_of(call).registry.register(node, call.caller)
    return XmlResponse(document("nodeReference", V1, escape(node.identifier)))


@router.method("updateNodeCapabilities", "PUT /node/{id}")
async def update_node_capabilities(call: Call) -> TrueResponse:
    await cn_of(call).registry.update(call.id, await (await call.form()).document("node", read_node), call.caller)
    return TrueResponse()


@router.method("listFormats", "GET /formats", returns="objectFormatList")
async def list_formats(lookup: _Lookup) -> XmlResponse:
    return XmlResponse(write_format_list(list(KNOWN_FORMATS.values()), lookup.version))


@router.method("getFormat", "GET /formats/{id}", returns="objectFormat")
async def get_format(lookup: _Lookup) -> XmlResponse:
    if lookup.id not in KNOWN_FORMATS:
        raise NotFound(f"there is no format {excerpt(lookup.id)}")
    return XmlResponse(write_format(KNOWN_FORMATS[lookup.id], lookup.version))


@router.method("listChecksumAlgorithms", "GET /checksum", returns="checksumAlgorithmList")
async def list_checksum_algorithms() -> XmlResponse:
    return XmlResponse(document("checksumAlgorithmList", V1, elements("algorithm", ALGORITHMS)))


@router.method("reserveIdentifier", "POST /reserve/{id}", returns="identifier", alias=True)
@router.method("reserveIdentifier", "POST /reserve", returns="identifier")
async def reserve_identifier(call: Call) -> XmlResponse:
    """Reserve the identifier given in the form or, as dataone.libclient sends it, in the path.

    The form's field is percent-decoded, as in production.
    """
    in_path = "id" in call.request.path_params
    identifier = check_identifier(call.id if in_path else unquote_plus((await call.form()).text("pid", "id")))
    await cn_of(call).reservations.reserve(identifier, call.caller)
    return XmlResponse(write_identifier(identifier))


@router.method("generateIdentifier", "POST /generate", returns="identifier")
async def generate_identifier(call: Call) -> XmlResponse:
    if (scheme := (await call.form()).text("scheme")).upper() != "UUID":
        raise InvalidRequest(f"the only scheme is UUID, not {excerpt(scheme)}")
    identifier = uuid.uuid4().urn
    await cn_of(call).reservations.reserve(identifier, call.caller)
    return XmlResponse(write_identifier(identifier))


@router.method("hasReservation", "GET /reserve/{id}")
async def has_reservation(call: Call) -> TrueResponse:
    identifier, subject = call.id, call.query.get("subject")
    if not subject and "/" in (path := call.request.path_params["id"]):
        # dataone.libclient sends the subject as a further segment.
        identifier, subject = map(decode_segment, path.split("/", 1))
    await cn_of(call).reservations.require_held(identifier, subject or call.query.text("subject"))
    return TrueResponse()


@router.method("search", "GET /search/{id}")
@router.method("listQueryEngines", "GET /query")
@router.method("query", "GET /query/{id}")
@router.method("listViews", "GET /views")
@router.method("view", "GET /views/{id}")
@router.method("setObsoletedBy", "PUT /obsoletedBy/{id}")
@router.method("delete", "DELETE /object/{id}")
async def left_to_the_nodes() -> NoReturn:
    raise NotImplementedByNode("the sandbox's CN does not offer this; call the object's Member Node")
