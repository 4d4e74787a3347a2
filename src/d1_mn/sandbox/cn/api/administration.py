"""Routes that only the sandbox has: approving a node, starting an audit and pausing the CN's work."""

from d1_mn.http.calls import Call
from d1_mn.http.responses import TrueResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.sandbox.cn.api.calls import BASE, cn_of
from d1_mn.sandbox.cn.permissions import require_admin

router = DataOneRouter("Sandbox", BASE)


@router.method("approveNode", "PUT /sandbox/approved/{id}", v2_only=True)
async def approve_node(call: Call) -> TrueResponse:
    await cn_of(call).registry.approve(call.id, call.caller)
    return TrueResponse()


@router.method("auditObject", "POST /sandbox/audit/{id}", v2_only=True)
@router.method("auditReplicas", "POST /sandbox/audit", v2_only=True)
async def audit_replicas(call: Call) -> TrueResponse:
    """Audit one object's replicas before replying or, with no identifier, queue an audit of them all."""
    require_admin(call.caller, "start an audit")
    auditing = cn_of(call).auditing
    await (auditing.audit_object(call.id) if "id" in call.request.path_params else auditing.audit_now())
    return TrueResponse()


@router.method("setHolds", "PUT /sandbox/holds", v2_only=True)
async def set_holds(call: Call) -> TrueResponse:
    require_admin(call.caller, "hold up the CN's work")
    stages = call.query.get("stages")
    cn_of(call).holds.set(stages.split(",") if stages else ())
    return TrueResponse()
