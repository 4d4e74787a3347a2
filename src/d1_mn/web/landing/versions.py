"""The versions of an object that one caller may read."""

from dataclasses import dataclass

from d1_mn.auth.caller import Caller
from d1_mn.node.citing import versions_from
from d1_mn.node.permissions import is_permitted
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record

SHOWN_EACH_WAY = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Versions:
    """The versions of `record` that a page lists.

    `newer` and `older` are the nearest ones, newest first. `latest` is None unless it is newer than `record`.
    """

    record: Record
    newer: list[Record]
    older: list[Record]
    latest: Record | None
    has_more_newer: bool
    has_more_older: bool


async def versions_of(view: View, record: Record, caller: Caller) -> Versions:
    async def follow(*, forwards: bool, enough: int | None = None) -> list[Record]:
        found: list[Record] = []
        async for version in versions_from(view, record, forwards=forwards):
            if is_permitted(caller, Permission.READ, version):
                found.append(version)
            if len(found) == enough:
                break
        return found

    newer = await follow(forwards=True)
    # Imported versions can form a loop.
    older = [one for one in await follow(forwards=False, enough=SHOWN_EACH_WAY + 1) if one not in newer]
    latest = newer[-1] if newer else None
    # If the chain is too long to follow or has a gap, the series still gives the latest version.
    if record.sid and (latest or record).obsoleted_by:
        head = await view.objects.head_of_series(record.sid)
        if head and head not in (record, *newer, *older) and is_permitted(caller, Permission.READ, head):
            newer.append(latest := head)
    return Versions(
        record=record,
        newer=newer[:SHOWN_EACH_WAY][::-1],
        older=older[:SHOWN_EACH_WAY],
        latest=latest,
        has_more_newer=len(newer) > SHOWN_EACH_WAY,
        has_more_older=len(older) > SHOWN_EACH_WAY,
    )
