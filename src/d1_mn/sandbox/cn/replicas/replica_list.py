"""Changes to an object's replica list, and what follows from each."""

import logging
from dataclasses import replace

from d1_mn.auth.caller import Caller
from d1_mn.node.lookup import find_object
from d1_mn.node.writing.mutability import next_serial
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import InvalidRequest, NotFound, VersionMismatch, excerpt
from d1_mn.protocol.types import Replica, ReplicationStatus, SystemMetadata
from d1_mn.sandbox.cn.job_names import CONFIRM_REPLICA, PLACE_REPLICAS, copy_key
from d1_mn.sandbox.cn.peers import Peers
from d1_mn.sandbox.cn.permissions import require_admin, require_login
from d1_mn.sandbox.cn.registry import Registry, has_subject
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.records import Record

# The statuses that a Member Node may report, and how each is logged.
_OUTCOMES = {
    ReplicationStatus.COMPLETED: "replicate",
    ReplicationStatus.FAILED: "replication_failed",
    ReplicationStatus.INVALIDATED: "replication_failed",
}

logger = logging.getLogger(__name__)


def with_status(
    sysmeta: SystemMetadata, node_id: str, status: ReplicationStatus | None, date: Millis
) -> SystemMetadata:
    """A copy of `sysmeta` with a node's replica entry set to `status`, or removed if that is None.

    serialVersion rises, and dateSysMetadataModified stays.
    """
    entries = {replica.node_id: replica for replica in sysmeta.replicas}
    if status:
        entries[node_id] = Replica(node_id, status, date)
    else:
        del entries[node_id]
    return next_serial(replace(sysmeta, replicas=tuple(entries.values())))


def require_serial(record: Record, serial_version: int | None) -> None:
    if serial_version != record.serial_version:
        raise VersionMismatch(
            f"the CN's serialVersion of {record.pid} is {record.serial_version}, not {serial_version}; "
            "fetch the system metadata again",
            identifier=record.pid,
        )


class ReplicaList:
    def __init__(self, *, catalog: Catalog, registry: Registry, peers: Peers) -> None:
        self._catalog = catalog
        self._registry = registry
        self._peers = peers

    async def report(
        self, pid: str, node_id: str, status: ReplicationStatus, failure: str | None, caller: Caller
    ) -> None:
        """Record the status that a node or an administrator reports for a replica: setReplicationStatus."""
        require_login(caller, "4720")
        node = self._registry.members.get(node_id)
        if not (node and has_subject(node, caller.subject) and status in _OUTCOMES):
            require_admin(caller, "set a replica to queued or requested, or report for another node")
        self._require_listed(node_id)

        async def store(transaction: Transaction) -> SystemMetadata | None:
            record = await find_object(transaction, pid, series=False)
            sysmeta = record.sysmeta()
            entry = sysmeta.replica_entry(node_id)
            _require_legal(entry, status)
            if entry and entry.status is status:
                return None
            if status is ReplicationStatus.COMPLETED and node:
                # Confirmed only after the reply: GMN reports from inside the transaction that stores the replica.
                await transaction.jobs.enqueue(CONFIRM_REPLICA, copy_key(node_id, pid))
            changed = with_status(sysmeta, node_id, status, transaction.clock.stamp())
            return await self._save(transaction, record, changed, entry, node_id, caller.subject, failure)

        if (changed := await self._catalog.write(store)) and status in _OUTCOMES:
            await self._peers.announce(changed)

    async def set_entry(
        self, pid: str, node_id: str, entry: Replica | None, serial_version: int, caller: Caller
    ) -> None:
        """Set a replica entry (updateReplicationMetadata) or, given None, remove it (deleteReplicationMetadata)."""
        require_admin(caller, "edit the replica list")

        async def store(transaction: Transaction) -> SystemMetadata:
            record = await find_object(transaction, pid, series=False)
            require_serial(record, serial_version)
            sysmeta = record.sysmeta()
            old = sysmeta.replica_entry(node_id)
            if entry:
                self._require_listed(node_id)
                if not old or old.status is not entry.status:
                    _require_legal(old, entry.status)
            elif not old:
                raise NotFound(f"{excerpt(node_id)} is not in the replica list of {pid}", identifier=pid)
            changed = with_status(sysmeta, node_id, entry.status if entry else None, entry.verified if entry else 0)
            await transaction.jobs.enqueue(PLACE_REPLICAS, pid)
            return await self._save(transaction, record, changed, old, node_id, caller.subject, None)

        await self._peers.announce(await self._catalog.write(store))

    async def conclude(
        self, pid: str, seen: Replica, status: ReplicationStatus | None, reason: str | None = None
    ) -> None:
        """Record the CN's own finding about a copy, and tell the holders. A status of None removes the entry.

        Nothing is done if the entry has changed since it was `seen`.
        """

        async def store(transaction: Transaction) -> SystemMetadata | None:
            record = await find_object(transaction, pid, series=False)
            sysmeta = record.sysmeta()
            if sysmeta.replica_entry(seen.node_id) != seen:
                return None
            changed = with_status(sysmeta, seen.node_id, status, transaction.clock.stamp())
            subject = self._registry.own.subjects[0]
            return await self._save(transaction, record, changed, seen, seen.node_id, subject, reason)

        if changed := await self._catalog.write(store):
            await self._peers.announce(changed)

    def _require_listed(self, node_id: str) -> None:
        if all(node.identifier != node_id for node in self._registry.listed()):
            raise InvalidRequest(f"{excerpt(node_id)} is not an approved node")

    async def _save(
        self,
        transaction: Transaction,
        record: Record,
        changed: SystemMetadata,
        old: Replica | None,
        node_id: str,
        subject: str,
        reason: str | None,
    ) -> SystemMetadata:
        new = changed.replica_entry(node_id)
        await transaction.objects.update(record, changed, is_replica=False)
        if new and new.status in _OUTCOMES and not (old and old.status is new.status):
            date = transaction.clock.stamp()
            await transaction.events.add(Event(date, _OUTCOMES[new.status], record.pid, subject, detail=reason))
        if reason:
            logger.warning("the replica of %s on %s is %s: %s", record.pid, node_id, new and new.status, reason)
        if not (old and new and self._is_routine(record.sysmeta(), old, new)):
            await transaction.jobs.enqueue(PLACE_REPLICAS, record.pid)
        return changed

    def _is_routine(self, before: SystemMetadata, old: Replica, new: Replica) -> bool:
        """Whether a change of status leaves no replicas to place.

        That is so after a passed audit, and after a fulfilled order unless the new copy is the only source in reach.
        """
        completed = ReplicationStatus.COMPLETED
        if new.status is not completed or old.status is not ReplicationStatus.REQUESTED:
            return new.status is old.status is completed
        return any(r.status is completed and self._registry.answering(r.node_id) for r in before.replicas)


def _require_legal(entry: Replica | None, status: ReplicationStatus) -> None:
    if entry and entry.status is ReplicationStatus.COMPLETED and status is not ReplicationStatus.INVALIDATED:
        raise InvalidRequest(
            f"the replica on {entry.node_id} is completed, and can only become invalidated", detail_code="4730"
        )
