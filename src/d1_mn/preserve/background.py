"""The preservation work that runs inside the server."""

from d1_mn.node.changes import Listener
from d1_mn.node.job_runner import JobKind
from d1_mn.node.services import Node


def listeners(node: Node) -> list[Listener]:
    return []


def job_kinds(node: Node) -> list[JobKind]:
    return []
