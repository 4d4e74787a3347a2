"""`d1-mn audit --cn`: comparing each record with the CN's copy."""

from collections.abc import AsyncGenerator
from dataclasses import dataclass

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.failures import error_pages_are_outages
from d1_mn.client.retrying import patiently
from d1_mn.federation.jobs import REFRESH_SYSMETA, REPORT_REPLICA, SYNCHRONIZE
from d1_mn.node.services import Node
from d1_mn.preserve.parallel import for_each
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.access import grants_of
from d1_mn.protocol.errors import DataOneError, NotFound, Unavailable
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import ReplicationPolicy, ReplicationStatus, SystemMetadata
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record

_AT_ONCE = 4


def _compared(sysmeta: SystemMetadata) -> dict[str, object]:
    """The fields to compare with the CN's copy, normalised so that equivalent values are equal.

    The rest are left out: the CN keeps its own serialVersion and date, and ignores a new fileName or mediaType.
    """
    policy = sysmeta.replication_policy or ReplicationPolicy()
    return {
        "size": sysmeta.size,
        "checksum": sysmeta.checksum.value.lower(),
        "formatId": sysmeta.format_id,
        "submitter": sysmeta.submitter and canonical_subject(sysmeta.submitter),
        "rightsHolder": canonical_subject(sysmeta.rights_holder),
        "accessPolicy": grants_of(sysmeta),
        "replicationPolicy": (
            bool(policy.allowed),
            policy.number_replicas if policy.allowed else None,
            policy.preferred_nodes,
            set(policy.blocked_nodes),
        ),
        "obsoletes": sysmeta.obsoletes,
        "obsoletedBy": sysmeta.obsoleted_by,
        "archived": sysmeta.archived,
        "dateUploaded": sysmeta.date_uploaded,
        "originMemberNode": sysmeta.origin_node,
        "authoritativeMemberNode": sysmeta.authoritative_node,
        "seriesId": sysmeta.series_id,
    }


def differing_fields(ours: SystemMetadata, theirs: SystemMetadata) -> list[str]:
    there = _compared(theirs)
    return [name for name, value in _compared(ours).items() if value != there[name]]


@dataclass(slots=True)
class Comparison:
    objects: int = 0
    queued: int = 0


class CnAudit:
    def __init__(self, node: Node, cn: CoordinatingNodeClient, reporter: Reporter, *, queue: bool) -> None:
        self._node = node
        self._cn = cn
        self._reporter = reporter
        self._queue = queue
        self._cn_decides = node.settings.sysmeta_authority == "cn"
        self._outcome = Comparison()

    async def run(self, records: AsyncGenerator[Record, None]) -> Comparison:
        # Fail early if cn_url is wrong, or every object would be reported as unknown to the CN.
        await self._cn.list_nodes()
        self._reporter.advance(0, total=(await self._node.catalog.lookup.objects.totals()).objects)
        await for_each(records, self._compare, at_once=_AT_ONCE)
        return self._outcome

    async def _compare(self, record: Record) -> None:
        async def queue(transaction: Transaction) -> None:
            for kind in remedies:
                await transaction.jobs.enqueue(kind, record.pid)

        finding, remedies = await self._finding(record)
        if finding:
            self._reporter.problem(record.pid, finding)
        if remedies and self._queue:
            await self._node.catalog.write(queue)
            self._outcome.queued += 1
        self._outcome.objects += 1
        self._reporter.advance(1)

    async def _sysmeta_of(self, pid: str) -> SystemMetadata:
        with error_pages_are_outages():
            return await self._cn.get_sysmeta(pid)

    async def _finding(self, record: Record) -> tuple[str | None, list[str]]:
        """What is amiss, and the kinds of job that can put it right."""
        try:
            theirs = await patiently(lambda: self._sysmeta_of(record.pid))
        except NotFound:
            return (
                ("a replica that the CN does not know", []) if record.is_replica else ("not harvested", [SYNCHRONIZE])
            )
        except Unavailable:
            raise
        except DataOneError as error:
            return f"the CN would not show its copy: {error.name}: {error}", []
        fields = differing_fields(record.sysmeta(), theirs)
        if self._cn_decides and not record.is_replica:
            # The CN harvests such a node through v1, which has no series.
            fields = [name for name in fields if name != "seriesId"]
        if "size" in fields or "checksum" in fields:
            return f"the CN holds other content under this identifier: {theirs.size} bytes, {theirs.checksum}", []
        if fields:
            remedies = [] if record.is_replica else [SYNCHRONIZE]
            if record.is_replica or self._cn_decides or "authoritativeMemberNode" in fields:
                remedies.append(REFRESH_SYSMETA)
            return f"the CN's copy differs in {', '.join(fields)}", remedies
        status = theirs.replica_status(self._node.settings.node_id)
        if record.is_replica and not record.damage and status is not ReplicationStatus.COMPLETED:
            return f"a good replica that the CN lists as {status or 'absent'}", [REPORT_REPLICA]
        return None, []
