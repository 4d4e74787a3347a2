"""How a node is doing, from its catalog alone, so that the answer is the same whether or not a server runs."""

from collections.abc import Sequence
from dataclasses import dataclass

from d1_mn.doi.ledger import REGISTER_JOB
from d1_mn.preserve.audit.history import Audit, audit_under_way, last_audit
from d1_mn.protocol.dates import Millis
from d1_mn.search.rereading import Progress, rereading_progress
from d1_mn.store.backends import Store
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.health import Amount, Health
from d1_mn.store.catalog.jobs import Job, JobCount
from d1_mn.store.catalog.objects import Totals
from d1_mn.store.catalog.state import LAST_HARVEST, NODE_ID
from d1_mn.store.catalog.uploads import UploadTotals

RECENT_DAYS = 7
_SYNC_FAILED = "synchronization_failed"
_SHOWN = 5


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    """A node's holdings, jobs, harvests and audits at one moment.

    The sync failures are those of the last RECENT_DAYS. `free_space` is None where the store has no limit.
    """

    node_id: str | None
    totals: Totals
    damaged: int
    proxies: Amount
    unverified: Amount
    uploads: UploadTotals
    jobs: Sequence[JobCount]
    doi_failures: int
    latest_doi_failure: Job | None
    last_harvest: Millis | None
    sync_failures: int
    latest_sync_failures: Sequence[Event]
    last_audit: Audit | None
    audit_under_way: Audit | None
    rereading: Progress | None
    free_space: int | None
    # How far the latest change is dated ahead of the catalog's clock; negative when all is well.
    date_lead: Millis


async def status_of(store: Store) -> Status:
    """Read the node's status from one snapshot of the catalog. Only proxy and unverified objects are counted."""
    async with store.catalog.snapshot() as view:
        health = Health(view.session)
        last_stamp, now = await health.clock()
        since = now - RECENT_DAYS * 86_400_000
        latest = await view.events.latest(_SYNC_FAILED, _SHOWN)
        doi_failures, latest_doi_failure = await view.jobs.troubled(REGISTER_JOB)
        return Status(
            node_id=await view.state.get(NODE_ID),
            totals=await view.objects.totals(),
            damaged=await health.damaged_objects(),
            proxies=await health.proxies(),
            unverified=await health.unverified(),
            uploads=await view.uploads.totals(),
            jobs=await view.jobs.counts(),
            doi_failures=doi_failures,
            latest_doi_failure=latest_doi_failure,
            last_harvest=await view.state.get(LAST_HARVEST),
            sync_failures=await health.events_since(_SYNC_FAILED, since),
            latest_sync_failures=[event for event in latest if event.date >= since],
            last_audit=await last_audit(view),
            audit_under_way=await audit_under_way(view),
            rereading=await rereading_progress(view),
            free_space=store.blobs.free_space(),
            date_lead=last_stamp - now,
        )
