"""Objects by key, and every change to one."""

import json
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, Literal, NamedTuple

from sqlalchemy import Select, Text, bindparam, delete, func, insert, literal_column, select, union_all, update

from d1_mn.protocol.access import grants_of
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.types import PUBLIC, SystemMetadata
from d1_mn.store.catalog.access import AccessSets, keyed
from d1_mn.store.catalog.batches import batches
from d1_mn.store.catalog.records import Record, columns_of
from d1_mn.store.catalog.series import SeriesHeads, head_id
from d1_mn.store.catalog.span_counts import SpanCounts, Tally
from d1_mn.store.schema import IS_PROXY, IS_UNVERIFIED, counters, objects, retired
from d1_mn.store.sql import Find, Queries, Statement, binds, in_list

OBJECT_SPANS = SpanCounts("objects", objects.c.modified, objects.c.is_public)

Subset = Literal["damaged", "unverified", "proxies", "stored"]

_LONG_XML = 8192
# The columns that say where the bytes are and how they were found, which no system metadata changes.
_OF_THE_BYTES = ("blob", "sha256", "damage", "address")
_granting = attrgetter("access_policy", "rights_holder", "authoritative_node")

_THIS_ROW = objects.c.id == bindparam("row")
_BY_PID = Statement(select(objects).where(objects.c.pid == bindparam("pid")))
_BY_PIDS = Statement(select(objects).where(in_list(objects.c.pid, "pids")), slow=True)
_BY_SID = Statement(select(objects).where(objects.c.id == head_id(bindparam("sid"))))
_BY_BLOB = Statement(select(objects.c.id).where(objects.c.blob == bindparam("blob")))
_UNDER = Find(objects.c.address, bindparam("under", type_=Text)) == 1
_AFTER = select(objects).where(objects.c.id > bindparam("after")).order_by(objects.c.id).limit(bindparam("limit"))
_SOME_AFTER = {
    None: Statement(_AFTER, slow=True),
    "damaged": Statement(_AFTER.where(objects.c.damage.is_not(None)), slow=True),
    "unverified": Statement(_AFTER.where(IS_UNVERIFIED), slow=True),
    "proxies": Statement(_AFTER.where(IS_PROXY, _UNDER), slow=True),
    "stored": Statement(_AFTER.where(objects.c.address.is_(None)), slow=True),
}
_USES: tuple[Select[Any], ...] = (
    select(literal_column("'pid'")).where(objects.c.pid == bindparam("identifier")),
    select(literal_column("'sid'")).where(objects.c.sid == bindparam("identifier")),
    select(literal_column("'retired'")).where(retired.c.identifier == bindparam("identifier")),
)
_USE = Statement(union_all(*_USES).limit(1))
_USE_OR_BATCH = Statement(union_all(*_USES, select(literal_column("'batch'")).select_from(batches)).limit(1))
_IN_USE = Statement(
    union_all(
        *(select(name).where(in_list(name, "names")) for name in (objects.c.pid, objects.c.sid, retired.c.identifier))
    ),
    slow=True,
)
_NAMES = union_all(
    *(
        select(name.label("name"), objects.c.uploaded).where(
            Find(name, bindparam("text", type_=Text)) > 0, ~objects.c.is_replica
        )
        for name in (objects.c.pid, objects.c.sid)
    )
).subquery()
_CONTAINING = Statement(
    select(_NAMES.c.name).group_by(_NAMES.c.name).order_by(func.min(_NAMES.c.uploaded), _NAMES.c.name), slow=True
)
_LINKS = Statement(
    union_all(
        select(objects.c.obsoletes, objects.c.obsoleted_by).where(objects.c.pid == bindparam("pid")),
        select(retired.c.obsoletes, retired.c.obsoleted_by).where(retired.c.identifier == bindparam("pid")),
    )
)
_RETIRED_LINKS = Statement(
    select(retired.c.obsoletes, retired.c.obsoleted_by).where(retired.c.identifier == bindparam("pid"))
)
_CONTINUE = Statement(
    update(retired)
    .where(retired.c.identifier == bindparam("pid"), retired.c.obsoleted_by.is_(None))
    .values(obsoleted_by=bindparam("successor"))
    .returning(retired.c.id)
)
_INSERT = Statement(insert(objects).values(binds(objects, without=["id"])).returning(objects.c.id))
_INSERT_AT = Statement(insert(objects).values(binds(objects)).returning(objects.c.id))
_INSERT_MANY = Statement(insert(objects).values(binds(objects, without=["id"])).inline())
_IDS = Statement(select(objects.c.pid, objects.c.id).where(in_list(objects.c.pid, "pids")), slow=True, packed=True)
_UPDATE = Statement(update(objects).where(_THIS_ROW).values(binds(objects, without=["id", "pid", *_OF_THE_BYTES])))
_SET_BYTES = Statement(update(objects).where(_THIS_ROW).values({name: bindparam(name) for name in _OF_THE_BYTES}))
_SET_SHA256 = Statement(
    update(objects).where(objects.c.blob == bindparam("key")).values(sha256=bindparam("sha256")).returning(objects.c.id)
)
_DELETE = Statement(delete(objects).where(_THIS_ROW))
_RETIRE = Statement(insert(retired).values(binds(retired, without=["id"])))
_TOTAL_NAMES = ("objects", "bytes", "replica_objects", "replica_bytes", "public_objects", "public_bytes")
_TOTALS = Statement(select(*(counters.c[name] for name in _TOTAL_NAMES)))
_ADD_TO_TOTALS = Statement(
    update(counters).values({name: counters.c[name] + bindparam(f"more_{name}") for name in _TOTAL_NAMES})
)


