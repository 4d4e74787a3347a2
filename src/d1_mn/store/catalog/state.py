"""Small JSON values that all servers of a node share, by name."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

from sqlalchemy import bindparam, delete, insert, select, update

from d1_mn.store.schema import state
from d1_mn.store.sql import Queries, Statement, binds, in_list

# The names that more than one module uses.
NODE_ID = "node-id"
# When a CN last called listObjects.
LAST_HARVEST = "last-harvest"
# Present from the first write of a restore to its last.
UNFINISHED_RESTORE = "unfinished-restore"
# Set by a restore: new log entries get ids above this.
LOG_ID_FLOOR = "log-id-floor"
# Log entries with ids up to this may have been given an earlier date since they were logged.
LOG_REDATED_UP_TO = "log-redated-up-to"
# The date until which a backup may still need the bytes of objects deleted after its snapshot.
KEEP_BYTES_UNTIL = "keep-bytes-until"
# When each running backup's hold on those bytes ends, so that one that finishes does not lift another's.
BYTE_HOLDS = "byte-holds"
# The id that ties the catalog to its object store. Also the name of a file with the same value, in the object store and
# in the data directory.
STORE_ID = "store-id"
# A prefix to a blob's key. A sweeper sets the entry before it removes an upload, which then cannot commit.
SWEPT_UPLOAD = "swept-upload:"
# What stands for the entries of that kind that have been pruned.
SWEPT_THROUGH = "swept-through"
# A prefix to an object's row id. The entry lists the keys of its earlier blobs, which repairs have set aside.
SET_ASIDE = "set-aside:"
# The id of the last log entry that the download counts take in.
DOWNLOADS_COUNTED = "downloads-counted"
# Prefixes of the entries that would be wrong in a backup: they are about one object store, or about tables left out.
NOT_BACKED_UP = (KEEP_BYTES_UNTIL, BYTE_HOLDS, STORE_ID, SWEPT_UPLOAD, SWEPT_THROUGH, SET_ASIDE, DOWNLOADS_COUNTED)


_NAMED = state.c.key == bindparam("name")
_GET = Statement(select(state.c.value).where(_NAMED))
_GET_MANY = Statement(select(state).where(in_list(state.c.key, "names")))
_BETWEEN = Statement(
    select(state.c.key)
    .where(state.c.key >= bindparam("first"), state.c.key < bindparam("end"))
    .order_by(state.c.key)
    .limit(bindparam("limit"))
)
_UPDATE = Statement(update(state).where(_NAMED).values(value=bindparam("value")).returning(state.c.key))
_INSERT = Statement(insert(state).values(binds(state)))
_DELETE = Statement(delete(state).where(_NAMED))
_OF_KIND = Statement(
    select(state.c.value).where(state.c.key >= bindparam("first"), state.c.key < bindparam("last")), slow=True
)


def entry_name(kind: str, about: str) -> str:
    """The name of the entry of one kind about a subject or an identifier, which may itself be too long for a key."""
    return f"{kind}:{hashlib.sha256(about.encode()).hexdigest()}"


class State(Queries):
    async def about_each(self, kind: str, things: Iterable[str]) -> dict[str, Any]:
        """The values of the entries of one kind, by what they are about. Things without an entry are left out."""
        names = {entry_name(kind, thing): thing for thing in things}
        return {names[name]: value for name, value in (await self.get_many(list(names))).items()} if names else {}

    async def of_kind(self, kind: str) -> list[Any]:
        return [json.loads(value) for (value,) in await self.session.all(_OF_KIND, first=f"{kind}:", last=f"{kind};")]

    async def get(self, name: str) -> Any:
        value = await self._scalar(_GET, name=name)
        return None if value is None else json.loads(value)

    async def get_many(self, names: list[str]) -> dict[str, Any]:
        return {name: json.loads(value) for name, value in await self.session.all(_GET_MANY, names=names)}

    async def names_between(self, first: str, end: str, limit: int) -> list[str]:
        return [name for (name,) in await self.session.all(_BETWEEN, first=first, end=end, limit=limit)]

    async def set(self, name: str, value: Any) -> None:
        encoded = json.dumps(value)
        if not await self.session.all(_UPDATE, name=name, value=encoded):
            await self.session.all(_INSERT, key=name, value=encoded)

    async def remove(self, name: str) -> None:
        await self.session.all(_DELETE, name=name)
