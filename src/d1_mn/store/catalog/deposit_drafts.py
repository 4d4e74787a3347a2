"""Drafts: datasets that people are putting together in a browser."""

from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from d1_mn.protocol.dates import Millis
from d1_mn.store.schema import deposit_drafts
from d1_mn.store.sql import Now, Queries, Statement, binds


class DraftRow(NamedTuple):
    """A row of `deposit_drafts`, whose columns are explained where the table is defined."""

    owner: str
    id: str
    revision: int
    expires: Millis
    previous: str | None
    title: str
    content: str = ""


c = deposit_drafts.c
_OWN = c.owner == bindparam("owner")
_THIS = _OWN & (c.id == bindparam("id"))
_LIVE = c.expires > Now()
_UNCHANGED = _THIS & (c.revision == bindparam("seen"))

_FIND = Statement(select(deposit_drafts).where(_THIS, _LIVE))
_EXISTS = Statement(select(c.id).where(_THIS))
_OF_OWNER = Statement(select(*list(c)[:-1]).where(_OWN, _LIVE).order_by(c.expires.desc()), slow=True)
_INSERT = Statement(insert(deposit_drafts).values(binds(deposit_drafts)))
_UPDATE = Statement(
    update(deposit_drafts).where(_UNCHANGED).values(binds(deposit_drafts, without=("owner", "id"))).returning(c.id)
)
_REMOVE = Statement(delete(deposit_drafts).where(_UNCHANGED).returning(c.id))
_REMOVE_EXPIRED = Statement(delete(deposit_drafts).where(c.expires <= Now()), slow=True)


class DraftRows(Queries):
    async def find(self, owner: str, name: str) -> DraftRow | None:
        row = await self._first(_FIND, owner=owner, id=name)
        return DraftRow(*row) if row else None

    async def of_owner(self, owner: str) -> list[DraftRow]:
        """Without their content, the last edited first."""
        return [DraftRow(*row) for row in await self.session.all(_OF_OWNER, owner=owner)]

    async def save(self, row: DraftRow) -> bool:
        """Store a revision, unless another has followed the one before it. The first is 1."""
        if row.revision > 1:
            return bool(await self.session.all(_UPDATE, seen=row.revision - 1, **row._asdict()))
        if is_new := not await self.session.all(_EXISTS, owner=row.owner, id=row.id):
            await self.session.all(_INSERT, **row._asdict())
        return is_new

    async def remove(self, owner: str, name: str, revision: int) -> bool:
        return bool(await self.session.all(_REMOVE, owner=owner, id=name, seen=revision))

    async def remove_expired(self) -> None:
        await self.session.all(_REMOVE_EXPIRED)
