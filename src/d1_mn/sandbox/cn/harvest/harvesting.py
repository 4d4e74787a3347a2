"""The second half of a harvest: taking in one object, or telling its node why not."""

import logging
import uuid
from collections import Counter
from dataclasses import replace
from functools import partial

from d1_mn.auth.caller import Caller
from d1_mn.client.base import InvalidReply
from d1_mn.client.failures import Unreachable
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.transfer import WrongContent, fetch
from d1_mn.jobs.runner import JobKind
from d1_mn.node.holdings import require_unused
from d1_mn.node.services import Node
from d1_mn.node.writing.mutability import next_serial
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.errors import (
    DataOneError,
    InvalidSystemMetadata,
    NotAuthorized,
    ServiceFailure,
    SynchronizationFailed,
)
from d1_mn.protocol.formats import KNOWN_FORMATS
from d1_mn.protocol.types import NodeDocument, Replica, ReplicationStatus, SystemMetadata
from d1_mn.sandbox.cn.accounts import Accounts
from d1_mn.sandbox.cn.harvest import rules
from d1_mn.sandbox.cn.holds import Holds
from d1_mn.sandbox.cn.job_names import HARVEST_OBJECT, PLACE_REPLICAS, copy_key
from d1_mn.sandbox.cn.peers import Peers, succeeds
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.cn.replicas.replica_list import with_status
from d1_mn.sandbox.cn.reservations import Reservations
from d1_mn.sandbox.timing import Timing
from d1_mn.store.blobs.upload import Upload
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.jobs import Job

_ATTEMPTS = 20
_CHECKSUM_ASKED_UP_TO = 10_000_000

logger = logging.getLogger(__name__)


def _may_pass(error: DataOneError) -> bool:
    return isinstance(error, NotAuthorized | ServiceFailure) and not isinstance(error, InvalidReply | WrongContent)


