import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from sqlalchemy import insert, text

from d1_mn.capacity.turns import CN, current_claimant
from d1_mn.protocol.errors import IdentifierNotUnique, InvalidRequest, ServiceFailure
from d1_mn.store.backends import Store
from d1_mn.store.databases import writer
from d1_mn.store.databases.writer import Clock
from d1_mn.store.schema import state
from d1_mn.store.sql import Statement, binds


async def test_refused_write_changes_nothing_and_spares_those_that_share_its_commit(catalog):
    def setting(name, refuse):
        async def work(transaction):
            await transaction.state.set(name, True)
            if refuse:
                raise InvalidRequest(name)
            return transaction.clock.stamp()

        return catalog.write(work)

    first, refused, last = await asyncio.gather(
        setting("first", False), setting("refused", True), setting("last", False), return_exceptions=True
    )
    assert isinstance(refused, InvalidRequest)
    assert first == last
    assert [await catalog.lookup.state.get(name) for name in ("first", "refused", "last")] == [True, None, True]


async def test_refusal_is_not_passed_on_to_the_other_writes_of_a_lost_transaction(catalog):
    async def refuse(transaction):
        await transaction.session.all(Statement(text("ROLLBACK")))
        raise IdentifierNotUnique("a client takes this to mean that its object is stored")

    innocent = catalog.write(lambda transaction: transaction.state.set("innocent", True))
    outcomes = await asyncio.gather(innocent, catalog.write(refuse), return_exceptions=True)
    assert [isinstance(outcome, ServiceFailure) for outcome in outcomes] == [True, True]
    assert await catalog.lookup.state.get("innocent") is None


async def test_two_servers_never_interleave_writes_or_repeat_a_date(catalog, settings):
    async def increment(transaction):
        count = await transaction.state.get("count") or 0
        await asyncio.sleep(0)
        await transaction.state.set("count", count + 1)
        return count, transaction.clock.stamp()

    async def repeatedly(own):
        return [await own.write(increment) for _ in range(50)]

    async with Store(settings) as other:
        ours, theirs = await asyncio.gather(repeatedly(catalog), repeatedly(other.catalog))
    counts, dates = zip(*sorted(ours + theirs), strict=True)
    assert list(counts) == list(range(100))
    assert list(dates) == sorted(set(dates))


async def test_bulk_statements_in_quick_succession_do_not_disturb_each_other(catalog, monkeypatch):
    add, submit = Statement(insert(state).values(binds(state))), ThreadPoolExecutor.submit

    def submit_and_linger(*arguments):
        """As on a busy machine, the thread is well into its work before the event loop goes on."""
        future = submit(*arguments)
        time.sleep(0.0005)
        return future

    monkeypatch.setattr(ThreadPoolExecutor, "submit", submit_and_linger)

    async def fill(number, transaction):
        await transaction.session.many(add, ({"key": f"bulk:{number} {row}", "value": "1"} for row in range(500)))

    await asyncio.gather(*(catalog.write(partial(fill, number)) for number in range(100)))
    assert len(await catalog.lookup.state.of_kind("bulk")) == 50_000


async def test_one_callers_slow_writes_hold_up_anothers_for_one_short_commit(catalog, monkeypatch):
    monkeypatch.setattr(writer, "_BATCH_SECONDS", 0)
    ran, answered = [], []

    async def write_as(claimant):
        async def work(transaction):
            ran.append(claimant)
            await transaction.state.set("writes", len(ran))

        current_claimant.set(claimant)
        await catalog.write(work)
        answered.append((claimant, len(ran)))

    busy, other = ("public", "busy"), ("public", "other")
    await asyncio.gather(*map(write_as, [*[busy] * 100, other, CN]))
    assert ran == [busy, CN, busy, other, *[busy] * 98]
    assert dict(answered)[other] <= 5


async def test_snapshot_ignores_later_commits(catalog):
    await catalog.write(lambda transaction: transaction.state.set("value", 1))
    async with catalog.snapshot() as view:
        assert await view.state.get("value") == 1
        await catalog.write(lambda transaction: transaction.state.set("value", 2))
        assert (await view.state.get("value"), await catalog.lookup.state.get("value")) == (1, 2)


@pytest.mark.parametrize(
    ("last", "now", "after", "stamp", "next_commit"),
    [
        (1_000, 5_000, None, 5_000, 5_001),
        (9_000, 5_000, None, 9_001, 9_002),
        (1_000, 5_000, 5_000, 5_001, 5_002),
        (1_000, 5_000, 9_000_000, 9_000_001, 5_000),
    ],
    ids=["usual", "clock stepped back", "same record twice", "record dated in the far future"],
)
def test_dates_only_move_forward(last, now, after, stamp, next_commit):
    clock = Clock(last, now)
    assert clock.stamp(after) == stamp
    assert Clock(clock.last_stamp, now).stamp() == next_commit


async def test_writes_at_a_stop_share_one_wait_for_a_locked_catalog(catalog, settings):
    is_held, may_end = asyncio.Event(), asyncio.Event()

    async def hold(transaction):
        is_held.set()
        await may_end.wait()

    async with Store(settings.model_copy(update={"database_timeout": 1.5})) as stopping:
        holding = asyncio.create_task(catalog.write(hold))
        await is_held.wait()
        stopping.catalog.begin_stopping()
        try:
            # Were each to wait afresh, these would outlast the test's time limit.
            for _ in range(1000):
                with pytest.raises(ServiceFailure, match="nothing was changed"):
                    await stopping.catalog.write(lambda transaction: transaction.state.set("late", True))
        finally:
            may_end.set()
    await holding


@pytest.mark.parametrize(
    ("last", "after", "date"),
    [
        (1_000, None, 5_000),
        (9_000, None, 9_001),
        (9_000_000, None, 5_000),
        (9_000_000, 5_000, 5_001),
        (0, 10**7, 5_000),
    ],
    ids=["usual", "small lead", "counter far ahead", "two versions at once", "predecessor far ahead"],
)
def test_a_true_date_stays_near_the_wall_clock(last, after, date):
    assert Clock(last, 5_000).true_date(after) == date
