"""Fetching a damaged object again from another holder."""

from dataclasses import replace

from d1_mn.federation.coordinator import remote_coordinator
from d1_mn.federation.jobs import REPORT_REPLICA
from d1_mn.federation.refusals import refusals_are_final
from d1_mn.jobs.runner import GiveUp, JobKind
from d1_mn.node.changes import Change
from d1_mn.node.services import Node
from d1_mn.preserve.audit.fixity import Fixity, StoreAbsent
from d1_mn.protocol.errors import ServiceFailure
from d1_mn.protocol.types import ReplicationStatus
from d1_mn.replicate.copying import Copier
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.catalog.records import Record

# Stored in the catalog, so it never changes.
REPAIR_JOB = "repair"
# About a day of retries. The next audit queues the repair again.
_MAX_ATTEMPTS = 150
_ATTEMPTS_BEFORE_TELLING_THE_CN = 5
_ALWAYS_REHASHED_UP_TO = 256 * 2**20
_WAIT_FOR_STORE_SECONDS = 30


async def queue_repair(pid: str, transaction: Transaction, *, accept_loss: bool = False) -> None:
    earlier = await transaction.jobs.find(REPAIR_JOB, pid)
    options = (earlier and earlier.payload) or {}
    await transaction.jobs.enqueue(REPAIR_JOB, pid, options | ({"accept_loss": True} if accept_loss else {}))


class Repair:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._coordinator = remote_coordinator(node.coordinator)

    def job_kind(self) -> JobKind:
        return JobKind(name=REPAIR_JOB, run=self._run, concurrency=2, max_attempts=_MAX_ATTEMPTS)

    async def on_change(self, transaction: Transaction, change: Change) -> None:
        record = change.record
        # The job acts on how things stand when it runs, so running it once more also clears away a failed one.
        if change.kind in ("damaged", "repaired") or (change.kind == "delete" and record.damage):
            await transaction.jobs.enqueue(REPAIR_JOB, record.pid, {"reindex": change.kind == "repaired"})
        if change.kind == "repaired" and record.is_replica and self._coordinator:
            await transaction.jobs.enqueue(REPORT_REPLICA, record.pid)

    async def _run(self, job: Job) -> float | None:
        record, options = await self._node.catalog.lookup.objects.find(job.key), job.payload or {}
        if not record:
            return None
        if not record.damage:
            if options.get("reindex"):
                await self._reindex(record)
            return None
        fixity = Fixity(self._node, accept_loss=options.get("accept_loss", False))
        try:
            # The right bytes may be back. A big file is read again at ever longer intervals.
            if record.size > _ALWAYS_REHASHED_UP_TO and job.attempts.bit_count() > 1:
                await fixity.require_store(record)
            elif not await fixity.check(record):
                return None
        except StoreAbsent:
            return _WAIT_FOR_STORE_SECONDS
        try:
            await self.from_holders(record, patient=job.attempts < _ATTEMPTS_BEFORE_TELLING_THE_CN)
        except GiveUp as failure:
            if record.address:
                # Its own server may yet put it right, as after a redeployment.
                raise ServiceFailure(f"{record.damage}, and {failure}") from None
            raise
        return None

    async def from_holders(self, record: Record, *, patient: bool = True) -> None:
        """Replace an object's damaged bytes with a good copy from another node.

        Raises GiveUp if no holder has a good copy, and ServiceFailure if one may yet answer. A replica that cannot be
        repaired is reported to the CN, though `patient` puts that off for a public one while a holder may yet answer.
        """
        if not self._coordinator:
            raise GiveUp("this node has no CN to name another holder; d1-mn audit --from-backup can repair it")
        with refusals_are_final():
            theirs = await self._coordinator.cn.get_sysmeta(record.pid)
        wanted = replace(record.sysmeta(), replicas=theirs.replicas)
        try:
            async with Copier(self._node, self._coordinator).copy_of(wanted, theirs.authoritative_node) as upload:
                await self._node.holdings.restore(record, upload)
        except (GiveUp, ServiceFailure) as failure:
            # Waiting cannot help a private replica, which a source serves only when the CN has ordered it.
            lost = isinstance(failure, GiveUp) or not patient or not record.is_public
            counted = theirs.replica_status(self._node.settings.node_id) is ReplicationStatus.COMPLETED
            if record.is_replica and lost and counted:
                await self._node.catalog.write(lambda t: t.jobs.enqueue(REPORT_REPLICA, record.pid))
            raise

    async def _reindex(self, record: Record) -> None:
        """Index a repaired object, which is in no index if it was restored or reindexed while damaged."""
        holdings = self._node.holdings
        recorders = await holdings.inspect_stored(record, record.sysmeta(), strict=False)

        async def store(transaction: Transaction) -> None:
            current = await transaction.objects.find(record.pid)
            if current and current.format_id == record.format_id:
                await holdings.reindex(transaction, current, recorders)

        if recorders:
            await self._node.catalog.write(store)