class Totals(NamedTuple):
    objects: int
    bytes: int
    replica_objects: int
    replica_bytes: int
    public_objects: int
    public_bytes: int


class NewRow(NamedTuple):
    sysmeta: SystemMetadata
    blob: str
    sha256: str
    is_replica: bool


# The columns that follow from a policy, an owner and a node, for those met so far in one call.
_KnownAccess = dict[object, dict[str, Any]]


def _record(values: dict[str, Any]) -> Record:
    values["checksum_value"] = values["checksum"]
    return Record._make(map(values.__getitem__, Record._fields))


class Objects(Queries):
    async def find(self, pid: str) -> Record | None:
        rows = await self.session.all(_BY_PID, pid=pid)
        return Record._make(rows[0]) if rows else None

    async def find_many(self, pids: list[str]) -> list[Record]:
        return [Record._make(row) for row in await self.session.all(_BY_PIDS, pids=pids)]

    async def head_of_series(self, sid: str) -> Record | None:
        row = await self._first(_BY_SID, sid=sid)
        return Record._make(row) if row else None

    async def after(self, row_id: int, limit: int, *, only: Subset | None = None, under: str = "") -> list[Record]:
        """The records that follow `row_id`, in order of arrival. Start at 0 to walk them all.

        Of the proxies, only those count whose address begins with `under`.
        """
        rows = await self.session.all(_SOME_AFTER[only], after=row_id, limit=limit, under=under)
        return [Record._make(row) for row in rows]

    async def use_of(self, identifier: str) -> Literal["pid", "sid", "retired"] | None:
        use: Literal["pid", "sid", "retired"] | None = await self._scalar(_USE, identifier=identifier)
        return use

    async def is_plainly_free(self, identifier: str) -> bool:
        """Whether the identifier is unused and no batch is under way, in one look-up."""
        return not await self._scalar(_USE_OR_BATCH, identifier=identifier)

    async def in_use(self, identifiers: list[str]) -> set[str]:
        """Those of the identifiers that name an object or a series, or once did."""
        return {name for (name,) in await self.session.all(_IN_USE, names=identifiers)}

    async def names_containing(self, text: str) -> list[str]:
        """The PIDs and SIDs of the node's own objects that contain `text`, the oldest first. It reads every row."""
        return [name for (name,) in await self.session.all(_CONTAINING, text=text)]

    async def links_of(self, pid: str) -> tuple[str | None, str | None]:
        """An object's `obsoletes` and `obsoletedBy`, even if it has been deleted."""
        row = await self._first(_LINKS, pid=pid)
        return (row[0], row[1]) if row else (None, None)

    async def deleted_end(self, pid: str | None) -> str | None:
        """The last version in a chain, if all from `pid` to that one have been deleted."""
        passed, beyond = await self._past_the_deleted(pid, forwards=True)
        return None if beyond or not passed else passed[-1]

    async def _past_the_deleted(self, pid: str | None, *, forwards: bool) -> tuple[list[str], str | None]:
        """Follow a chain from `pid`. Returns the deleted versions on the way, and the first that is not one."""
        passed: list[str] = []
        while pid and pid not in passed and (links := await self._first(_RETIRED_LINKS, pid=pid)):
            passed.append(pid)
            pid = links[forwards]
        return passed, pid

    async def mentions_blob(self, blob: str) -> bool:
        return await self._first(_BY_BLOB, blob=blob) is not None

    async def totals(self) -> Totals:
        return Totals._make((await self.session.all(_TOTALS))[0])

    async def insert(
        self,
        sysmeta: SystemMetadata,
        *,
        blob: str,
        sha256: str,
        is_replica: bool,
        address: str | None = None,
        row_id: int | None = None,
    ) -> Record:
        """Add an object, and count it in the totals. A restore gives `row_id`, to keep the order of arrival."""
        values = await self._columns(sysmeta, is_replica, {})
        values.update(blob=blob, sha256=sha256, damage=None, address=address)
        values["id"] = await self._scalar(_INSERT_AT if row_id else _INSERT, id=row_id, **values)
        record = _record(values)
        await self._account_for_new([record])
        return record

    async def insert_many(self, new: Sequence[NewRow]) -> list[Record]:
        known: _KnownAccess = {}
        rows = [
            await self._columns(sysmeta, is_replica, known)
            | {"blob": blob, "sha256": sha256, "damage": None, "address": None}
            for sysmeta, blob, sha256, is_replica in new
        ]
        await self.session.many(_INSERT_MANY, rows)
        ids = {found[0]: found[1] for found in await self.session.all(_IDS, pids=[row["pid"] for row in rows])}
        records = [_record(row | {"id": ids[row["pid"]]}) for row in rows]
        await self._account_for_new(records)
        return records

    async def _account_for_new(self, records: Sequence[Record]) -> None:
        await self._account([(None, record) for record in records])
        for record in records:
            older = None if record.is_replica else record.obsoletes
            if older and await self.session.all(_CONTINUE, pid=older, successor=record.pid):
                await self._settle_survivor(older)

    async def update(self, old: Record, sysmeta: SystemMetadata, *, is_replica: bool) -> Record:
        return (await self.update_many([(old, sysmeta, is_replica)]))[0]

    async def update_many(self, changes: Sequence[tuple[Record, SystemMetadata, bool]]) -> list[Record]:
        """Give each record, as read in this transaction, its new system metadata, and say whether it is a replica."""
        known: _KnownAccess = {}
        rows = [
            await self._columns(sysmeta, is_replica, known, old)
            | {"row": old.id}
            | {name: getattr(old, name) for name in ("id", "pid", *_OF_THE_BYTES)}
            for old, sysmeta, is_replica in changes
        ]
        await self.session.many(_UPDATE, rows)
        records = list(map(_record, rows))
        await self._account([(old, record) for (old, _, _), record in zip(changes, records, strict=True)])
        return records

    async def set_bytes(self, record: Record, **changed: Any) -> Record:
        """Change any of `blob`, `sha256`, `damage` and `address` of a record that was read in this transaction."""
        record = record._replace(**changed)
        await self.session.all(_SET_BYTES, row=record.id, **{name: getattr(record, name) for name in _OF_THE_BYTES})
        return record

    async def set_sha256(self, blob: str, sha256: str) -> bool:
        """Returns whether any object has that blob."""
        return bool(await self.session.all(_SET_SHA256, key=blob, sha256=sha256))

    async def delete(self, record: Record, date: Millis) -> None:
        """Remove an object and retire its PID, and also its SID if it was the last of its series."""
        await self.session.all(_DELETE, row=record.id)
        await self.retire(record.pid, date, record.obsoletes, record.sysmeta().obsoleted_by)
        await self._account([(record, None)])
        if not record.obsoleted_by:
            await self._settle_survivor(record.pid)
        if record.sid and not await self.use_of(record.sid):
            await self.retire(record.sid, date)

    async def retire(
        self, identifier: str, date: Millis, obsoletes: str | None = None, obsoleted_by: str | None = None
    ) -> None:
        await self.session.all(
            _RETIRE, identifier=identifier, obsoletes=obsoletes, obsoleted_by=obsoleted_by, date=date
        )

    async def _settle_survivor(self, deleted: str) -> None:
        """Work out anew whether the last version that survives before a deleted one is current."""
        _, pid = await self._past_the_deleted(deleted, forwards=False)
        if pid and (survivor := await self.find(pid)):
            await self.update(survivor, survivor.sysmeta(), is_replica=survivor.is_replica)

    async def _columns(
        self, sysmeta: SystemMetadata, is_replica: bool, known: _KnownAccess, old: Record | None = None
    ) -> dict[str, Any]:
        columns: dict[str, Any] = columns_of(sysmeta) | {"is_replica": is_replica}
        # A replica's successor lives on elsewhere, whatever became of the copy here.
        if not is_replica and sysmeta.obsoleted_by and await self.deleted_end(sysmeta.obsoleted_by):
            columns["obsoleted_by"] = None
        if old and old.grant_list and _granting(old.sysmeta()) == _granting(sysmeta):
            return columns | {"is_public": old.is_public, "access_id": old.access_id, "grant_list": old.grant_list}
        is_long = len(columns["xml"]) > _LONG_XML
        if not (access := known.get(key := (_granting(sysmeta), is_long))):
            granted_to = grants_of(sysmeta)
            access = known[key] = {
                "is_public": PUBLIC in granted_to,
                "access_id": await AccessSets(self.session).intern(granted_to),
                "grant_list": json.dumps(keyed(granted_to)) if is_long else None,
            }
        return columns | access

    async def _account(self, moves: Sequence[tuple[Record | None, Record | None]]) -> None:
        """Keep what is derived from `objects` in step: the heads of series, the span counts and the totals.

        Each move is a record before and after.
        """
        heads = SeriesHeads(self.session)
        for before, after in moves:
            await heads.follow(before, after)
        changes = [(record, sign) for move in moves for record, sign in zip(move, (-1, 1), strict=True) if record]
        await OBJECT_SPANS.record(self.session, [Tally(r.modified, sign, sign * r.is_public) for r, sign in changes])
        await self.session.all(
            _ADD_TO_TOTALS,
            more_objects=sum(sign for _, sign in changes),
            more_bytes=sum(sign * r.size for r, sign in changes),
            more_replica_objects=sum(sign * r.is_replica for r, sign in changes),
            more_replica_bytes=sum(sign * r.is_replica * r.size for r, sign in changes),
            more_public_objects=sum(sign * r.is_public for r, sign in changes),
            more_public_bytes=sum(sign * r.is_public * r.size for r, sign in changes),
        )
