"""Finding and mending the rows that are dated after a `horizon`, as a clock that was ahead leaves them."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import BigInteger, bindparam, case, func, select, update

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog.events import EVENT_SPANS
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.span_counts import Tally
from d1_mn.store.schema import events, jobs, objects, retired
from d1_mn.store.sql import Queries, Statement, in_list

_HORIZON, _NOW, _WAIT, _LEASE = (bindparam(name, type_=BigInteger) for name in ("horizon", "now", "wait", "held_for"))
_OWN, _REPLICAS = ((objects.c.modified > _HORIZON) & kind for kind in (~objects.c.is_replica, objects.c.is_replica))
_EVENTS, _RETIRED = events.c.date > _HORIZON, retired.c.date > _HORIZON
_DUE_TOO_LATE = jobs.c.run_at > _HORIZON + _WAIT
_JOBS = (jobs.c.created > _HORIZON) | _DUE_TOO_LATE

_COUNTS = Statement(
    select(
        *(select(func.count()).where(rows).scalar_subquery() for rows in (_OWN, _REPLICAS, _EVENTS, _RETIRED, _JOBS))
    )
)
_LATEST_UP_TO = Statement(
    select(
        *(
            select(func.coalesce(func.max(date), 0)).where(date <= _HORIZON).scalar_subquery()
            for date in (objects.c.modified, events.c.date)
        )
    )
)
_OWN_ROWS = Statement(select(objects.c.id).where(_OWN), packed=True)
_OWN_RECORDS = Statement(select(objects).where(in_list(objects.c.id, "rows")), slow=True)
_FIRST_EVENTS = Statement(
    select(events.c.id, events.c.date, events.c.in_v1)
    .where(_EVENTS)
    .order_by(events.c.date, events.c.id)
    .limit(bindparam("limit"))
)
_MOVE_EVENTS = Statement(update(events).where(in_list(events.c.id, "rows")).values(date=_NOW), slow=True)
_MOVE_RETIRED = Statement(update(retired).where(_RETIRED).values(date=_NOW), slow=True)
_MOVE_JOBS = Statement(
    update(jobs)
    .where(_JOBS)
    .values(
        created=case((jobs.c.created > _HORIZON, _NOW), else_=jobs.c.created),
        # A job with a lease may be running, so its worker is given the time to renew it.
        run_at=case(
            (jobs.c.run_at.is_(None) | (jobs.c.run_at <= _NOW), jobs.c.run_at),
            (jobs.c.lease.is_(None), _NOW),
            else_=_NOW + _LEASE,
        ),
    ),
    slow=True,
)


class FutureRows(NamedTuple):
    objects: int
    replicas: int
    log_entries: int
    deletions: int
    jobs: int


class FutureDates(Queries):
    async def count(self, horizon: Millis, longest_wait: Millis) -> FutureRows:
        return FutureRows._make((await self.session.all(_COUNTS, horizon=horizon, wait=longest_wait))[0])

    async def latest_up_to(self, horizon: Millis) -> Millis:
        """The latest date of an object or a log entry that is not after the horizon."""
        return int(max((await self.session.all(_LATEST_UP_TO, horizon=horizon))[0]))

    async def own_rows(self, horizon: Millis) -> list[int]:
        """The rows of the objects that are no replicas, the last to arrive first."""
        return sorted((row for (row,) in await self.session.all(_OWN_ROWS, horizon=horizon)), reverse=True)

    async def own_records(self, rows: list[int], horizon: Millis) -> Sequence[Record]:
        """Those of `own_rows` that still qualify, in the same order."""
        records = map(Record._make, await self.session.all(_OWN_RECORDS, rows=rows))
        return sorted((r for r in records if r.modified > horizon and not r.is_replica), reverse=True)

    async def move_events(self, horizon: Millis, date: Millis, limit: int) -> int:
        """Give `date` to the first log entries after the horizon, and return how many."""
        if rows := await self.session.all(_FIRST_EVENTS, horizon=horizon, limit=limit):
            await self.session.all(_MOVE_EVENTS, rows=[row[0] for row in rows], now=date)
            gained = Tally(date, len(rows), sum(row[2] for row in rows))
            await EVENT_SPANS.record(self.session, [gained, *(Tally(old, -1, -in_v1) for _, old, in_v1 in rows)])
        return len(rows)

    async def move_deletions_and_jobs(self, horizon: Millis, now: Millis, longest_wait: Millis, lease: Millis) -> None:
        await self.session.all(_MOVE_RETIRED, horizon=horizon, now=now)
        await self.session.all(_MOVE_JOBS, horizon=horizon, now=now, wait=longest_wait, held_for=lease)
