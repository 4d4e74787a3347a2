"""The job queue. A job is due when `run_at` has passed, and has failed for good when `run_at` is null.

Claiming a job moves `run_at` to the end of a lease, so the job of a worker that dies falls due again by itself.
`cuts` counts the attempts in a row that ended so.
"""

import hashlib
import json
import secrets
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Integer, bindparam, case, cast, delete, false, func, insert, null, select, update

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.schema import jobs
from d1_mn.store.sql import Now, Queries, Row, Session, Statement, binds, in_list

_MAX_ERROR = 2000
# A worker's death counts against all its jobs only up to this. Further cuts are those of a job that ran alone.
CUTS_OF_A_SUSPECT = 2


class Job(NamedTuple):
    id: str
    kind: str
    key: str
    payload: Any
    attempts: int
    created: Millis
    run_at: Millis | None
    lease: str | None
    error: str | None
    cuts: int


class Selection(NamedTuple):
    """The pending jobs of some kinds, less those whose key has one of some endings, which are all of one length."""

    kinds: list[str]
    spared_endings: list[str]

    def includes(self, job: Job) -> bool:
        return job.run_at is not None and job.kind in self.kinds and not job.key.endswith(tuple(self.spared_endings))

    def values(self) -> dict[str, Any]:
        return self._asdict() | {"width": max(map(len, self.spared_endings), default=0)}


class JobCount(NamedTuple):
    kind: str
    pending: int
    failed: int


c = jobs.c
_COLUMNS = [c[name] for name in Job._fields]
_THIS = c.id == bindparam("job")
_HELD = _THIS & (c.lease == bindparam("held"))
_LATER = Now() + bindparam("delay", type_=BigInteger)
_OF_KIND = c.kind == bindparam("of_kind")

_FIND = Statement(select(*_COLUMNS).where(_THIS))
_INSERT = Statement(
    insert(jobs).values(
        binds(jobs, without=["cuts"]) | {"created": Now(), "run_at": _LATER, "lease": null(), "error": null()}
    )
)
_RENEW = Statement(
    update(jobs)
    .where(_THIS)
    .values(
        payload=bindparam("payload"),
        again=c.lease.is_not(None),
        attempts=case((c.run_at.is_(None), 0), else_=c.attempts),
        run_at=case((c.lease.is_(None), _LATER), else_=c.run_at),
        reserved_bytes=bindparam("reserved_bytes"),
    )
    .returning(c.id)
)
_DUE = select(c.id).where(_OF_KIND, c.run_at <= Now()).order_by(c.run_at).limit(bindparam("limit"))
_NEXT_DUE = Statement(select(func.min(c.run_at) - Now()).where(_OF_KIND))
_CLAIM = Statement(
    update(jobs)
    .where(c.id.in_(_DUE))
    .values(
        lease=bindparam("held"),
        run_at=_LATER,
        again=false(),
        attempts=c.attempts + 1,
        cuts=case((c.lease.is_not(None) & (c.cuts < CUTS_OF_A_SUSPECT), c.cuts + 1), else_=c.cuts),
    )
    .returning(*_COLUMNS)
)
_EXTEND = Statement(update(jobs).where(_HELD).values(run_at=_LATER).returning(c.id))
_PRESUME_CUT = Statement(update(jobs).where(_HELD).values(cuts=c.cuts + 1).returning(c.id))
_FORGIVE_CUT = Statement(update(jobs).where(_THIS, c.lease.is_not(None), c.cuts > 0).values(cuts=c.cuts - 1))
_FINISH = Statement(delete(jobs).where(_HELD, ~c.again).returning(c.id))
_RELEASE = Statement(
    update(jobs)
    .where(_HELD)
    .values(
        lease=null(),
        run_at=case((c.again, Now()), else_=_LATER),
        error=bindparam("error"),
        attempts=bindparam("attempts"),
        cuts=bindparam("cuts"),
    )
)
# A lease that has run out belongs to a dead worker, perhaps one that the job itself brought down.
_IDLE = c.lease.is_(None) | (c.run_at <= Now())
_DISCARD, _DISCARD_FAILED = (
    Statement(delete(jobs).where(_IDLE, chosen).returning(c.id), slow=True)
    for chosen in (in_list(c.id, "ids"), c.run_at.is_(None))
)
_RETRY, _RETRY_TROUBLED = (
    Statement(
        update(jobs).where(_IDLE, chosen).values(run_at=Now(), lease=null(), attempts=0).returning(c.id), slow=True
    )
    for chosen in (in_list(c.id, "ids"), c.error.is_not(None))
)
# A recurring job, which has no key, is always there and so is worth a mention only when it is in trouble.
_NOTABLE = (c.key != "") | c.error.is_not(None)
_LIST = Statement(
    select(*_COLUMNS)
    .where(_NOTABLE)
    .order_by(c.run_at.is_not(None), c.error.is_(None), c.created, c.id)
    .limit(bindparam("limit"))
)
_COUNTS = Statement(
    select(c.kind, func.count(c.run_at), func.count().filter(c.run_at.is_(None)))
    .where(_NOTABLE)
    .group_by(c.kind)
    .order_by(c.kind)
)
_ENDING = func.substr(c.key, func.length(c.key) - bindparam("width", type_=Integer) + 1)
_SELECTED = in_list(c.kind, "kinds") & c.run_at.is_not(None) & ~in_list(_ENDING, "spared_endings") & _NOTABLE
_COUNT_SELECTED = Statement(select(func.count()).where(_SELECTED))
_DISCARD_SELECTED = Statement(delete(jobs).where(_IDLE, _SELECTED).returning(c.id), slow=True)
_DEADLY_RECURRING = Statement(select(c.kind).where(c.key == "", c.cuts > CUTS_OF_A_SUSPECT, c.error.is_not(None)))
_TROUBLED = Statement(
    select(func.count().over(), *_COLUMNS).where(_OF_KIND, c.error.is_not(None)).order_by(c.created.desc()).limit(1)
)
_PENDING = Statement(select(func.count(c.run_at)).where(_OF_KIND))
_RESERVED = Statement(
    select(cast(func.coalesce(func.sum(c.reserved_bytes), 0), BigInteger)).where(_OF_KIND, c.run_at.is_not(None))
)


