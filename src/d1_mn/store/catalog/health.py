"""The figures that an operator watches. Each is read from an index."""

from typing import NamedTuple

from sqlalchemy import bindparam, func, select

from d1_mn.protocol.dates import Millis
from d1_mn.store.schema import IS_PROXY, IS_UNVERIFIED, counters, events, objects
from d1_mn.store.sql import Now, Queries, Statement

_CLOCK = Statement(select(counters.c.last_stamp, Now()))
_DAMAGED = Statement(select(func.count(objects.c.id)).where(objects.c.damage.is_not(None)))
_AMOUNT = select(func.count(objects.c.id), func.coalesce(func.sum(objects.c.size), 0))
_PROXIES = Statement(_AMOUNT.where(IS_PROXY), slow=True)
_UNVERIFIED = Statement(_AMOUNT.where(IS_UNVERIFIED), slow=True)
_EVENTS = Statement(
    select(func.count()).where(events.c.event == bindparam("event"), events.c.date >= bindparam("since"))
)


class Amount(NamedTuple):
    objects: int
    bytes: int


class Health(Queries):
    async def clock(self) -> tuple[Millis, Millis]:
        """The date of the latest change, and the time by the database's clock."""
        [(last_stamp, now)] = await self.session.all(_CLOCK)
        return last_stamp, now

    async def damaged_objects(self) -> int:
        return int(await self._scalar(_DAMAGED))

    async def proxies(self) -> Amount:
        return Amount._make(map(int, (await self.session.all(_PROXIES))[0]))

    async def unverified(self) -> Amount:
        return Amount._make(map(int, (await self.session.all(_UNVERIFIED))[0]))

    async def events_since(self, event: str, since: Millis) -> int:
        return int(await self._scalar(_EVENTS, event=event, since=since))
