"""Calls to a Coordinating Node."""

from dataclasses import replace

from d1_mn.client.base import BaseClient
from d1_mn.client.http import Parts
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.types import (
    AccessPolicy,
    NodeDocument,
    ObjectFormat,
    ObjectLocation,
    ReplicationPolicy,
    ReplicationStatus,
    SubjectInfo,
)
from d1_mn.protocol.xml.cn_lookups import read_format_list, read_locations, read_subject_info
from d1_mn.protocol.xml.nodes import read_node, read_node_list, write_node
from d1_mn.protocol.xml.replies import write_error
from d1_mn.protocol.xml.sysmeta import write_access_policy, write_replication_policy

# The largest number that a Java long holds.
_NO_LIMIT = 2**63 - 1


def _node_part(node: NodeDocument) -> Parts:
    """The node document with both replica limits, as the CN's directory fails on an update that lacks one."""
    if policy := node.replication_policy:
        size, space = (_NO_LIMIT if n is None else n for n in (policy.max_object_size, policy.space_allocated))
        node = replace(node, replication_policy=replace(policy, max_object_size=size, space_allocated=space))
    return [("node", write_node(node))]


class CoordinatingNodeClient(BaseClient):
    async def list_nodes(self) -> tuple[NodeDocument, ...]:
        return await self._document(read_node_list, "GET", self.url("node"))

    async def get_node(self, node_id: str) -> NodeDocument:
        return await self._document(read_node, "GET", self.url("node", node_id))

    async def register(self, node: NodeDocument) -> None:
        await self.http.call("POST", self.url("node"), parts=_node_part(node))

    async def update_node(self, node: NodeDocument) -> None:
        await self.http.call("PUT", self.url("node", node.identifier), parts=_node_part(node))

    async def list_formats(self) -> tuple[ObjectFormat, ...]:
        return await self._document(read_format_list, "GET", self.url("formats"))

    async def get_subject_info(self, subject: str) -> SubjectInfo:
        return await self._document(read_subject_info, "GET", self.url("accounts", subject))

    async def echo_credentials(self) -> SubjectInfo:
        return await self._document(read_subject_info, "GET", self.url("diag/subject"))

    async def resolve(self, identifier: str) -> tuple[ObjectLocation, ...]:
        return await self._document(read_locations, "GET", self.url("resolve", identifier), success=303)

    async def reserve_identifier(self, pid: str) -> None:
        # The CN percent-decodes this field, as Java decodes a form.
        await self.http.call("POST", self.url("reserve"), parts=[("pid", pid.replace("%", "%25").replace("+", "%2B"))])

    async def has_reservation(self, identifier: str, subject: str) -> None:
        await self.http.call("GET", self.url("reserve", identifier), query={"subject": subject})

    async def synchronize(self, pid: str) -> None:
        await self.http.call("POST", self.url("synchronize"), parts=[("pid", pid)])

    async def set_replication_status(
        self, pid: str, node_id: str, status: ReplicationStatus, failure: DataOneError | None = None
    ) -> None:
        parts: Parts = [("nodeRef", node_id), ("status", status.value)]
        if failure:
            parts = [*parts, ("failure", write_error(failure))]
        await self.http.call("PUT", self.url("replicaNotifications", pid), parts=parts)

    async def set_access_policy(self, pid: str, policy: AccessPolicy, serial_version: int) -> None:
        parts: Parts = [("accessPolicy", write_access_policy(policy)), ("serialVersion", str(serial_version))]
        await self.http.call("PUT", self.url("accessRules", pid), parts=parts)

    async def set_rights_holder(self, pid: str, subject: str, serial_version: int) -> None:
        await self.http.call(
            "PUT", self.url("owner", pid), parts=[("userId", subject), ("serialVersion", str(serial_version))]
        )

    async def set_replication_policy(self, pid: str, policy: ReplicationPolicy, serial_version: int) -> None:
        parts: Parts = [("policy", write_replication_policy(policy)), ("serialVersion", str(serial_version))]
        await self.http.call("PUT", self.url("replicaPolicies", pid), parts=parts)
