"""Updating local system metadata from the CN's copy: on its notice, and periodically in case a notice was lost."""

from dataclasses import replace

from d1_mn.federation.coordinator import RemoteCoordinator
from d1_mn.federation.jobs import FORWARD_EDIT, REFRESH_ALL, REFRESH_SYSMETA, is_ordered
from d1_mn.federation.notifying import CN_DECIDES, forwarding_key
from d1_mn.federation.refusals import refusals_are_final
from d1_mn.jobs.runner import GiveUp, JobKind
from d1_mn.node.services import Node
from d1_mn.protocol.errors import NotAuthorized, NotFound
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.catalog.records import Record

REFRESH_ROUND = "refresh-round"
# Together these hold a round to five requests a second.
_BATCH, _SECONDS_PER_OBJECT = 50, 0.2
_MOST_PENDING = 4 * _BATCH
_OWN_OBJECTS_EVERY = 7
_LONGEST_SLEEP = 600


class Refreshing:
    def __init__(self, node: Node, coordinator: RemoteCoordinator) -> None:
        self._node = node
        self._settings = node.settings
        self._coordinator = coordinator

    def job_kinds(self) -> list[JobKind]:
        return [
            JobKind(name=REFRESH_SYSMETA, run=self._refresh, concurrency=self._settings.replica_concurrency),
            JobKind(name=REFRESH_ALL, run=self._continue_round, recurring=True),
        ]

    async def _refresh(self, job: Job) -> float | None:
        pid, view = job.key, self._node.catalog.lookup
        ordered = await is_ordered(view, pid)
        record = await view.objects.find(pid)
        if not record:
            # The end of the order wakes this job.
            return _LONGEST_SLEEP if ordered else None
        # Noted before asking the CN, whose answer may predate an edit that is being forwarded.
        cn_decides = await self._fields_left_to_cn(view, pid)
        with refusals_are_final():
            try:
                theirs = await self._coordinator.sysmeta_of(pid)
            except NotFound:
                return None
            except NotAuthorized:
                if not record.is_replica:
                    raise
                # The object is private and the CN no longer lists this node, so nobody can say who else may read it.
                theirs = replace(record.sysmeta(), access_policy=())
        if theirs.identifier != pid or not theirs.has_content(record.size, record.checksum):
            raise GiveUp(f"the CN holds other content under {pid}: {theirs.size} bytes with {theirs.checksum}")
        merged, keep_date = self._merge(record, theirs, cn_decides)
        recorders = None
        if merged.format_id != record.format_id and not record.damage:
            recorders = await self._node.holdings.inspect_stored(record, merged, strict=False)

        async def store(transaction: Transaction) -> float | None:
            if await transaction.objects.find(pid) != record:
                return 0
            if merged != record.sysmeta():
                holdings, subject = self._node.holdings, self._node.subject
                changed = await holdings.change(transaction, record, merged, "refresh", subject, keep_date=keep_date)
                if recorders is not None:
                    await holdings.reindex(transaction, changed, recorders)
            await transaction.jobs.finish(job)
            return None

        return await self._node.catalog.write(store)

    async def _fields_left_to_cn(self, view: View, pid: str) -> list[str]:
        if self._settings.sysmeta_authority != "cn":
            return []
        forwarding = {field: await view.jobs.find(FORWARD_EDIT, forwarding_key(pid, field)) for field in CN_DECIDES}
        return [field for field, job in forwarding.items() if job is None or job.run_at is None]

    def _merge(self, record: Record, theirs: SystemMetadata, cn_decides: list[str]) -> tuple[SystemMetadata, bool]:
        """The system metadata to store, and whether it keeps its date."""
        if record.is_replica or theirs.is_replica_on(self._settings.node_id):
            return theirs, True
        # Our own object: the rest of the CN's copy may be older than an edit that it has yet to harvest.
        ours = replace(record.sysmeta(), serial_version=theirs.serial_version, replicas=theirs.replicas)
        merged = replace(ours, **{field: getattr(theirs, field) for field in cn_decides})
        if self._settings.sysmeta_authority == "cn" and theirs.archived:
            merged = replace(merged, archived=True)
        return merged, merged == ours

    async def _continue_round(self, job: Job) -> float:
        return await self._node.catalog.write(self._queue_next_batch)

    async def _queue_next_batch(self, transaction: Transaction) -> float:
        settings, now = self._settings, transaction.clock.now
        progress = await transaction.state.get(REFRESH_ROUND)
        if not progress:
            progress = {"number": 0, "ended": now, "position": 0}
            await transaction.state.set(REFRESH_ROUND, progress)
        wait: float = settings.sysmeta_refresh_seconds - (now - progress["ended"]) / 1000
        if wait > 0:
            return min(wait, _LONGEST_SLEEP)
        if await transaction.jobs.pending(REFRESH_SYSMETA) >= _MOST_PENDING:
            # The CN is down or slow, and more jobs would only pile up. A few objects in trouble hold up nothing.
            return min(settings.sysmeta_refresh_seconds, _BATCH * _SECONDS_PER_OBJECT)
        mirrors_cn = settings.show_replicas or settings.sysmeta_authority == "cn"
        own_too = mirrors_cn or progress["number"] % _OWN_OBJECTS_EVERY == 0
        records = await transaction.objects.after(progress["position"], _BATCH)
        pids = [record.pid for record in records if own_too or record.is_replica]
        for pid in pids:
            await transaction.jobs.enqueue(REFRESH_SYSMETA, pid)
        if len(records) == _BATCH:
            progress["position"] = records[-1].id
        else:
            progress |= {"number": progress["number"] + 1, "ended": now, "position": 0}
        await transaction.state.set(REFRESH_ROUND, progress)
        return max(len(pids), 1) * _SECONDS_PER_OBJECT
