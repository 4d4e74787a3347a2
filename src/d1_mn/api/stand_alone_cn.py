"""The few methods of a CN that MetacatUI cannot do without. A node with no CN answers them about itself."""

from starlette.responses import Response

from d1_mn.http.calls import Call
from d1_mn.http.responses import XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.node.permissions import require_submitter
from d1_mn.protocol.errors import IdentifierNotUnique, NotFound, excerpt
from d1_mn.protocol.formats import KNOWN_FORMATS
from d1_mn.protocol.identifiers import encode_segment
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import ObjectLocation, Person, SubjectInfo
from d1_mn.protocol.xml.cn_lookups import write_format, write_format_list, write_locations, write_subject_info
from d1_mn.protocol.xml.nodes import write_node_list
from d1_mn.protocol.xml.replies import write_identifier

# What DataONE's accounts hold for a name that is not known.
_NO_NAME = "NA"

router = DataOneRouter("CN", base="/cn", documented=False)


@router.method("listNodes", "GET /node", v2_only=True)
async def list_nodes(call: Call) -> Response:
    return XmlResponse(write_node_list([call.node.document]))


@router.method("listFormats", "GET /formats", v2_only=True)
async def list_formats(call: Call) -> Response:
    return XmlResponse(write_format_list(list(KNOWN_FORMATS.values())))


@router.method("getFormat", "GET /formats/{id}", v2_only=True)
async def get_format(call: Call) -> Response:
    if not (known := KNOWN_FORMATS.get(call.id)):
        raise NotFound(f"there is no format {excerpt(call.id)}")
    return XmlResponse(write_format(known))


@router.method("listSubjects", "GET /accounts", v2_only=True)
@router.method("getPendingMapIdentity", "GET /accounts/pendingmap/{id}", v2_only=True)
async def nobody(call: Call) -> Response:
    """The node has no directory of people, and links no identities."""
    return XmlResponse(write_subject_info(SubjectInfo()))


@router.method("getSubjectInfo", "GET /accounts/{id}", v2_only=True)
async def get_subject_info(call: Call) -> Response:
    caller = call.caller
    if caller.is_anonymous or canonical_subject(call.id) != canonical_subject(caller.subject):
        raise NotFound("this node tells only a caller's own account")
    given, _, family = (caller.name or "").rpartition(" ")
    person = Person(subject=call.id, given_names=(given or _NO_NAME,), family_name=family or _NO_NAME)
    return XmlResponse(write_subject_info(SubjectInfo((person,))))


@router.method("reserveIdentifier", "POST /reserve", v2_only=True)
async def reserve_identifier(call: Call) -> Response:
    """Say whether an identifier is free. It is not held: MetacatUI asks only about UUIDs that it has just made."""
    require_submitter(call.node.settings, call.caller)
    identifier = (await call.form()).identifier("pid", "id")
    if await call.node.catalog.lookup.objects.use_of(identifier):
        raise IdentifierNotUnique(f"{identifier} is already in use", identifier=identifier)
    return XmlResponse(write_identifier(identifier))


@router.method("resolve", "GET /resolve/{id}", v2_only=True)
async def resolve(call: Call) -> Response:
    settings, pid = call.node.settings, (await call.object()).pid
    url = f"{settings.api_url}/v2/object/{encode_segment(pid)}"
    here = ObjectLocation(node_id=settings.node_id, base_url=settings.api_url, versions=("v1", "v2"), url=url)
    return XmlResponse(write_locations(pid, [here]), [(b"location", url.encode())], 303)
