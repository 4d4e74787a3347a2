"""MNAuthorization, and the field setters that DataONE's design drafts give a Member Node, at the paths the CN uses."""

from collections.abc import Awaitable, Callable

from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.forms import Form
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.protocol.types import PERMISSIONS_BY_LABEL
from d1_mn.protocol.xml.replies import write_identifier
from d1_mn.protocol.xml.sysmeta import read_access_policy, read_replication_policy

# Given a call, returns the function that applies an edit. That function returns the object's PID.
SetFields = Callable[[ApiCall], Callable[..., Awaitable[str]]]

router = DataOneRouter("MNAuthorization")


@router.method("isAuthorized", "GET /isAuthorized/{id}", query=["action"])
async def is_authorized(call: Call) -> TrueResponse:
    """200 if the caller holds the permission, else NotAuthorized."""
    action = call.query.text("action")
    if action not in PERMISSIONS_BY_LABEL:
        raise InvalidRequest(f"action must be one of {', '.join(PERMISSIONS_BY_LABEL)}, not {excerpt(action)}")
    await call.object(PERMISSIONS_BY_LABEL[action])
    return TrueResponse()


def add_setters(to: DataOneRouter, set_fields: SetFields, *, set_owner: str) -> None:
    """Add the routes that set the access policy, the rights holder and the replication policy.

    A CN has the same routes but its own name for the second, which `set_owner` supplies.
    """

    async def edit(call: ApiCall, field: str, read: Callable[[Form], Awaitable[object]]) -> str:
        call.node.editing.admit(call.caller)
        form = await call.form()
        fields = {field: await read(form)}
        return await set_fields(call)(call.id, form.integer("serialVersion"), call.caller, series=call.series, **fields)

    @to.method("setAccessPolicy", "PUT /accessRules/{id}", parts=["@accessPolicy", "serialVersion"])
    async def set_access_policy(call: Call) -> TrueResponse:
        await edit(call, "access_policy", lambda form: form.document("accessPolicy", read_access_policy))
        return TrueResponse()

    @to.method(set_owner, "PUT /owner/{id}", parts=["userId", "serialVersion"], returns="identifier")
    async def set_rights_holder(call: Call) -> XmlResponse:
        return XmlResponse(write_identifier(await edit(call, "rights_holder", lambda form: form.subject("userId"))))

    @to.method("setReplicationPolicy", "PUT /replicaPolicies/{id}", parts=["@policy", "serialVersion"])
    async def set_replication_policy(call: Call) -> TrueResponse:
        await edit(call, "replication_policy", lambda form: form.document("policy", read_replication_policy))
        return TrueResponse()


add_setters(router, lambda call: call.node.editing.set_fields, set_owner="setOwner")
