"""Clearing `damaged/` of deleted objects' bytes that the catalog has no note of.

Before catalog revision 0005 a repair did not note whose bytes it set aside. The log tells which objects they can be,
and a file goes only once all of those have been deleted.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate

from d1_mn.protocol.dates import Millis
from d1_mn.store.backends import Store
from d1_mn.store.catalog.events import Event

_ALL = 2**31 - 1
# A repair is logged moments after it has set a file aside.
_LOGGED_WITHIN = 60_000
# S3 refuses requests from a clock that is further from its own.
_CLOCKS_APART = 15 * 60_000


class _Periods:
    """For some objects, the time from their first damage to their last repair."""

    def __init__(self, events: Iterable[Event]) -> None:
        periods: dict[str, tuple[Millis, float]] = {}
        for date, event, pid, *_ in sorted(events, key=lambda entry: (entry.date, entry.event)):
            periods[pid] = (periods[pid][0] if pid in periods else date, date if event == "repaired" else math.inf)
        self._starts = [start for start, _ in periods.values()]
        self._latest_ends = list(accumulate((end for _, end in periods.values()), max))

    def any_near(self, date: Millis) -> bool:
        begun = bisect_right(self._starts, date + _CLOCKS_APART)
        return begun > 0 and self._latest_ends[begun - 1] >= date - _CLOCKS_APART


def _any_within(dates: Sequence[Millis], date: Millis) -> bool:
    return bisect_left(dates, date - _LOGGED_WITHIN) < bisect_right(dates, date + _LOGGED_WITHIN)


async def remove_unclaimed_bytes(store: Store) -> int:
    """Remove the set-aside files that can only be deleted objects', and return how many."""
    # Listed first, so that the log knows of the damage behind each.
    if not (files := await store.blobs.list_set_aside()):
        return 0
    async with store.catalog.snapshot(long=True) as view:
        events = [*await view.events.latest("damaged", _ALL), *await view.events.latest("repaired", _ALL)]
        deleted = {pid for pid in {event.pid for event in events} if await view.objects.use_of(pid) == "retired"}
    if not deleted:
        return 0
    if living := [event for event in events if event.pid not in deleted]:
        # A file's date is believed only if a repair bears it out, since copying the file or a chown changes it.
        repairs = sorted(event.date for event in events if event.event == "repaired" and event.pid in deleted)
        periods = _Periods(living)
        files = {key: date for key, date in files.items() if _any_within(repairs, date) and not periods.any_near(date)}
    for key in files:
        await store.blobs.remove_set_aside(key)
    return len(files)
