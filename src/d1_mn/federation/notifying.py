"""Telling the CN of local changes: a request to harvest and, when the CN decides them, the changed policies."""

from dataclasses import replace

from d1_mn.capacity.threads import compute
from d1_mn.federation.coordinator import RemoteCoordinator
from d1_mn.federation.jobs import FORWARD_EDIT, REFRESH_SYSMETA, REPORT_REPLICA, SYNCHRONIZE
from d1_mn.federation.refusals import refusals_are_final
from d1_mn.jobs.runner import JobKind
from d1_mn.node.changes import Change
from d1_mn.node.permissions import prepare_policy
from d1_mn.node.services import Node
from d1_mn.node.withholding import Edits, edits_of, overruling, policy_to_forward, save_edits
from d1_mn.protocol.errors import NotFound, Unavailable, VersionMismatch
from d1_mn.protocol.types import AccessPolicy, AccessRule, Permission, ReplicationPolicy, SystemMetadata
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.jobs import Job

# The fields that the CN's copy decides under `sysmeta_authority = "cn"`.
CN_DECIDES = ("access_policy", "replication_policy", "rights_holder")
_TO_HARVEST = ("create", "update", "sysmeta", "archive")
# A job that an earlier version queued lacks this payload, and there is no record of what its edit granted.
_EDITS_KNOWN = {"edits": "known"}
# The parts of `Edits` that concern each field.
PARTS = {"access_policy": ("withdrawn", "granted"), "rights_holder": ("former_owners",), "replication_policy": ()}


def forwarding_key(pid: str, field: str) -> str:
    """The key of a FORWARD_EDIT job. Each field has its own, so that forwarding one cannot undo an edit on the CN."""
    return f"{pid} {field}"


def _private(node: Node) -> AccessPolicy:
    """The CN takes no empty policy. This stands in for one, as it grants the node only what it has anyway."""
    return (AccessRule((node.subject,), (Permission.READ,)),)


def as_meant(theirs: SystemMetadata, node: Node) -> SystemMetadata:
    return replace(theirs, access_policy=()) if theirs.access_policy == _private(node) else theirs


class Notifying:
    def __init__(self, node: Node, coordinator: RemoteCoordinator) -> None:
        self._node = node
        self._cn = coordinator.cn

    def job_kinds(self) -> list[JobKind]:
        return [
            JobKind(name=SYNCHRONIZE, run=self._synchronize, concurrency=4),
            JobKind(name=FORWARD_EDIT, run=self._forward, concurrency=2, on_failure=self._take_cn_copy),
        ]

    async def on_change(self, transaction: Transaction, change: Change) -> None:
        record = change.record
        if change.kind == "delete" and record.is_replica:
            # Unless told, the CN would count the copy, and send readers here, until its next audit.
            await transaction.jobs.enqueue(REPORT_REPLICA, record.pid)
        if change.kind not in _TO_HARVEST or record.is_replica:
            return
        await transaction.jobs.enqueue(SYNCHRONIZE, record.pid)
        if change.before and self._node.settings.sysmeta_authority == "cn":
            before, after = change.sysmetas()
            for field in CN_DECIDES:
                if getattr(before, field) != getattr(after, field):
                    await transaction.jobs.enqueue(FORWARD_EDIT, forwarding_key(record.pid, field), _EDITS_KNOWN)

    async def _synchronize(self, job: Job) -> None:
        if await self._node.catalog.lookup.objects.find(job.key):
            with refusals_are_final():
                await self._cn.synchronize(job.key)

    async def _forward(self, job: Job) -> None:
        pid, field = job.key.split(" ")
        record = await self._node.catalog.lookup.objects.find(pid)
        if not record:
            return
        with refusals_are_final():
            try:
                ours, theirs = await record.load_sysmeta(), as_meant(await self._cn.get_sysmeta(pid), self._node)
                wanted = await self._with_policy_to_forward(job, ours, theirs) if field == "access_policy" else ours
                serial_version = theirs.serial_version or 0
                if getattr(wanted, field) != getattr(theirs, field):
                    await self._set_on_cn(wanted, field, serial_version)
                    serial_version += 1
            except NotFound:
                raise Unavailable("the CN has not harvested the object yet") from None
            except VersionMismatch:
                raise Unavailable("the CN's copy changed meanwhile") from None

        async def finish(transaction: Transaction) -> None:
            if current := await transaction.objects.find(pid):
                edits = replace(await edits_of(transaction, pid), forwarded_as=serial_version)
                if getattr(current.sysmeta(), field) == getattr(ours, field):
                    edits = replace(edits, **{part: getattr(Edits(), part) for part in PARTS[field]})
                await save_edits(transaction, pid, edits)
            await transaction.jobs.finish(job)
            await transaction.jobs.enqueue(REFRESH_SYSMETA, pid)

        await self._node.catalog.write(finish)

    async def _with_policy_to_forward(self, job: Job, ours: SystemMetadata, theirs: SystemMetadata) -> SystemMetadata:
        """Our copy as it is to be sent. What it overrules is noted first, in case the CN refuses it."""
        pid = ours.identifier
        await prepare_policy(ours.access_policy)
        await prepare_policy(theirs.access_policy)

        async def note(transaction: Transaction) -> Edits:
            current = await transaction.objects.find(pid)
            if not current or current.sysmeta().access_policy != ours.access_policy:
                raise Unavailable("the object was changed meanwhile")
            edits = overruling(await edits_of(transaction, pid), ours.access_policy, theirs.access_policy)
            await save_edits(transaction, pid, edits)
            return edits

        edits = await self._node.catalog.write(note)
        if job.payload != _EDITS_KNOWN:
            return ours
        policy = await compute(policy_to_forward, ours.access_policy, theirs.access_policy, edits)
        return replace(ours, access_policy=policy)

    async def _set_on_cn(self, sysmeta: SystemMetadata, field: str, serial_version: int) -> None:
        pid = sysmeta.identifier
        if field == "rights_holder":
            await self._cn.set_rights_holder(pid, sysmeta.rights_holder, serial_version)
        elif field == "access_policy":
            await self._cn.set_access_policy(pid, sysmeta.access_policy or _private(self._node), serial_version)
        else:
            replication = sysmeta.replication_policy or ReplicationPolicy(allowed=False)
            await self._cn.set_replication_policy(pid, replication, serial_version)

    @staticmethod
    async def _take_cn_copy(transaction: Transaction, job: Job, reason: str) -> None:
        await transaction.jobs.enqueue(REFRESH_SYSMETA, job.key.split(" ")[0])
