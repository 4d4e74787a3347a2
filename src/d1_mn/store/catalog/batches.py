"""Batches that take several transactions: their steps, and their holds on what the steps will touch.

A batch is planned, then decided, then carried out. While it is being planned its holds give way: a write that meets
one cancels the batch. Once it is decided they stand, so that nothing can refuse it any more.
"""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import BigInteger, Boolean, Column, Index, Table, Text, bindparam, delete, insert, select, true, update

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import Unavailable
from d1_mn.store.schema import Name, RowId, metadata
from d1_mn.store.sql import Now, Queries, Statement, binds, in_list

# A plan that has had no new step for this long has lost its worker.
_PLAN_LIFE: Millis = 600_000
# One that has had a step this lately is surely alive.
_LIVELY: Millis = 10_000

batches = Table(
    "batches",
    metadata,
    Column("id", Name, primary_key=True),
    Column("subject", Text, nullable=False),
    Column("caller", Text, nullable=False),
    Column("decided", Boolean, nullable=False),
    Column("touched", BigInteger, nullable=False),
)
# The steps of a batch that has no row are litter, and their holds are void.
batch_steps = Table(
    "batch_steps",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("batch_id", Name, nullable=False),
    Column("plan", Text, nullable=False),
    Index("batch_steps_by_batch", "batch_id", "id"),
    sqlite_autoincrement=True,
)
batch_holds = Table(
    "batch_holds",
    metadata,
    Column("step_id", BigInteger, primary_key=True),
    Column("name_digest", BigInteger, primary_key=True),
    Index("batch_holds_by_name", "name_digest"),
    sqlite_with_rowid=False,
)

_b, _s, _h = batches.c, batch_steps.c, batch_holds.c
_THIS = _b.id == bindparam("batch")
_BEGIN = Statement(insert(batches).values(binds(batches) | {"touched": Now()}))
_TOUCH = Statement(update(batches).where(_THIS).values(touched=Now()).returning(_b.id))
_DECIDE = Statement(update(batches).where(_THIS).values(decided=true()).returning(_b.id))
_CANCEL = Statement(delete(batches).where(_THIS, ~_b.decided))
_END = Statement(delete(batches).where(_THIS))
_CALLER = Statement(select(_b.caller).where(_THIS, _b.decided))
_DECIDED = Statement(select(_b.id, _b.subject).where(_b.decided).order_by(_b.touched))
_DEAD = Statement(select(_b.id).where(~_b.decided, ~(Now() - _b.touched).between(-_PLAN_LIFE, _PLAN_LIFE)))
_ADD_STEP = Statement(insert(batch_steps).values(binds(batch_steps, without=["id"])).returning(_s.id), slow=True)
_NEXT_STEP = Statement(select(_s.id).where(_s.batch_id == bindparam("batch")).order_by(_s.id).limit(1))
_PLAN = Statement(select(_s.plan).where(_s.id == bindparam("step")))
_STRAY_STEP = Statement(select(_s.id).where(_s.batch_id.not_in(select(_b.id))).limit(1))
_REMOVE_STEP = Statement(delete(batch_steps).where(_s.id == bindparam("step")).returning(_s.id), slow=True)
_HOLD = Statement(insert(batch_holds).values(binds(batch_holds)))
_RELEASE = Statement(delete(batch_holds).where(_h.step_id == bindparam("step")), slow=True)
_ANY = Statement(select(_b.id).limit(1))
_HOLDERS = Statement(
    select(_h.name_digest, _b.id, _b.decided, Now() - _b.touched).where(
        in_list(_h.name_digest, "digests"), _s.id == _h.step_id, _b.id == _s.batch_id
    )
)


class Decided(NamedTuple):
    id: str
    subject: str


def _digest(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), signed=True)


def upload_name(key: str) -> str:
    """The name under which an upload is held, by its blob's key. No identifier has a space in it."""
    return f"upload {key}"


class BatchPlans(Queries):
    async def make_way(self, names: Iterable[str | None], *, own: str | None = None, defer: bool = False) -> None:
        """Call before writing to anything that has one of these names, or giving one out.

        It cancels any plan that holds one, but for the batch `own`, and raises Unavailable if a decided batch does.
        Work that will be retried can `defer` to a plan as well.
        """
        if not await self.session.all(_ANY):
            return
        named = {_digest(name): name for name in names if name}
        holders = {row[1]: row for row in await self.session.all(_HOLDERS, digests=list(named)) if row[1] != own}
        for digest, batch, decided, idle in holders.values():
            if decided or (defer and 0 <= idle < _LIVELY):
                name = named[digest]
                raise Unavailable(f"{name} is part of a batch that is being written; try again shortly")
            await self.cancel(batch)

    async def begin(self, batch: str, subject: str, caller: str) -> None:
        await self.session.all(_BEGIN, id=batch, subject=subject, caller=caller, decided=False)

    async def add_step(self, batch: str, plan: str, names: Iterable[str]) -> int | None:
        """Add a step that holds these names, and return its id, or None if the batch has been cancelled."""
        if not await self.session.all(_TOUCH, batch=batch):
            return None
        step = int(await self._scalar(_ADD_STEP, batch_id=batch, plan=plan))
        digests = sorted(set(map(_digest, names)))
        await self.session.many(_HOLD, [{"step_id": step, "name_digest": digest} for digest in digests])
        return step

    async def decide(self, batch: str) -> bool:
        """Pass the point of no return. Returns False if the batch has been cancelled."""
        return bool(await self.session.all(_DECIDE, batch=batch))

    async def cancel(self, batch: str) -> None:
        await self.session.all(_CANCEL, batch=batch)

    async def end(self, batch: str) -> None:
        await self.session.all(_END, batch=batch)

    async def decided(self) -> list[Decided]:
        return list(map(Decided._make, await self.session.all(_DECIDED)))

    async def dead(self) -> list[str]:
        return [batch for (batch,) in await self.session.all(_DEAD)]

    async def caller_of(self, batch: str) -> str | None:
        caller: str | None = await self._scalar(_CALLER, batch=batch)
        return caller

    async def next_step(self, batch: str) -> int | None:
        step: int | None = await self._scalar(_NEXT_STEP, batch=batch)
        return step

    async def stray_step(self) -> int | None:
        step: int | None = await self._scalar(_STRAY_STEP)
        return step

    async def plan_of(self, step: int) -> str | None:
        plan: str | None = await self._scalar(_PLAN, step=step)
        return plan

    async def remove_step(self, step: int) -> bool:
        """Remove a step and its holds. Returns False if it had gone already."""
        await self.session.all(_RELEASE, step=step)
        return bool(await self.session.all(_REMOVE_STEP, step=step))
