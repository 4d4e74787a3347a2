"""After an upgrade, reads again in the background the documents that an earlier version of the readers indexed."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import NamedTuple

from d1_mn.jobs.runner import JobKind
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError
from d1_mn.search.reindexing import reindex_records
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.search.outdated import Outdated

# Stored in the catalog, as the kind of the job and the name of its progress, so it never changes.
REREAD = "reread"
_BEYOND_ALL_ROWS = 2**62
_DOCUMENTS_PER_STRETCH = 32
_TRIES_AT_ONE_DOCUMENT = 4
_SECONDS_BETWEEN_PASSES = 600

logger = logging.getLogger(__name__)


class Progress(NamedTuple):
    total: int
    left: int


async def rereading_progress(view: View) -> Progress | None:
    """How far rereading has come, or None if every entry is up to date."""
    if not (left := await Outdated(view.session).count()):
        return None
    under_way = await view.state.get(REREAD) or {}
    return Progress(max(under_way.get("total", 0), left), left)


class Rereading:
    def __init__(self, node: Node) -> None:
        self._node = node

    def job_kind(self) -> JobKind:
        return JobKind(name=REREAD, run=self._run_stretch)

    async def keep_queued(self) -> None:
        """Start a pass whenever entries are outdated: at the first start, and later for any that a pass left."""
        while True:
            with suppress(DataOneError):
                async with self._node.catalog.snapshot() as view:
                    is_due = await Outdated(view.session).before(_BEYOND_ALL_ROWS, 1)
                if is_due:
                    await self._node.catalog.write(lambda transaction: transaction.jobs.enqueue(REREAD, ""))
            await asyncio.sleep(_SECONDS_BETWEEN_PASSES)

    async def _run_stretch(self, job: Job) -> float | None:
        catalog, began = self._node.catalog, time.monotonic()
        # After a failure, go one by one to find the document at fault, which must not hold up the rest.
        failures = max(job.attempts - 1, job.cuts)
        async with catalog.snapshot() as view:
            outdated = Outdated(view.session)
            progress = await view.state.get(REREAD) or {"total": await outdated.count(), "before": _BEYOND_ALL_ROWS}
            records = await outdated.before(progress["before"], 1 if failures else _DOCUMENTS_PER_STRETCH)
        if not records:
            await catalog.write(lambda transaction: transaction.state.remove(REREAD))
            return None
        if failures >= _TRIES_AT_ONE_DOCUMENT:
            logger.error("%s could not be read again, and keeps its old entry for now", records[0].pid)
        else:
            for pid, reason in (await reindex_records(self._node, records)).damaged.items():
                logger.warning("%s keeps its old entry for now: %s", pid, reason)

        async def save(transaction: Transaction) -> None:
            await transaction.state.set(REREAD, progress | {"before": records[-1].id})

        await catalog.write(save)
        # Resting for as long as it worked leaves callers at least half of the worker.
        return time.monotonic() - began
