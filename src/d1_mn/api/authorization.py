"""MNAuthorization, and the setters that the design drafts give a Member Node, at the paths of the CN's."""

from d1_mn.http.calls import Call
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.protocol.types import PERMISSIONS_BY_LABEL
from d1_mn.protocol.xml.replies import write_identifier
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.protocol.xml.sysmeta import read_access_policy, read_replication_policy

router = DataOneRouter("MNAuthorization")


@router.method("isAuthorized", "GET /isAuthorized/{id}", query=["action"])
async def is_authorized(call: Call) -> TrueResponse:
    """200 if the caller holds the permission, else NotAuthorized."""
    action = call.query.text("action")
    if action not in PERMISSIONS_BY_LABEL:
        raise InvalidRequest(f"action must be one of {', '.join(PERMISSIONS_BY_LABEL)}, not {excerpt(action)}")
    await call.object(PERMISSIONS_BY_LABEL[action])
    return TrueResponse()


@router.method("setAccessPolicy", "PUT /accessRules/{id}", parts=["@accessPolicy", "serialVersion"])
async def set_access_policy(call: Call) -> TrueResponse:
    editing = call.node.editing
    editing.admit(call.caller)
    form = await call.form()
    policy = await form.document("accessPolicy", read_access_policy)
    await editing.set_fields(
        call.id, form.integer("serialVersion"), call.caller, series=call.series, access_policy=policy
    )
    return TrueResponse()


@router.method("setOwner", "PUT /owner/{id}", parts=["userId", "serialVersion"], returns="identifier")
async def set_owner(call: Call) -> XmlResponse:
    editing = call.node.editing
    editing.admit(call.caller)
    form = await call.form()
    owner = form.text("userId").strip()
    if not owner or clean_text(owner) != owner:
        raise InvalidRequest(f"userId {excerpt(owner)} is blank or has an unprintable character")
    pid = await editing.set_fields(
        call.id, form.integer("serialVersion"), call.caller, series=call.series, rights_holder=owner
    )
    return XmlResponse(write_identifier(pid))


@router.method("setReplicationPolicy", "PUT /replicaPolicies/{id}", parts=["@policy", "serialVersion"])
async def set_replication_policy(call: Call) -> TrueResponse:
    editing = call.node.editing
    editing.admit(call.caller)
    form = await call.form()
    policy = await form.document("policy", read_replication_policy)
    await editing.set_fields(
        call.id, form.integer("serialVersion"), call.caller, series=call.series, replication_policy=policy
    )
    return TrueResponse()
