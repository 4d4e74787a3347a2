"""Mending the dates that a clock that was ahead has left.

What was dated in the future gets the present date, not its true one: no harvest has reached the present, so the CN's
next one finds it. Each step is a short transaction that leaves the catalog sound, so the node can run meanwhile.
"""

from dataclasses import replace
from functools import partial

from d1_mn.federation.coordinator import remote_coordinator
from d1_mn.node.services import Node
from d1_mn.operations.future_dates import longest_wait, mended_schedules
from d1_mn.preserve.reporting import Advance
from d1_mn.protocol.dates import Millis, format_date
from d1_mn.protocol.errors import DataOneError
from d1_mn.settings import ConfigError
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.future_dates import FutureDates
from d1_mn.store.catalog.health import Health
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import LAST_HARVEST, LOG_REDATED_UP_TO

# The CN harvests up to this long ago, so a clock that is out by less loses nothing.
TOLERANCE: Millis = 10_000
_OBJECTS_AT_ONCE = 50
_LOG_ENTRIES_AT_ONCE = 2000


async def require_right_clock(node: Node) -> None:
    """Compare the catalog's clock with the CN's, if there is one. Under a slow clock, right dates would be spoilt."""
    if not (coordinator := remote_coordinator(node.coordinator)):
        return
    health = Health(node.catalog.lookup.session)
    try:
        _, asked = await health.clock()
        theirs = await coordinator.cn.ping()
        _, answered = await health.clock()
    except DataOneError as error:
        raise ConfigError(
            f"cannot compare the clock with the CN's ({error}); check it, and add --trust-clock"
        ) from None
    if theirs is None:
        raise ConfigError("the CN sent no date to compare the clock with; check it, and add --trust-clock")
    if not asked - TOLERANCE <= theirs <= answered + TOLERANCE:
        raise ConfigError(
            f"the catalog's clock says {format_date(answered)} and the CN's {format_date(theirs)}; set it right first"
        )


async def upload_dates_are_fixed(node: Node) -> bool:
    """Whether a CN may hold the node's objects. It rejects every update of one whose dateUploaded has changed."""
    return bool(node.settings.cn_url or await node.catalog.lookup.state.get(LAST_HARVEST))


async def _set_counter_back(transaction: Transaction) -> Millis:
    """Make this commit's date the present, yet later than all that a harvest can have seen. Returns the horizon."""
    clock = transaction.clock
    horizon = clock.now + TOLERANCE
    if clock.last_stamp > horizon:
        clock.set_back(max(clock.now, await FutureDates(transaction.session).latest_up_to(horizon)))
    return horizon


async def _upload_of_successor(view: View, record: Record) -> Millis | None:
    """The dateUploaded of the next version that has not been deleted."""
    pid, passed = record.obsoleted_by, set()
    while pid and pid not in passed:
        if successor := await view.objects.find(pid):
            return successor.uploaded
        passed.add(pid)
        _, pid = await view.objects.links_of(pid)
    return None


class Redating:
    def __init__(self, node: Node, advance: Advance) -> None:
        self._node = node
        self._advance = advance
        self._keeps_uploads = True
        self._latest_upload: Millis | None = None

    async def run(self) -> None:
        catalog = self._node.catalog
        self._keeps_uploads = await upload_dates_are_fixed(self._node)
        await catalog.write(self._mend_background_work)
        # The log comes first, so that what is logged below follows it.
        while moved := await catalog.write(self._mend_log_entries):
            self._advance(moved)
        while rows := await self._rows_to_mend():
            for start in range(0, len(rows), _OBJECTS_AT_ONCE):
                self._advance(await catalog.write(partial(self._mend_objects, rows[start : start + _OBJECTS_AT_ONCE])))

    async def _mend_background_work(self, transaction: Transaction) -> None:
        horizon, now, settings = await _set_counter_back(transaction), transaction.clock.now, self._node.settings
        await FutureDates(transaction.session).move_deletions_and_jobs(
            horizon, now, longest_wait(settings), int(settings.job_lease * 1000)
        )
        for name, value in (await mended_schedules(transaction, now, horizon)).items():
            await transaction.state.set(name, value)

    async def _mend_log_entries(self, transaction: Transaction) -> int:
        horizon, date = await _set_counter_back(transaction), transaction.clock.stamp()
        if moved := await FutureDates(transaction.session).move_events(horizon, date, _LOG_ENTRIES_AT_ONCE):
            await transaction.state.set(LOG_REDATED_UP_TO, await transaction.events.last_id())
        return moved

    async def _rows_to_mend(self) -> list[int]:
        async with self._node.catalog.snapshot(long=True) as view:
            _, now = await Health(view.session).clock()
            return await FutureDates(view.session).own_rows(now + TOLERANCE)

    async def _mend_objects(self, rows: list[int], transaction: Transaction) -> int:
        horizon, subject = await _set_counter_back(transaction), self._node.subject
        records = await FutureDates(transaction.session).own_records(rows, horizon)
        for record in records:
            sysmeta = replace(record.sysmeta(), date_modified=None)
            if record.uploaded > horizon and not self._keeps_uploads:
                sysmeta = replace(sysmeta, date_uploaded=await self._upload_date(transaction, record))
            await self._node.holdings.change(transaction, record, sysmeta, "sysmeta", subject, keep_date=True)
            was = f"redated; it was uploaded {format_date(record.uploaded)} and modified {format_date(record.modified)}"
            await transaction.events.add(
                Event(transaction.clock.stamp(), "updateSystemMetadata", record.pid, subject, detail=was)
            )
        return len(records)

    async def _upload_date(self, transaction: Transaction, record: Record) -> Millis:
        """The latest date that keeps the order of versions, and of the mended objects, which come newest first."""
        self._latest_upload = (self._latest_upload or transaction.clock.now) - 1
        following = await _upload_of_successor(transaction, record)
        return self._latest_upload if following is None else min(self._latest_upload, following - 1)
