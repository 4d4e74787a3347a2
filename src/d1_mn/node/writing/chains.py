"""Version chains and series: no forks, no loops, and a SID in one chain only."""

from collections.abc import Iterable

from d1_mn.protocol.errors import InvalidSystemMetadata
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record


async def check_series(view: View, sysmeta: SystemMetadata, neighbours: Iterable[Record]) -> None:
    """Raise unless the object's SID, if it has one, is unused or is that of the previous or next version."""
    sid = sysmeta.series_id
    if sid is None or any(neighbour.sid == sid for neighbour in neighbours):
        return
    if sid == sysmeta.identifier or await view.objects.use_of(sid):
        raise InvalidSystemMetadata(
            f"seriesId {sid} is already in use; it must be new, or that of the previous or next version",
            identifier=sysmeta.identifier,
        )


async def check_link(view: View, older: Record, newer: Record) -> None:
    """Raise if making `newer` the next version of `older` would fork a chain, merge two, or close a loop."""
    if (successor := older.sysmeta().obsoleted_by) not in (None, newer.pid):
        raise InvalidSystemMetadata(f"{older.pid} is already obsoleted by {successor}; a chain cannot fork")
    if newer.obsoletes not in (None, older.pid):
        raise InvalidSystemMetadata(f"{newer.pid} already obsoletes {newer.obsoletes}; chains cannot merge")
    seen = set()
    pid: str | None = newer.pid
    while pid and pid not in seen:
        if pid == older.pid:
            raise InvalidSystemMetadata(f"{newer.pid} cannot obsolete {older.pid}: the chain would be a loop")
        seen.add(pid)
        _, pid = await view.objects.links_of(pid)