def _job_id(kind: str, key: str) -> str:
    return hashlib.sha256(f"{kind}\n{key}".encode()).hexdigest()[:24]


def _job(row: Row) -> Job:
    return Job._make((*row[:3], json.loads(row[3]), *row[4:]))


def _millis(seconds: float | None) -> Millis | None:
    return None if seconds is None else int(seconds * 1000)


class Jobs(Queries):
    def __init__(self, session: Session, on_queued: Callable[[str], None] = lambda kind: None) -> None:
        super().__init__(session)
        self._on_queued = on_queued

    async def enqueue(self, kind: str, key: str, payload: Any = None, *, delay: float = 0, reserve: int = 0) -> None:
        """Queue a job, or renew the existing one with this kind and key.

        One that is running will run once more; a failed one starts afresh.
        """
        job_id, encoded = _job_id(kind, key), json.dumps(payload)
        if not await self.session.all(
            _RENEW, job=job_id, payload=encoded, reserved_bytes=reserve, delay=_millis(delay)
        ):
            await self.session.all(
                _INSERT,
                id=job_id,
                kind=kind,
                key=key,
                payload=encoded,
                attempts=0,
                again=False,
                reserved_bytes=reserve,
                delay=_millis(delay),
            )
        self._on_queued(kind)

    async def find(self, kind: str, key: str) -> Job | None:
        row = await self._first(_FIND, job=_job_id(kind, key))
        return _job(row) if row else None

    async def seconds_until_due(self, kind: str) -> float | None:
        wait = await self._scalar(_NEXT_DUE, of_kind=kind)
        return None if wait is None else wait / 1000

    async def claim(self, kind: str, limit: int, lease: float) -> list[Job]:
        rows = await self.session.all(
            _CLAIM, of_kind=kind, limit=limit, held=secrets.token_hex(8), delay=_millis(lease)
        )
        return [_job(row) for row in rows]

    async def extend(self, job: Job, lease: float) -> bool:
        """Renew a job's lease. Returns False if another worker has taken the job over."""
        return bool(await self.session.all(_EXTEND, job=job.id, held=job.lease, delay=_millis(lease)))

    async def presume_cut(self, job: Job) -> bool:
        """Count the coming attempt as cut, until its outcome says otherwise. Returns as `extend` does."""
        return bool(await self.session.all(_PRESUME_CUT, job=job.id, held=job.lease))

    async def forgive_cut(self, job: Job) -> None:
        """Take back the count of an attempt whose lease ran out while its worker lived."""
        await self.session.all(_FORGIVE_CUT, job=job.id)

    async def finish(self, job: Job) -> None:
        if not await self.session.all(_FINISH, job=job.id, held=job.lease):
            await self.release(job, delay=0)

    async def release(self, job: Job, *, delay: float | None, error: str | None = None, cuts: int = 0) -> None:
        """Give up a job's lease, so that it runs again after `delay`, or never if that is None.

        Without an `error`, its count of attempts is reset.
        """
        await self.session.all(
            _RELEASE,
            job=job.id,
            held=job.lease,
            delay=_millis(delay),
            error=error and clean_text(error[:_MAX_ERROR]),
            attempts=job.attempts if error else 0,
            cuts=cuts,
        )

    async def retry(self, ids: list[str] | None) -> int:
        """Make these jobs due at once or, without ids, all that have met an error, and return how many.

        Running jobs are skipped.
        """
        return len(await self.session.all(_RETRY if ids else _RETRY_TROUBLED, ids=ids))

    async def discard(self, ids: list[str] | None) -> int:
        """Delete these jobs or, without ids, all that have failed for good, and return how many.

        Running jobs are skipped.
        """
        return len(await self.session.all(_DISCARD if ids else _DISCARD_FAILED, ids=ids))

    async def discard_selected(self, selection: Selection) -> int:
        return len(await self.session.all(_DISCARD_SELECTED, **selection.values()))

    async def count_selected(self, selection: Selection) -> int:
        return int(await self._scalar(_COUNT_SELECTED, **selection.values()))

    async def deadly_recurring_kinds(self) -> list[str]:
        """The kinds whose recurring job has killed workers. Such a job never fails for good, so no count shows it."""
        return [kind for (kind,) in await self.session.all(_DEADLY_RECURRING)]

    async def listed(self, limit: int) -> Sequence[Job]:
        """The jobs to show an operator: failed ones first, then those that have met an error, then the oldest."""
        return [_job(row) for row in await self.session.all(_LIST, limit=limit)]

    async def counts(self) -> Sequence[JobCount]:
        return [JobCount._make(row) for row in await self.session.all(_COUNTS)]

    async def troubled(self, kind: str) -> tuple[int, Job | None]:
        """How many jobs of a kind have met an error, for good or not, and the newest of them."""
        row = await self._first(_TROUBLED, of_kind=kind)
        return (row[0], _job(tuple(row)[1:])) if row else (0, None)

    async def pending(self, kind: str) -> int:
        return int(await self._scalar(_PENDING, of_kind=kind))

    async def reserved_bytes(self, kind: str) -> int:
        return int(await self._scalar(_RESERVED, of_kind=kind))
