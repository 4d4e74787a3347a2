"""The replication manager. One job for each object takes it from too few copies to orders sent."""

import asyncio
from collections import Counter
from functools import partial

from d1_mn.client.failures import Unreachable
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.jobs.runner import JobKind
from d1_mn.node.lookup import find_object
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import DataOneError, IdentifierNotUnique
from d1_mn.protocol.types import Replica, ReplicationStatus, SystemMetadata
from d1_mn.sandbox.cn.holds import Holds
from d1_mn.sandbox.cn.job_names import PLACE_REPLICAS, REVIEW_ALL
from d1_mn.sandbox.cn.peers import Peers
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.cn.replicas.placement import order_version, place
from d1_mn.sandbox.cn.replicas.replica_list import ReplicaList, with_status
from d1_mn.sandbox.timing import Timing
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.jobs import Job

_BATCH = 200
_LONGEST_REST = 3600


def _entries(sysmeta: SystemMetadata, status: ReplicationStatus) -> list[Replica]:
    return [replica for replica in sysmeta.replicas if replica.status is status]


class Replication:
    def __init__(
        self, *, catalog: Catalog, registry: Registry, replicas: ReplicaList, peers: Peers, holds: Holds, timing: Timing
    ) -> None:
        self._catalog = catalog
        self._registry = registry
        self._replicas = replicas
        self._peers = peers
        self._holds = holds
        self._timing = timing
        # By PID, for objects that have a job. A restart forgets both, and so repeats orders, which nodes must bear.
        self._delivered: dict[str, set[Replica]] = {}
        self._tries: dict[str, Counter[tuple[str, int]]] = {}

    def job_kinds(self) -> list[JobKind]:
        return [JobKind(name=PLACE_REPLICAS, run=self._run, concurrency=32), JobKind(name=REVIEW_ALL, run=self._review)]

    async def _review(self, job: Job) -> None:
        """Queue a job for each object that needs replicas, after a node has joined, changed, gone or come back."""
        pids = [record.pid async for record in self._catalog.all_records() if self._needs_work(record.sysmeta())]
        for start in range(0, len(pids), _BATCH):
            await self._catalog.write(partial(_queue_jobs, pids[start : start + _BATCH]))

    def _needs_work(self, sysmeta: SystemMetadata) -> bool:
        pending = (ReplicationStatus.QUEUED, ReplicationStatus.REQUESTED)
        return any(r.status in pending for r in sysmeta.replicas) or place(sysmeta, self._registry.members).missing > 0

    async def _current(self, pid: str) -> SystemMetadata:
        return (await find_object(self._catalog.lookup, pid, series=False)).sysmeta()

    async def _run(self, job: Job) -> float | None:
        pid = job.key
        await self._holds.passage("queue")
        sysmeta = ordered = await self._current(pid)
        if self._with_queued(sysmeta) != sysmeta:
            sysmeta = ordered = await self._catalog.write(partial(self._queue, pid))
        if _entries(sysmeta, ReplicationStatus.QUEUED):
            await self._holds.passage("request")
            # As in production, the order carries the copy that still says `queued`.
            ordered, sysmeta = await self._catalog.write(partial(self._request, pid))
        requested = _entries(sysmeta, ReplicationStatus.REQUESTED)
        await asyncio.gather(*(self._pursue(ordered, entry) for entry in requested))
        if (wait := self._next_look(sysmeta)) is None:
            self._delivered.pop(pid, None)
            self._tries.pop(pid, None)
        return wait

    def _source(self, sysmeta: SystemMetadata) -> str | None:
        holders = [entry.node_id for entry in _entries(sysmeta, ReplicationStatus.COMPLETED)]
        holders.sort(key=lambda node_id: node_id != sysmeta.authoritative_node)
        return next(filter(self._registry.answering, holders), None)

    def _rest(self, sysmeta: SystemMetadata, node_id: str) -> float:
        """Seconds until a node may be asked for a replica. The pause doubles with each try, until the nodes change."""
        if node_id in self._registry.silent or not self._source(sysmeta):
            return self._timing.retry
        if not (entry := sysmeta.replica_entry(node_id)):
            return 0
        tries = self._tries.get(sysmeta.identifier, Counter())[node_id, self._registry.revision]
        pause = min(self._timing.retry * 2.0 ** min(tries, 20), _LONGEST_REST)
        return max(pause - (now() - entry.verified) / 1000, 0)

    def _chosen(self, sysmeta: SystemMetadata) -> tuple[list[str], list[str]]:
        """The nodes to add and to withdraw. Of those that have failed, the ones that have rested longest go first."""
        missing, candidates, withdrawn = place(sysmeta, self._registry.members)
        candidates.sort(key=lambda node_id: self._rest(sysmeta, node_id) if sysmeta.replica_entry(node_id) else -1)
        return candidates[:missing], withdrawn

    def _with_queued(self, sysmeta: SystemMetadata) -> SystemMetadata:
        targets, withdrawn = self._chosen(sysmeta)
        for node_id in withdrawn:
            sysmeta = with_status(sysmeta, node_id, None, now())
        for node_id in targets:
            if not self._rest(sysmeta, node_id):
                sysmeta = with_status(sysmeta, node_id, ReplicationStatus.QUEUED, now())
        return sysmeta

    async def _queue(self, pid: str, transaction: Transaction) -> SystemMetadata:
        record = await find_object(transaction, pid, series=False)
        queued = self._with_queued(record.sysmeta())
        await transaction.objects.update(record, queued, is_replica=False)
        return queued

    async def _request(self, pid: str, transaction: Transaction) -> tuple[SystemMetadata, SystemMetadata]:
        record = await find_object(transaction, pid, series=False)
        queued = requested = self._with_queued(record.sysmeta())
        for entry in _entries(queued, ReplicationStatus.QUEUED):
            requested = with_status(requested, entry.node_id, ReplicationStatus.REQUESTED, now())
            self._tries.setdefault(pid, Counter())[entry.node_id, self._registry.revision] += 1
        await transaction.objects.update(record, requested, is_replica=False)
        return queued, requested

    async def _pursue(self, sysmeta: SystemMetadata, entry: Replica) -> None:
        pid = sysmeta.identifier
        await self._holds.passage("order")
        target, source = self._registry.answering(entry.node_id), self._source(sysmeta)
        if not target:
            return
        delivered = self._delivered.setdefault(pid, set())
        if entry in delivered or not source:
            if now() - entry.verified >= 1000 * self._timing.stale:
                await self._examine(self._peers.client(target), sysmeta, entry)
        else:
            client = MemberNodeClient(self._peers.http, target.base_url, order_version(sysmeta, self._registry.members))
            if refusal := await self._order(client, sysmeta, source):
                await self._replicas.conclude(pid, entry, ReplicationStatus.FAILED, refusal)
            delivered.add(entry)

    async def _order(self, client: MemberNodeClient, sysmeta: SystemMetadata, source: str) -> str | None:
        """Send a replicate order, trying twice. Returns None on success, or else why the second try failed."""
        for pause in (0, self._timing.retry):
            await asyncio.sleep(pause)
            try:
                await client.replicate(sysmeta, source)
            except IdentifierNotUnique:
                # GMN's answer to a repeated order. Whether it has the right bytes shows when the entry goes stale.
                return None
            except DataOneError as error:
                refusal = f"{error.name}: {error.description}"
            else:
                return None
        return refusal

    async def _examine(self, client: MemberNodeClient, sysmeta: SystemMetadata, entry: Replica) -> None:
        """Settle an order whose target has not reported in time, by asking it for the checksum.

        If it has the object, the entry becomes completed or invalidated. If not, the entry is removed so that the
        replica is ordered afresh.
        """
        pid = sysmeta.identifier
        try:
            checksum = await client.get_checksum(pid, sysmeta.checksum.algorithm)
        except Unreachable:
            return
        except DataOneError:
            await self._replicas.conclude(pid, entry, None)
            return
        if checksum.matches(sysmeta.checksum):
            await self._replicas.conclude(pid, entry, ReplicationStatus.COMPLETED)
        else:
            await self._replicas.conclude(pid, entry, ReplicationStatus.INVALIDATED, f"its checksum is {checksum}")

    def _next_look(self, sysmeta: SystemMetadata) -> float | None:
        """Seconds until the object's job should run again, or None if it can end until something queues it anew."""
        members, retry = self._registry.members, self._timing.retry
        holders = [members.get(entry.node_id) for entry in _entries(sysmeta, ReplicationStatus.COMPLETED)]
        has_source = any(holder and holder.state == "up" for holder in holders)
        waits = [self._rest(sysmeta, node_id) for node_id in self._chosen(sysmeta)[0]] if has_source else []
        # With no source nothing can be ordered, but a target that has not reported may hold the only copy in reach.
        for entry in _entries(sysmeta, ReplicationStatus.REQUESTED):
            if entry.node_id in members and members[entry.node_id].state == "up":
                to_order = has_source and entry not in self._delivered.get(sysmeta.identifier, ())
                waits.append(max(0 if to_order else self._timing.stale - (now() - entry.verified) / 1000, retry))
        return min(waits, default=None)


async def _queue_jobs(pids: list[str], transaction: Transaction) -> None:
    for pid in pids:
        await transaction.jobs.enqueue(PLACE_REPLICAS, pid)
