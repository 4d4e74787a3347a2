"""The credentials that the node has given out and can take back. One counts for as long as it has a row."""

from typing import Literal, NamedTuple

from sqlalchemy import bindparam, delete, insert, select

from d1_mn.protocol.dates import Millis, now
from d1_mn.store.schema import credentials
from d1_mn.store.sql import Queries, Statement, binds, in_list

Kind = Literal["sign-in link", "login", "token", "review link"]

_c = credentials.c
_LIVE = select(credentials).where(_c.expires > bindparam("now"))
_NEWEST_FIRST = _LIVE.order_by(_c.created.desc(), _c.id)
_FIND = Statement(_LIVE.where(_c.id == bindparam("id")))
_HELD = Statement(_NEWEST_FIRST.where(_c.holder_key == bindparam("key"), _c.kind == bindparam("kind")))
_OPENING = Statement(_NEWEST_FIRST.where(_c.pid_key == bindparam("key")))
_ADD = Statement(insert(credentials).values(binds(credentials)))
_REMOVE = Statement(delete(credentials).where(in_list(_c.id, "ids")))
_REMOVE_HELD = Statement(
    delete(credentials).where(_c.holder_key == bindparam("key"), in_list(_c.kind, "kinds")).returning(_c.kind)
)
_EXPIRED = select(_c.id).where(_c.expires <= bindparam("now")).limit(100)
_REMOVE_EXPIRED = Statement(delete(credentials).where(_c.id.in_(_EXPIRED)))


class Credential(NamedTuple):
    """A row of `credentials`. `is_local` says that the subject is this node's word, and no DataONE identity."""

    id: str
    kind: Kind
    holder_key: str
    subject: str
    full_name: str | None
    is_local: bool
    created: Millis
    expires: Millis
    label: str | None = None
    pid: str | None = None
    pid_key: str | None = None


class CredentialRows(Queries):
    async def find(self, credential_id: str) -> Credential | None:
        row = await self._first(_FIND, id=credential_id, now=now())
        return Credential._make(row) if row else None

    async def held(self, holder_key: str, kind: Kind) -> list[Credential]:
        return list(map(Credential._make, await self.session.all(_HELD, key=holder_key, kind=kind, now=now())))

    async def opening(self, pid_key: str) -> list[Credential]:
        return list(map(Credential._make, await self.session.all(_OPENING, key=pid_key, now=now())))

    async def add(self, credential: Credential) -> None:
        """Add a row, and clear away some that have expired, so that those never pile up."""
        await self.session.all(_REMOVE_EXPIRED, now=now())
        await self.session.all(_ADD, **credential._asdict() | {"is_local": bool(credential.is_local)})

    async def remove(self, ids: list[str]) -> None:
        await self.session.all(_REMOVE, ids=ids)

    async def remove_held(self, holder_key: str, kinds: list[Kind]) -> list[Kind]:
        """Return the kind of each row that went."""
        return [row[0] for row in await self.session.all(_REMOVE_HELD, key=holder_key, kinds=kinds)]
