"""How often each map's files were downloaded. All of it follows from the log, and is counted anew after a restore."""

from collections import Counter
from collections.abc import Sequence, Set
from typing import NamedTuple

from sqlalchemy import BigInteger, Column, Table, bindparam, cast, delete, func, insert, select, union, update

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.store.packages.tables import is_spoken_for, package_members, packages
from d1_mn.store.schema import Name, RowId, events, metadata, objects
from d1_mn.store.sql import Queries, Statement, binds, in_list

download_counts = Table(
    "download_counts",
    metadata,
    Column("map_id", RowId, primary_key=True, autoincrement=False),
    Column("downloads", BigInteger, nullable=False),
)

# The visits of the latest hours, which must not count again.
download_visits = Table("download_visits", metadata, Column("visit", Name, primary_key=True), sqlite_with_rowid=False)


class Entry(NamedTuple):
    id: int
    date: Millis
    event: str
    pid: str
    subject: str
    ip_address: str
    user_agent: str


class Visit(NamedTuple):
    """One visitor's downloads from one dataset in one hour of the clock. `visitor` is a hash."""

    hour: int
    map_id: int
    visitor: str

    @property
    def name(self) -> str:
        """Names sort by their hour."""
        return f"{self.hour:08} {self.map_id} {self.visitor}"


_counts, _visit, _map = download_counts.c, download_visits.c.visit, objects.alias("map")
_ENTRIES = Statement(
    select(*(events.c[name] for name in Entry._fields))
    .where(events.c.id > bindparam("after"))
    .order_by(events.c.id)
    .limit(bindparam("limit")),
    slow=True,
    packed=True,
)
_MAPS_OF_FILES = Statement(
    union(
        *(
            select(objects.c.pid, _map.c.id, _map.c.obsoleted_by.is_(None))
            .where(in_list(objects.c.pid, "pids"), ~in_list(objects.c.format_id, "formats"))
            .where(package_members.c.pid == name, is_spoken_for(), packages.c.id == package_members.c.package_id)
            .where(_map.c.id == packages.c.map_id)
            for name in (objects.c.pid, objects.c.sid)
        )
    ),
    slow=True,
)
_KNOWN = Statement(select(_visit).where(in_list(_visit, "names")), slow=True)
_NOTE = Statement(insert(download_visits).values(binds(download_visits)))
_FORGET = Statement(delete(download_visits).where(_visit < bindparam("before")), slow=True)
_COUNTED = Statement(select(_counts.map_id).where(in_list(_counts.map_id, "ids")), slow=True)
_BEGIN = Statement(insert(download_counts).values(binds(download_counts)))
_ADD = Statement(
    update(download_counts)
    .where(_counts.map_id == bindparam("row"))
    .values(downloads=_counts.downloads + bindparam("more"))
)
_CHAIN = select(objects.c.id, objects.c.obsoletes).where(objects.c.id == bindparam("map_id")).cte(recursive=True)
_CHAIN = _CHAIN.union(select(_map.c.id, _map.c.obsoletes).where(_map.c.pid == _CHAIN.c.obsoletes))
_UP_TO = Statement(
    select(cast(func.coalesce(func.sum(_counts.downloads), 0), BigInteger)).where(
        _counts.map_id.in_(select(_CHAIN.c.id))
    )
)


class Downloads(Queries):
    async def log_after(self, entry_id: int, limit: int) -> list[Entry]:
        return list(map(Entry._make, await self.session.all(_ENTRIES, after=entry_id, limit=limit)))

    async def datasets_of(self, pids: list[str]) -> dict[str, Sequence[int]]:
        """The maps that speak for each data file: the current ones, or else the last that held it."""
        current: dict[str, list[int]] = {}
        last: dict[str, int] = {}
        formats = [RESOURCE_MAP, *METADATA_FORMATS]
        for pid, map_id, is_current in await self.session.all(_MAPS_OF_FILES, pids=pids, formats=formats):
            last[pid] = max(map_id, last.get(pid, 0))
            if is_current:
                current.setdefault(pid, []).append(map_id)
        return {pid: current.get(pid, [map_id]) for pid, map_id in last.items()}

    async def count(self, visits: Set[Visit]) -> None:
        """Count the visits that are new, and forget those that are too old to go on."""
        known = {name for (name,) in await self.session.all(_KNOWN, names=[visit.name for visit in visits])}
        new = [visit for visit in visits if visit.name not in known]
        await self.session.all(_FORGET, before=Visit(min(visits).hour - 1, 0, "").name)
        await self.session.many(_NOTE, [{"visit": visit.name} for visit in new])
        more = Counter(visit.map_id for visit in new)
        counted = {map_id for (map_id,) in await self.session.all(_COUNTED, ids=list(more))}
        await self.session.many(_BEGIN, [{"map_id": map_id, "downloads": 0} for map_id in more.keys() - counted])
        await self.session.many(_ADD, [{"row": map_id, "more": count} for map_id, count in more.items()])

    async def up_to(self, map_id: int) -> int:
        """The downloads of this version and the earlier ones."""
        return int(await self._scalar(_UP_TO, map_id=map_id))
