"""Carrying out a replication order, and telling the CN how it ended."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from d1_mn.capacity.threads import parsed
from d1_mn.client.failures import error_pages_are_outages
from d1_mn.federation.coordinator import RemoteCoordinator
from d1_mn.federation.jobs import PULL_REPLICA, REFRESH_SYSMETA, REPORT_REPLICA, is_ordered
from d1_mn.federation.refusals import refusals_are_final
from d1_mn.federation.webhooks import Webhooks
from d1_mn.jobs.runner import GiveUp, JobKind, backoff
from d1_mn.node.permissions import prepare_policy
from d1_mn.node.services import Node
from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.errors import DataOneError, InvalidRequest, NotAuthorized, NotFound, ServiceFailure
from d1_mn.protocol.types import ReplicationStatus, SystemMetadata
from d1_mn.protocol.xml.sysmeta import load_sysmeta
from d1_mn.replicate.copying import Copier
from d1_mn.replicate.orders import existing_copy
from d1_mn.store.blobs.upload import Upload
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.jobs import Job

_ALREADY_COMPLETED = "4730"
_CONFIRMATION_TRIES = 6


async def _wake_refresh(transaction: Transaction, pid: str) -> None:
    """Make the object's refresh job due, if it has one. A refresh requested during a pull waits for the pull to end."""
    if await transaction.jobs.find(REFRESH_SYSMETA, pid):
        await transaction.jobs.enqueue(REFRESH_SYSMETA, pid)


