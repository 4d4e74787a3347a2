"""What a clock that was ahead has left in the catalog. It looks the same as a clock that is behind."""

from dataclasses import dataclass
from typing import Any

from d1_mn.federation.refreshing import REFRESH_ROUND
from d1_mn.jobs.runner import LONGEST_WAIT
from d1_mn.preserve.audit.history import AUDIT_UNDER_WAY, LAST_AUDIT
from d1_mn.preserve.backup.byte_hold import HOLD_SECONDS
from d1_mn.protocol.dates import Millis
from d1_mn.settings import Settings
from d1_mn.store.catalog import View
from d1_mn.store.catalog.future_dates import FutureDates, FutureRows
from d1_mn.store.catalog.health import Health
from d1_mn.store.catalog.state import BYTE_HOLDS, KEEP_BYTES_UNTIL, LAST_HARVEST

# The dated entries of `state`: the fields that are dates, or None for all, and how far ahead they may rightly be.
_SCHEDULES: dict[str, tuple[tuple[str, ...] | None, Millis]] = {
    LAST_HARVEST: (None, 0),
    LAST_AUDIT: (("started", "finished"), 0),
    AUDIT_UNDER_WAY: (("started",), 0),
    REFRESH_ROUND: (("ended",), 0),
    BYTE_HOLDS: (None, HOLD_SECONDS * 1000),
    KEEP_BYTES_UNTIL: (None, HOLD_SECONDS * 1000),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Survey:
    now: Millis
    # How far the counter that dates changes is ahead, or 0 if that is tolerated.
    lead: Millis
    rows: FutureRows
    schedules: int

    @property
    def hides_changes(self) -> bool:
        return bool(self.lead or self.rows.objects or self.rows.log_entries)

    @property
    def needs_mending(self) -> bool:
        return self.hides_changes or bool(self.rows.deletions or self.rows.jobs or self.schedules)


def longest_wait(settings: Settings) -> Millis:
    """How far ahead a job may rightly be due."""
    return int(max(LONGEST_WAIT, settings.job_lease) * 1000)


def _capped(value: Any, fields: tuple[str, ...] | None, horizon: Millis, date: Millis) -> Any:
    if isinstance(value, dict):
        return value | {name: _capped(value[name], None, horizon, date) for name in fields or value}
    return date if value is not None and value > horizon else value


async def mended_schedules(view: View, now: Millis, horizon: Millis) -> dict[str, Any]:
    """The new value of each entry of `state` that has a date too far ahead."""
    mended = {}
    for name, (fields, ahead) in _SCHEDULES.items():
        value = await view.state.get(name)
        if (capped := _capped(value, fields, horizon + ahead, now + ahead)) != value:
            mended[name] = capped
    return mended


async def survey(view: View, settings: Settings, tolerance: Millis) -> Survey:
    last_stamp, now = await Health(view.session).clock()
    horizon = now + tolerance
    return Survey(
        now=now,
        lead=last_stamp - now if last_stamp > horizon else 0,
        rows=await FutureDates(view.session).count(horizon, longest_wait(settings)),
        schedules=len(await mended_schedules(view, now, horizon)),
    )
