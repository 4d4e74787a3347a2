"""The preservation work that runs inside the server."""

from d1_mn.jobs.runner import JobKind
from d1_mn.node.changes import Listener
from d1_mn.node.services import Node
from d1_mn.preserve.audit.repair import Repair
from d1_mn.preserve.audit.scheduled import ScheduledAudit


def listeners(node: Node) -> list[Listener]:
    return [Repair(node).on_change]


def job_kinds(node: Node) -> list[JobKind]:
    return [Repair(node).job_kind(), ScheduledAudit(node).job_kind()]
