"""The server's own audit: a slow pass over every object, in short stretches whose progress is kept in the catalog."""

import asyncio
import logging
import time
from contextlib import aclosing
from functools import partial

from d1_mn.jobs.runner import JobKind
from d1_mn.node.services import Node
from d1_mn.preserve.audit.fixity import Fixity, StoreAbsent
from d1_mn.preserve.audit.history import Audit, audit_under_way, last_audit, save_audit
from d1_mn.preserve.audit.repair import queue_repair
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import Unavailable
from d1_mn.store.catalog.jobs import Job
from d1_mn.store.catalog.records import Record

# Stored in the catalog, so it never changes.
AUDIT_JOB = "audit"
_STRETCH_SECONDS = 2
# Short, so that a new interval takes effect soon after a restart.
_LONGEST_SLEEP = 60
# Opening a file costs a disk about as much as reading this many bytes.
_COST_OF_OPENING = 128 * 1024
_SHORTEST_PAUSE = 0.02
_TRIES_AT_UNREADABLE = 8
# The last unverified object that was tried, and when.
_UNVERIFIED_POSITION = "unverified-position"
_UNREADABLE_RETRIED_AFTER: Millis = 3_600_000

logger = logging.getLogger(__name__)


class Throttle:
    def __init__(self, bytes_per_second: int) -> None:
        self._rate = bytes_per_second
        self._free_at = time.monotonic()

    async def spend(self, amount: int) -> None:
        self._free_at = max(self._free_at, time.monotonic() - _SHORTEST_PAUSE) + amount / self._rate
        ahead = self._free_at - time.monotonic()
        # Even without a pause, requests get to run: a small file is read without leaving the event loop.
        await asyncio.sleep(ahead if ahead > _SHORTEST_PAUSE else 0)


class ScheduledAudit:
    def __init__(self, node: Node) -> None:
        self._catalog = node.catalog
        self._interval = node.settings.audit_interval_seconds
        self._throttle = Throttle(node.settings.audit_bytes_per_second)
        self._fixity = Fixity(node)

    def job_kind(self) -> JobKind:
        return JobKind(name=AUDIT_JOB, run=self._run_stretch, recurring=True)

    async def _run_stretch(self, job: Job) -> float:
        if not self._interval:
            return _LONGEST_SLEEP
        if await self._check_unverified():
            return 0
        audit = await audit_under_way(self._catalog.lookup)
        if not audit:
            last = await last_audit(self._catalog.lookup)
            wait = self._interval - (now() - (last.started if last else job.created)) / 1000
            if wait > 0:
                return min(wait, _LONGEST_SLEEP)
            audit = Audit(started=now())
        try:
            await self._continue(audit, pass_over_unreadable=job.attempts >= _TRIES_AT_UNREADABLE)
        except (StoreAbsent, Unavailable) as obstacle:
            logger.warning("the audit is waiting: %s", obstacle)
            await self._save(audit)
            raise
        await self._save(audit)
        return 0

    async def _check_unverified(self) -> bool:
        """Spend a stretch on the objects that were taken on trust. Returns False if none is due."""
        position, date = await self._catalog.lookup.state.get(_UNVERIFIED_POSITION) or (0, 0)
        stretch_ends = time.monotonic() + _STRETCH_SECONDS
        start = position = position if abs(now() - date) < _UNREADABLE_RETRIED_AFTER else 0
        unreadable: list[tuple[str, Unavailable]] = []
        async with aclosing(self._catalog.all_records(after=position, only="unverified")) as records:
            async for record in records:
                try:
                    await self._is_damaged(record)
                except Unavailable as error:
                    unreadable.append((record.pid, error))
                position = record.id
                if time.monotonic() > stretch_ends:
                    break
        if unreadable:
            logger.error("the audit cannot read %d unverified objects, first %s: %s", len(unreadable), *unreadable[0])
        if position != start:
            await self._catalog.write(lambda t: t.state.set(_UNVERIFIED_POSITION, (position, now())))
        return position != start

    async def _save(self, audit: Audit) -> None:
        await self._catalog.write(lambda transaction: save_audit(transaction, audit))

    async def _continue(self, audit: Audit, *, pass_over_unreadable: bool) -> None:
        stretch_ends = time.monotonic() + _STRETCH_SECONDS
        async with aclosing(self._catalog.all_records(after=audit.position)) as records:
            async for record in records:
                try:
                    audit.damaged += await self._is_damaged(record)
                except Unavailable as error:
                    # An outage of our own is waited out, but one unreadable file must not hold up the rest for ever.
                    if not (pass_over_unreadable or record.address):
                        raise
                    logger.error("the audit cannot read %s: %s", record.pid, error)
                    audit.unreadable += 1
                    stretch_ends = stretch_ends if record.address else 0
                audit.position, audit.objects, audit.bytes = record.id, audit.objects + 1, audit.bytes + record.size
                if time.monotonic() > stretch_ends:
                    return
        audit.finished = now()
        logger.log(
            logging.WARNING if audit.damaged or audit.unreadable else logging.DEBUG,
            "the audit of %d objects found %d damaged and %d unreadable",
            audit.objects,
            audit.damaged,
            audit.unreadable,
        )

    async def _is_damaged(self, record: Record) -> bool:
        await self._throttle.spend(_COST_OF_OPENING)
        damage = await self._fixity.check(record, lambda chunk: self._throttle.spend(len(chunk)))
        if damage and record.damage:
            # A holder may have appeared since the last repair was given up.
            await self._catalog.write(partial(queue_repair, record.pid))
        return damage is not None
