"""Counts each dataset's downloads from the log, in the background, as COUNTER counts unique dataset requests."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from functools import lru_cache

from d1_mn.capacity.threads import compute
from d1_mn.jobs.runner import JobKind
from d1_mn.node.services import Node
from d1_mn.protocol.types import PUBLIC
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.catalog.state import DOWNLOADS_COUNTED
from d1_mn.store.packages.downloads import Downloads, Entry, Visit

# Stored in the catalog, so it never changes.
COUNT_JOB = "count-downloads"
_ENTRIES_AT_ONCE = 2000
_HOUR = 3_600_000


@lru_cache(maxsize=4096)
def _is_robot(user_agent: str) -> bool:
    """COUNTER's list of robots has scripts too, such as curl, which are a scientist's way to download."""
    from counter_robots import is_machine, is_robot

    return bool(user_agent and is_robot(user_agent) and not is_machine(user_agent))


def _visits(reads: Sequence[Entry], datasets: Mapping[str, Sequence[int]]) -> set[Visit]:
    visits = set()
    for read in reads:
        if read.pid in datasets and not _is_robot(read.user_agent):
            who = f"{read.ip_address} {read.user_agent}" if read.subject == PUBLIC else read.subject
            visitor = hashlib.sha256(who.encode()).hexdigest()[:16]
            visits |= {Visit(read.date // _HOUR, map_id, visitor) for map_id in datasets[read.pid]}
    return visits


class DownloadCounting:
    def __init__(self, node: Node) -> None:
        self._catalog = node.catalog
        self._pause = node.settings.download_count_seconds

    def job_kind(self) -> JobKind:
        return JobKind(name=COUNT_JOB, run=self._count_more, recurring=True)

    async def _count_more(self, job: Job) -> float:
        began = time.monotonic()
        async with self._catalog.snapshot() as view:
            downloads, counted = Downloads(view.session), await view.state.get(DOWNLOADS_COUNTED)
            if not (entries := await downloads.log_after(counted or 0, _ENTRIES_AT_ONCE)):
                return self._pause
            reads = [entry for entry in entries if entry.event == "read"]
            datasets = await downloads.datasets_of(list({read.pid for read in reads}))
        visits = await compute(_visits, reads, datasets)

        async def save(transaction: Transaction) -> None:
            # A worker that has lost its lease may still be running.
            if await transaction.state.get(DOWNLOADS_COUNTED) == counted:
                await transaction.state.set(DOWNLOADS_COUNTED, entries[-1].id)
                if visits:
                    await Downloads(transaction.session).count(visits)

        await self._catalog.write(save)
        # A long log leaves half the time to requests.
        return time.monotonic() - began if len(entries) == _ENTRIES_AT_ONCE else self._pause
