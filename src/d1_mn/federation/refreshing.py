"""Updating local system metadata from the CN's copy: on its notice, and periodically in case a notice was lost."""

from dataclasses import replace
from typing import NamedTuple

from d1_mn.capacity.threads import compute
from d1_mn.federation.coordinator import RemoteCoordinator
from d1_mn.federation.jobs import FORWARD_EDIT, REFRESH_ALL, REFRESH_SYSMETA, is_ordered
from d1_mn.federation.notifying import CN_DECIDES, PARTS, as_meant, forwarding_key
from d1_mn.federation.refusals import refusals_are_final
from d1_mn.jobs.runner import GiveUp, JobKind
from d1_mn.node.permissions import prepare_policy
from d1_mn.node.services import Node
from d1_mn.node.withholding import Edits, edits_of, reconcile, record_outcome
from d1_mn.protocol.access import grants_of
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import NotAuthorized, NotFound
from d1_mn.protocol.types import Permission, SystemMetadata
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.catalog.records import Record

REFRESH_ROUND = "refresh-round"
# Together these hold a round to five requests a second.
_BATCH, _SECONDS_PER_OBJECT = 50, 0.2
_MOST_PENDING = 4 * _BATCH
_OWN_OBJECTS_EVERY = 7
_LONGEST_SLEEP = 600
_STALE_SECONDS = 60
_STALE = "the CN's copy is older than this node's"
_LACKS_EDIT = "the CN's copy lacks a change that was made here"


class _Outcome(NamedTuple):
    sysmeta: SystemMetadata
    keeps_date: bool
    edits: Edits
    why: str = ""


def _is_stale(record: Record, edits: Edits, serial_version: int, date: Millis) -> bool:
    """Whether the CN's copy is from before ours, as that of one of its machines can be."""
    if edits.forwarded_as is not None:
        return serial_version < edits.forwarded_as
    # A replica has the CN's date. The node dates its own objects itself, at edits that leave access alone too.
    return date < record.modified and (record.is_replica or serial_version < record.serial_version)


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
        cn_decides, edits = await self._fields_left_to_cn(view, pid), await edits_of(view, pid)
        ours = await record.load_sysmeta()
        with refusals_are_final():
            try:
                theirs = await self._coordinator.sysmeta_of(pid)
            except NotFound:
                return None
            except NotAuthorized:
                if not record.is_replica:
                    raise
                # The object is private and the CN no longer lists this node, so nobody can say who else may read it.
                theirs = None
        if theirs:
            self._require_same_object(record, theirs)
            follows = record.is_replica or theirs.is_replica_on(self._settings.node_id)
            outcome = await self._merge(record, ours, theirs, edits, None if follows else cn_decides)
        else:
            outcome = _Outcome(replace(ours, access_policy=()), True, edits)
        merged, recorders = outcome.sysmeta, None
        if merged.format_id != record.format_id and not record.damage:
            recorders = await self._node.holdings.inspect_stored(record, merged, strict=False)
        if merged.access_policy != ours.access_policy:
            await prepare_policy(merged.access_policy)

        async def store(transaction: Transaction) -> float | None:
            if (await transaction.objects.find(pid), await edits_of(transaction, pid)) != (record, edits):
                return 0
            holdings, subject = self._node.holdings, self._node.subject
            if merged != ours:
                changed = await holdings.change(
                    transaction, record, merged, "refresh", subject, keep_date=outcome.keeps_date
                )
                if recorders is not None:
                    await holdings.reindex(transaction, changed, recorders)
            await record_outcome(transaction, pid, edits, outcome.edits, by=subject, why=outcome.why)
            if outcome.why == _STALE and outcome.edits.disputed and outcome.edits != edits:
                return _STALE_SECONDS
            await transaction.jobs.finish(job)
            return None

        return await self._node.catalog.write(store)

    def _require_same_object(self, record: Record, theirs: SystemMetadata) -> None:
        pid = record.pid
        if theirs.identifier != pid or not theirs.has_content(record.size, record.checksum):
            raise GiveUp(f"the CN holds other content under {pid}: {theirs.size} bytes with {theirs.checksum}")
        # Anyone can upload a copy of our bytes to another node under our PID, and have it harvested first.
        is_foreign = theirs.is_replica_on(self._settings.node_id) and theirs.origin_node != record.origin_node
        if is_foreign and record.origin_node and not record.is_replica:
            raise GiveUp(f"the CN knows {pid} as an object that was uploaded to {theirs.origin_node}")

    async def _fields_left_to_cn(self, view: View, pid: str) -> list[str]:
        if self._settings.sysmeta_authority != "cn":
            return []
        forwarding = {field: await view.jobs.find(FORWARD_EDIT, forwarding_key(pid, field)) for field in CN_DECIDES}
        return [field for field, job in forwarding.items() if job is None or job.run_at is None]

    async def _merge(
        self, record: Record, ours: SystemMetadata, theirs: SystemMetadata, edits: Edits, cn_decides: list[str] | None
    ) -> _Outcome:
        """Take the fields `cn_decides` from the CN's copy, or all of it if that is None."""
        if cn_decides is None:
            return await self._without_widening(record, ours, theirs, edits)
        # Our own object: the rest of the CN's copy may be older than an edit that it has yet to harvest.
        unchanged = replace(ours, serial_version=theirs.serial_version, replicas=theirs.replicas)
        if self._settings.sysmeta_authority != "cn":
            return _Outcome(unchanged, True, edits)
        meant = as_meant(theirs, self._node) if theirs.access_policy != ours.access_policy else theirs
        taken = {field: getattr(meant, field) for field in cn_decides}
        offered = replace(unchanged, archived=ours.archived or theirs.archived, **taken)
        outcome = await self._without_widening(record, ours, offered, edits, theirs.date_modified)
        # The CN's copy says nothing of a field that is still being forwarded.
        unsettled = {part: getattr(edits, part) for field in CN_DECIDES if field not in taken for part in PARTS[field]}
        lacking = replace(outcome.edits, **unsettled)
        if unsettled:
            lacking = replace(lacking, disputed=lacking.disputed or edits.disputed, forwarded_as=edits.forwarded_as)
        return outcome._replace(keeps_date=outcome.sysmeta == unchanged, edits=lacking)

    async def _without_widening(
        self, record: Record, ours: SystemMetadata, offered: SystemMetadata, edits: Edits, date: Millis | None = None
    ) -> _Outcome:
        is_stale = _is_stale(record, edits, offered.serial_version or 0, date or offered.date_modified or 0)
        access, why = await reconcile(ours, offered, edits, doubted=is_stale), _STALE if is_stale else _LACKS_EDIT
        if access.widens and not record.is_replica:
            levels = await compute(grants_of, ours)
            controllers = [subject for subject, level in levels.items() if level is Permission.CHANGE_PERMISSION]
            if name := await self._node.authenticator.trust.usurped(controllers):
                access = await reconcile(ours, offered, edits, doubted=True)
                why = f"others can act as {name} at the CN, so its changes there are in doubt"
        return _Outcome(access.applied_to(offered), True, access.edits, why)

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