class Harvesting:
    def __init__(
        self,
        *,
        core: Node,
        registry: Registry,
        accounts: Accounts,
        reservations: Reservations,
        peers: Peers,
        holds: Holds,
        timing: Timing,
    ) -> None:
        self._core = core
        self._catalog = core.catalog
        self._registry = registry
        self._accounts = accounts
        self._reservations = reservations
        self._peers = peers
        self._holds = holds
        self._timing = timing
        self._attempts: Counter[str] = Counter()

    def job_kind(self) -> JobKind:
        return JobKind(name=HARVEST_OBJECT, run=self._run, concurrency=8)

    async def synchronize(self, pid: str, caller: Caller) -> None:
        if caller.is_anonymous:
            raise ServiceFailure("synchronize needs the certificate of a Member Node", detail_code="4961")
        if not caller.node_id or caller.node_id not in self._registry.members:
            raise NotAuthorized(f"{caller.subject} is not the subject of an approved Member Node", detail_code="4962")
        record = await self._catalog.lookup.objects.find(pid)
        if record and record.authoritative_node != caller.node_id:
            raise NotAuthorized(f"{record.authoritative_node} is authoritative for {pid}", detail_code="4692")
        key = copy_key(caller.node_id, pid)
        await self._catalog.write(lambda transaction: transaction.jobs.enqueue(HARVEST_OBJECT, key))

    async def _run(self, job: Job) -> float | None:
        await self._holds.passage("harvest")
        node_id, pid = job.key.split(" ")
        if not (node := self._registry.answering(node_id)):
            return self._timing.retry
        try:
            await self._harvest(node, pid)
        except DataOneError as error:
            self._attempts[job.key] += 1
            if _may_pass(error) and self._attempts[job.key] < _ATTEMPTS:
                return self._timing.retry
            await self._report_failure(node, pid, f"{error.name}: {error.description}")
        del self._attempts[job.key]
        return None

    async def _harvest(self, node: NodeDocument, pid: str) -> None:
        client = self._peers.client(node)
        theirs = await client.get_sysmeta(pid)
        if theirs.identifier != pid:
            raise InvalidSystemMetadata(f"getSystemMetadata answered with the identifier {theirs.identifier}")
        if not await self._catalog.lookup.objects.find(pid):
            await self._take_new(node, client, theirs)
        elif changed := await self._catalog.write(partial(self._take_known, node, theirs)):
            others = [other for other in self._peers.holders(changed) if other.identifier != node.identifier]
            await self._peers.announce(changed, [other for other in others if other.offers("MNStorage")])

    async def _take_new(self, node: NodeDocument, client: MemberNodeClient, theirs: SystemMetadata) -> None:
        rules.check_complete(theirs)
        algorithm = algorithm_label(theirs.checksum.algorithm, InvalidSystemMetadata)
        if theirs.size <= _CHECKSUM_ASKED_UP_TO:
            await _compare_checksum(client, theirs)
        if KNOWN_FORMATS[theirs.format_id].type == "DATA":
            await self._catalog.write(partial(self._insert, node, theirs, None))
            return
        holdings = self._core.holdings
        async with holdings.upload(algorithm, expected_size=theirs.size) as upload:
            await fetch(partial(client.get, theirs.identifier), theirs.size, upload.write)
            await holdings.examine(theirs, upload, strict=True)
            await upload.commit(partial(self._insert, node, theirs, upload))

    async def _insert(
        self, node: NodeDocument, theirs: SystemMetadata, upload: Upload | None, transaction: Transaction
    ) -> None:
        pid, date = theirs.identifier, transaction.clock.stamp()
        if await transaction.objects.find(pid):
            raise ServiceFailure(f"{pid} was harvested from another node meanwhile")
        await require_unused(transaction, pid)
        await self._claim(transaction, pid, theirs)
        await self._claim_series(transaction, theirs)
        holders = [node.identifier, self._registry.own.identifier] if upload else [node.identifier]
        ours = replace(
            theirs,
            serial_version=1,
            date_modified=theirs.date_modified if node.offers("MNRead", "v2") else date,
            replicas=tuple(Replica(holder, ReplicationStatus.COMPLETED, date) for holder in holders),
        )
        # The CN has no bytes of a data object, which an empty SHA-256 marks.
        blob, sha256 = (upload.key, upload.sha256) if upload else (f"none/{uuid.uuid4().hex}", "")
        await transaction.objects.insert(ours, blob=blob, sha256=sha256, is_replica=False)
        await transaction.events.add(Event(date, "create", pid, self._core.subject))
        if ours.replication_policy and ours.replication_policy.allowed:
            await transaction.jobs.enqueue(PLACE_REPLICAS, pid)

    async def _claim(self, transaction: Transaction, identifier: str, sysmeta: SystemMetadata) -> None:
        held = await self._reservations.is_held_by(transaction, identifier, sysmeta.submitter or "")
        if held is False:
            raise InvalidSystemMetadata(f"{identifier} is reserved for someone other than {sysmeta.submitter}")
        if held:
            await self._reservations.release(transaction, identifier)

    async def _claim_series(self, transaction: Transaction, sysmeta: SystemMetadata) -> None:
        if not (sid := sysmeta.series_id):
            return
        if sid == sysmeta.identifier or await transaction.objects.find(sid):
            raise InvalidSystemMetadata(f"seriesId {sid} already names an object")
        await self._claim(transaction, sid, sysmeta)
        if head := await transaction.objects.head_of_series(sid):
            rules.check_may_join_series(sysmeta, head.sysmeta(), self._accounts)

    async def _take_known(
        self, node: NodeDocument, theirs: SystemMetadata, transaction: Transaction
    ) -> SystemMetadata | None:
        """Merge a node's system metadata into the CN's copy of a known object.

        Returns the new copy if the other holders should hear of it.
        """
        pid, date = theirs.identifier, transaction.clock.stamp()
        record = await transaction.objects.find(pid)
        assert record, "the CN deletes nothing"
        ours = record.sysmeta()
        if ours.checksum.value.lower() != theirs.checksum.value.lower():
            raise InvalidSystemMetadata(f"the CN knows {pid} as other content, with the checksum {ours.checksum}")
        edited = None
        if node.identifier == ours.authoritative_node:
            if node.offers("MNRead", "v2"):
                edited = rules.updated_from_v2(ours, theirs)
            elif edited := rules.updated_from_v1(ours, theirs):
                edited = replace(next_serial(edited), date_modified=transaction.clock.stamp(after=record.modified))
        if edited:
            if edited.series_id != ours.series_id:
                await self._claim_series(transaction, edited)
            await transaction.events.add(Event(date, "updateSystemMetadata", pid, self._core.subject))
        merged = edited or ours
        if not merged.replica_entry(node.identifier):
            merged = with_status(merged, node.identifier, ReplicationStatus.COMPLETED, date)
        if merged != ours:
            await transaction.objects.update(record, merged, is_replica=False)
            await transaction.jobs.enqueue(PLACE_REPLICAS, pid)
        return merged if edited else None

    async def _report_failure(self, node: NodeDocument, pid: str, reason: str) -> None:
        logger.warning("%s could not be harvested from %s: %s", pid, node.identifier, reason)
        await self._catalog.write(
            lambda transaction: transaction.events.add(
                Event(transaction.clock.stamp(), "synchronization_failed", pid, self._core.subject, detail=reason)
            )
        )
        failure = SynchronizationFailed(
            reason, identifier=pid, detail_code="6001", node_id=self._registry.own.identifier
        )
        await succeeds(self._peers.client(node).synchronization_failed(failure), f"telling {node.identifier}")


async def _compare_checksum(client: MemberNodeClient, sysmeta: SystemMetadata) -> None:
    """Require the node's getChecksum to equal the declared checksum letter for letter, as production does."""
    declared = sysmeta.checksum
    try:
        answer = await client.get_checksum(sysmeta.identifier, declared.algorithm)
    except Unreachable:
        raise
    except DataOneError as error:
        raise InvalidSystemMetadata(f"getChecksum failed with {error.name}: {error.description}") from None
    if answer != declared:
        raise InvalidSystemMetadata(f"getChecksum answered {answer}, but the system metadata says {declared}")
