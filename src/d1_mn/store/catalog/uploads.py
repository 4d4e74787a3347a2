"""Uploads: bytes that a writer has sent, or is sending, and has not yet published."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, case, delete, func, insert, select, update

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog.batches import BatchPlans, upload_name
from d1_mn.store.schema import block_checksums, uploads
from d1_mn.store.sql import Now, Queries, Statement, binds, in_list

# The most ids or keys that one statement should be given.
AT_ONCE = 500


class UploadRow(NamedTuple):
    """A row of `uploads`, whose columns are explained where the table is defined."""

    id: str
    owner: str
    blob: str
    size: int
    received: int
    created: Millis
    expires: Millis
    metadata: str = ""
    digests: str = "{}"
    pieces: str | None = None
    sender: str | None = None
    parts_begun: int = 0


class UploadTotals(NamedTuple):
    """`size` is what has been announced, and `received` what has arrived of it."""

    uploads: int
    unfinished: int
    size: int
    received: int


c = uploads.c
_LIVE = c.expires > Now()
_THIS = c.blob == bindparam("key")
_THESE = in_list(c.blob, "keys")
_IN_TURN = _THIS & (c.sender == bindparam("turn"))
_UNTIL = bindparam("until", type_=c.expires.type)
_NO_SOONER = case((c.expires > _UNTIL, c.expires), else_=_UNTIL)

_FIND = Statement(select(uploads).where(in_list(c.id, "ids"), _LIVE))
_BLOBS_OF = Statement(select(c.blob).where(in_list(c.id, "ids")))
_HELD = Statement(select(c.blob).where(_THESE))
_EXPIRED = Statement(select(c.blob).where(c.expires <= Now()).limit(AT_ONCE))
_SENDER = Statement(select(c.sender).where(_THIS))
_USED = Statement(select(func.count(), func.sum(c.size)).where(c.owner == bindparam("owner"), _LIVE), slow=True)
_TOTALS = Statement(
    select(func.count(), func.sum(case((c.received < c.size, 1), else_=0)), func.sum(c.size), func.sum(c.received))
)
_BY_BYTES = select(uploads).order_by(c.received.desc(), c.id).limit(bindparam("limit"))
_LARGEST = Statement(_BY_BYTES, slow=True)
_LARGEST_OF = Statement(_BY_BYTES.where(c.owner == bindparam("owner")), slow=True)
_INSERT = Statement(insert(uploads).values(binds(uploads)))
_TAKE = Statement(delete(uploads).where(_THESE).returning(c.blob))
_DROP_CHECKSUMS = Statement(delete(block_checksums).where(in_list(block_checksums.c.blob, "keys")))
_EXTEND = Statement(update(uploads).where(in_list(c.id, "ids"), _LIVE).values(expires=_NO_SOONER))
_SET_SENDER = Statement(update(uploads).where(_THIS).values(sender=bindparam("turn")))
_ADVANCE = Statement(
    update(uploads)
    .where(_IN_TURN)
    .values(received=bindparam("offset"), pieces=bindparam("stored"), expires=_NO_SOONER)
    .returning(c.expires)
)
_NEXT_PART = Statement(update(uploads).where(_IN_TURN).values(parts_begun=c.parts_begun + 1).returning(c.parts_begun))
_SET_DIGESTS = Statement(update(uploads).where(_THIS).values(digests=bindparam("found")).returning(c.id))
_SET_WHOLE = Statement(update(uploads).where(_THIS).values(pieces=None))


class UploadRows(Queries):
    """Changes name an upload by its blob's key, since an id can come back for another upload and a key cannot."""

    async def find(self, ids: Sequence[str]) -> list[UploadRow]:
        """Those that exist and have not expired."""
        return [UploadRow(*row) for row in await self.session.all(_FIND, ids=list(ids))]

    async def blobs_of(self, ids: Sequence[str]) -> list[str]:
        return [key for (key,) in await self.session.all(_BLOBS_OF, ids=list(ids))]

    async def held(self, keys: Sequence[str]) -> set[str]:
        """Those of these blobs that belong to an upload."""
        return {key for (key,) in await self.session.all(_HELD, keys=list(keys))}

    async def some_expired(self) -> list[str]:
        return [key for (key,) in await self.session.all(_EXPIRED)]

    async def sender(self, key: str) -> str | None:
        sender: str | None = await self._scalar(_SENDER, key=key)
        return sender

    async def used_by(self, owner: str) -> tuple[int, int]:
        """The number of a writer's uploads, and their announced bytes."""
        ((count, size),) = await self.session.all(_USED, owner=owner)
        return count, int(size or 0)

    async def totals(self) -> UploadTotals:
        return UploadTotals(*(int(value or 0) for value in (await self.session.all(_TOTALS))[0]))

    async def largest(self, owner: str | None, limit: int) -> list[UploadRow]:
        """One writer's or everyone's, by the bytes that have arrived. An expired one counts until it is removed."""
        if owner is None:
            return [UploadRow(*row) for row in await self.session.all(_LARGEST, limit=limit)]
        return [UploadRow(*row) for row in await self.session.all(_LARGEST_OF, owner=owner, limit=limit)]

    async def add(self, rows: Iterable[UploadRow]) -> None:
        await self.session.many(_INSERT, [row._asdict() for row in rows])

    async def take(self, keys: Sequence[str]) -> set[str]:
        """Remove uploads whose blobs become objects, and return the keys of those that were still there."""
        await BatchPlans(self.session).make_way(map(upload_name, keys))
        return {key for (key,) in await self.session.all(_TAKE, keys=list(keys))}

    async def drop(self, keys: Sequence[str]) -> None:
        """Remove uploads, which leaves their bytes to the sweeper."""
        if keys and (dropped := await self.take(keys)):
            await self.session.all(_DROP_CHECKSUMS, keys=list(dropped))

    async def extend(self, ids: Sequence[str], until: Millis) -> None:
        await self.session.all(_EXTEND, ids=list(ids), until=until)

    async def set_sender(self, key: str, sender: str | None) -> None:
        await self.session.all(_SET_SENDER, key=key, turn=sender)

    async def advance(self, key: str, sender: str, received: int, pieces: str, until: Millis) -> Millis | None:
        """Record durable bytes and return the expiry, or return None if it is not `sender`'s turn."""
        expires: Millis | None = await self._scalar(
            _ADVANCE, key=key, turn=sender, offset=received, stored=pieces, until=until
        )
        return expires

    async def next_part(self, key: str, sender: str) -> int | None:
        """A part number that nobody has had, or None if it is not `sender`'s turn."""
        number: int | None = await self._scalar(_NEXT_PART, key=key, turn=sender)
        return number

    async def set_digests(self, key: str, digests: str) -> bool:
        """Returns whether the upload is still there."""
        return bool(await self.session.all(_SET_DIGESTS, key=key, found=digests))

    async def set_whole(self, key: str) -> None:
        await self.session.all(_SET_WHOLE, key=key)
