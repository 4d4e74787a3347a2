"""Checking that copies are what the replica list says: once on completion, and then from time to time."""

import asyncio

from d1_mn.client.failures import Unreachable
from d1_mn.jobs.runner import JobKind
from d1_mn.node.lookup import find_object
from d1_mn.node.writing.mutability import FIELDS
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.types import Replica, ReplicationStatus, SystemMetadata
from d1_mn.sandbox.cn.harvest.rules import differs
from d1_mn.sandbox.cn.job_names import AUDIT_ALL, CONFIRM_REPLICA, EVERYTHING
from d1_mn.sandbox.cn.peers import Peers
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.cn.replicas.replica_list import ReplicaList
from d1_mn.sandbox.timing import Timing
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.span_counts import LATEST

_AUDITED_UP_TO = 1_000_000_000
_AUDITED = (ReplicationStatus.COMPLETED, ReplicationStatus.INVALIDATED)
_CONFIRMED = ("identifier", "size", "checksum")
_CONFIRMATION_TRIES = 4
_BATCH = 8
_ROUNDS_PER_PERIOD = 4
_LONGEST_PAUSE = 3600


class Auditing:
    def __init__(
        self, *, catalog: Catalog, registry: Registry, replicas: ReplicaList, peers: Peers, timing: Timing
    ) -> None:
        self._catalog = catalog
        self._registry = registry
        self._replicas = replicas
        self._peers = peers
        self._timing = timing

    def job_kinds(self) -> list[JobKind]:
        return [
            JobKind(name=CONFIRM_REPLICA, run=self._confirm, concurrency=32),
            JobKind(name=AUDIT_ALL, run=lambda job: self._round(job.payload)),
        ]

    async def audit_now(self) -> None:
        await self._catalog.write(lambda transaction: transaction.jobs.enqueue(AUDIT_ALL, EVERYTHING, now()))

    async def audit_object(self, identifier: str) -> None:
        await self._audit_copies([await find_object(self._catalog.lookup, identifier)], LATEST)

    async def keep_auditing(self) -> None:
        while True:
            await asyncio.sleep(min(self._timing.audit / _ROUNDS_PER_PERIOD, _LONGEST_PAUSE))
            await self._round(now() - int(1000 * self._timing.audit))

    async def _confirm(self, job: Job) -> float | None:
        node_id, pid = job.key.split(" ")
        ours = (await find_object(self._catalog.lookup, pid, series=False)).sysmeta()
        entry = ours.replica_entry(node_id)
        if not entry or entry.status is not ReplicationStatus.COMPLETED:
            return None
        if not (node := self._registry.answering(node_id)):
            return self._timing.retry
        try:
            theirs = await self._peers.client(node).get_sysmeta(pid)
        except Unreachable:
            return self._timing.retry
        except DataOneError as error:
            if job.attempts < _CONFIRMATION_TRIES:
                raise
            fault = f"getSystemMetadata fails there with {error.name}: {error.description}"
        else:
            wrong = [FIELDS[name].element for name in _CONFIRMED if differs(name, ours, theirs)]
            if not wrong:
                return None
            fault = f"its system metadata has the wrong {' and '.join(wrong)}"
        await self._replicas.conclude(pid, entry, ReplicationStatus.INVALIDATED, fault)
        return None

    async def _round(self, verified_before: Millis) -> None:
        records: list[Record] = []
        async for record in self._catalog.all_records():
            records.append(record)
            if len(records) == _BATCH:
                await self._audit_copies(records, verified_before)
                records = []
        await self._audit_copies(records, verified_before)

    async def _audit_copies(self, records: list[Record], verified_before: Millis) -> None:
        audits = [
            self._audit(sysmeta, entry)
            for sysmeta in (record.sysmeta() for record in records if record.size <= _AUDITED_UP_TO)
            for entry in sysmeta.replicas
            if entry.status in _AUDITED and entry.verified <= verified_before
        ]
        await asyncio.gather(*audits)

    async def _audit(self, sysmeta: SystemMetadata, entry: Replica) -> None:
        pid, expected = sysmeta.identifier, sysmeta.checksum
        if not (node := self._registry.answering(entry.node_id)):
            return
        try:
            checksum = await self._peers.client(node).get_checksum(pid, expected.algorithm)
        except Unreachable:
            return
        except DataOneError as error:
            fault: str | None = f"getChecksum fails there with {error.name}: {error.description}"
        else:
            fault = None if checksum == expected else f"its checksum is {checksum}, not {expected}"
        if not fault:
            await self._replicas.conclude(pid, entry, ReplicationStatus.COMPLETED)
        elif entry.status is ReplicationStatus.COMPLETED and entry.node_id != sysmeta.authoritative_node:
            await self._replicas.conclude(pid, entry, ReplicationStatus.INVALIDATED, fault)