class Pulling:
    def __init__(self, node: Node, coordinator: RemoteCoordinator, webhooks: Webhooks) -> None:
        self._node = node
        self._node_id = node.settings.node_id
        self._coordinator = coordinator
        self._cn = coordinator.cn
        self._copier = Copier(node, coordinator)
        self._webhooks = webhooks

    def job_kinds(self) -> list[JobKind]:
        settings = self._node.settings
        report = JobKind(name=REPORT_REPLICA, run=self._report, concurrency=settings.replica_concurrency)
        pull = JobKind(
            name=PULL_REPLICA,
            run=self._pull,
            concurrency=settings.replica_concurrency,
            max_attempts=settings.replica_attempts,
            on_failure=self._record_failure,
        )
        return [report] if settings.read_only else [report, pull]

    async def _pull(self, job: Job) -> None:
        ordered, pid = await parsed(load_sysmeta, job.payload["sysmeta"].encode()), job.key
        with refusals_are_final():
            held = await existing_copy(self._node.catalog.lookup, ordered)
            if not held or held.damage:
                current = await self._start(ordered)
                async with self._copier.copy_of(current or ordered, job.payload["source"]) as upload:
                    sysmeta = await self._confirm_patiently(ordered, current, upload)
                    if not held:
                        await self._commit(job, sysmeta, upload)
                        return
                    await self._node.holdings.restore(held, upload)
        await self._node.catalog.write(lambda transaction: transaction.jobs.enqueue(REPORT_REPLICA, pid))

    async def _start(self, ordered: SystemMetadata) -> SystemMetadata | None:
        """Fetch the CN's system metadata, and move a queued replica to `requested`. Returns None if denied access.

        The CN's copy is newer than the order's. Asking first also spares a download while the CN is down.
        """
        try:
            current = await self._cn_sysmeta(ordered)
        except NotAuthorized:
            return None
        # DataONE's design drafts have the target set this status. The real CN has set it already, or else refuses.
        if current.replica_status(self._node_id) is ReplicationStatus.QUEUED:
            with suppress(DataOneError):
                await self._cn.set_replication_status(ordered.identifier, self._node_id, ReplicationStatus.REQUESTED)
        return current

    async def _cn_sysmeta(self, ordered: SystemMetadata) -> SystemMetadata:
        current = await self._coordinator.sysmeta_of(ordered.identifier)
        if current.identifier != ordered.identifier or not ordered.has_content(current.size, current.checksum):
            raise GiveUp(
                f"the order says {ordered.size} bytes with {ordered.checksum}, "
                f"but the CN holds {current.size} bytes with {current.checksum} for {current.identifier}"
            )
        return current

    async def _confirm_patiently(
        self, ordered: SystemMetadata, current: SystemMetadata | None, upload: Upload
    ) -> SystemMetadata:
        """Call `_confirm`, retrying for a large upload so that a short outage of the CN does not waste the download."""
        for attempt in range(1, _CONFIRMATION_TRIES if upload.is_large else 1):
            with suppress(ServiceFailure):
                return await self._confirm(ordered, current, upload)
            await asyncio.sleep(backoff(attempt))
        return await self._confirm(ordered, current, upload)

    async def _confirm(self, ordered: SystemMetadata, current: SystemMetadata | None, upload: Upload) -> SystemMetadata:
        """Check the bytes with the CN, and return the system metadata to store with them."""
        try:
            with error_pages_are_outages():
                expected = await self._cn.get_checksum(ordered.identifier)
        except NotAuthorized:
            return await self._latest(ordered, current)
        digest = await upload.digest(expected.algorithm)
        if not expected.matches(Checksum(expected.algorithm, digest)):
            raise GiveUp(f"the CN's checksum is {expected}, but the bytes that match the order hash to {digest}")
        changed_meanwhile = await self._node.catalog.lookup.jobs.find(REFRESH_SYSMETA, ordered.identifier)
        return current if current and not changed_meanwhile else await self._latest(ordered, current)

    async def _latest(self, ordered: SystemMetadata, current: SystemMetadata | None) -> SystemMetadata:
        try:
            return await self._cn_sysmeta(ordered)
        except NotAuthorized:
            if not current:
                raise
            # The CN delists a slow target. Its earlier copy still vouches for the bytes, but not for who may read.
            return replace(current, access_policy=())

    async def _commit(self, job: Job, sysmeta: SystemMetadata, upload: Upload) -> None:
        holdings, pid = self._node.holdings, sysmeta.identifier
        await prepare_policy(sysmeta.access_policy)
        recorders = await holdings.inspect(sysmeta, upload.read, strict=False)

        async def store(transaction: Transaction) -> None:
            if await existing_copy(transaction, sysmeta):
                raise ServiceFailure(f"{pid} arrived by another way while it was being copied")
            await holdings.add(transaction, sysmeta, upload, recorders, "replica", self._node.subject)
            await transaction.events.add(Event(transaction.clock.stamp(), "replicate", pid, self._node.subject))
            await transaction.jobs.enqueue(REPORT_REPLICA, pid)
            await _wake_refresh(transaction, pid)
            await transaction.jobs.finish(job)

        await upload.commit(store)

    async def _record_failure(self, transaction: Transaction, job: Job, reason: str) -> None:
        date = transaction.clock.stamp()
        await transaction.events.add(Event(date, "replication_failed", job.key, self._node.subject, detail=reason))
        await transaction.jobs.enqueue(REPORT_REPLICA, job.key, {"failure": reason})
        await _wake_refresh(transaction, job.key)
        await self._webhooks.queue(transaction, "replica.failed", {"identifier": job.key, "reason": reason})

    async def _report(self, job: Job) -> None:
        """Tell the CN whether the replica is completed or failed.

        The state is read when the job runs, so that a delayed report cannot undo a later outcome.
        """
        pid, view = job.key, self._node.catalog.lookup
        if await is_ordered(view, pid) and job.payload:
            return
        held = await view.objects.find(pid)
        reason = job.payload["failure"] if job.payload else held.damage if held else "the copy has been deleted"
        status = ReplicationStatus.FAILED if reason else ReplicationStatus.COMPLETED
        with refusals_are_final():
            try:
                await self._send(pid, status, reason)
            except NotFound:
                # With the object gone from the CN too, nothing is left to put right.
                if held:
                    raise
            except InvalidRequest as refusal:
                if refusal.detail_code != _ALREADY_COMPLETED:
                    raise
                listed = await self._listed_status(pid)
                if listed is not ReplicationStatus.COMPLETED:
                    raise ServiceFailure(
                        f"the CN refused the report while it lists this node as {listed or 'absent'}"
                    ) from None
                if reason:
                    await self._send(pid, ReplicationStatus.INVALIDATED, reason)

    async def _listed_status(self, pid: str) -> ReplicationStatus | None:
        try:
            return (await self._coordinator.sysmeta_of(pid)).replica_status(self._node_id)
        except NotAuthorized:
            # The CN shows a private object to every node that it lists.
            return None

    async def _send(self, pid: str, status: ReplicationStatus, reason: str | None) -> None:
        failure = ServiceFailure(reason, identifier=pid, node_id=self._node_id, detail_code="2151") if reason else None
        with error_pages_are_outages():
            await self._cn.set_replication_status(pid, self._node_id, status, failure)
