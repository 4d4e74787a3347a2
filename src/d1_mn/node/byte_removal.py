"""Removing the bytes of deleted objects and of dead uploads."""

import asyncio
import logging

from d1_mn.jobs.runner import JobKind
from d1_mn.node.holdings import REMOVE_BYTES_JOB
from d1_mn.node.unclaimed_bytes import remove_unclaimed_bytes
from d1_mn.protocol.errors import DataOneError
from d1_mn.store.backends import Store
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.bulk import Bulk
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.catalog.state import KEEP_BYTES_UNTIL
from d1_mn.store.files import is_shared

_RECHECK_SECONDS = 10
_SWEEP_SECONDS = 30

logger = logging.getLogger(__name__)


async def _bytes_are_held(transaction: Transaction) -> bool:
    until: int = await transaction.state.get(KEEP_BYTES_UNTIL) or 0
    return until > transaction.clock.now


def byte_removal(store: Store) -> JobKind:
    async def remove(job: Job) -> float | None:
        if is_shared(store.backup_lock) or await store.catalog.write(_bytes_are_held):
            return _RECHECK_SECONDS
        await store.blobs.remove(job.key)
        if job.payload and job.payload.get("set_aside"):
            await store.blobs.remove_set_aside(job.key)
        return None

    return JobKind(name=REMOVE_BYTES_JOB, run=remove, concurrency=4)


async def keep_sweeping(store: Store) -> None:
    deletions_seen = 0
    while True:
        try:
            if swept := await store.blobs.sweep():
                logger.info("cleared away %d interrupted uploads", swept)
            if (deletions := await Bulk(store.catalog.lookup.session).highest_id("retired")) != deletions_seen:
                if removed := await remove_unclaimed_bytes(store):
                    logger.info("removed %d files of deleted objects from damaged/", removed)
                deletions_seen = deletions
        except (DataOneError, OSError) as error:
            logger.warning("could not sweep the object store: %s", error)
        await asyncio.sleep(_SWEEP_SECONDS)
