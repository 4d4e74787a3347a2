"""Who gets a scarce slot, who waits and who is refused."""

import asyncio
import threading

import pytest

from d1_mn.capacity.threads import ThreadsWithLanes, compute, stop_if_abandoned
from d1_mn.capacity.turns import ADMINS, CN, NODE, Turns, current_claimant
from d1_mn.http.admission import claimant_at
from d1_mn.protocol.errors import Unavailable

ANN, BOB, *CROWD = (("public", name) for name in ["ann", "bob", *"0123456789"])


class Calls:
    """Tasks that each hold a slot until they are cancelled."""

    def __init__(self, size, **options):
        self.turns = Turns("tries", size, **{"queue": 100, "patience": None} | options)
        self.served, self.tasks = [], []

    async def _call(self, claimant):
        current_claimant.set(claimant)
        async with self.turns:
            self.served.append(claimant)
            await asyncio.Event().wait()

    async def start(self, *claimants):
        started = [asyncio.create_task(self._call(claimant)) for claimant in claimants]
        self.tasks += started
        await asyncio.sleep(0)
        return started

    async def end(self, *tasks):
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await asyncio.sleep(0)


async def test_one_caller_leaves_room_for_others_and_the_public_leaves_room_for_the_cn_and_admins():
    calls = Calls(4)
    await calls.start(*[ANN] * 9, BOB, BOB, NODE, ADMINS, ADMINS, CN, CN)
    assert calls.served == [ANN, ANN, ANN, BOB, ADMINS, CN]


async def test_a_free_slot_goes_to_the_cn_and_then_round_the_callers():
    calls = Calls(1, reserved=0)
    ann1, ann2, _, bob1, bob2, cn = await calls.start(ANN, ANN, ANN, BOB, BOB, CN)
    for task in (ann1, cn, ann2, bob1):
        await calls.end(task)
    assert calls.served == [ANN, CN, ANN, BOB, ANN]
    assert not bob2.done()


async def test_a_full_queue_refuses_the_public_at_once_but_not_the_cn():
    calls = Calls(1, queue=2)
    *_, fourth = await calls.start(*[ANN] * 4)
    *waiting, last = await calls.start(*CROWD[:7])
    for refused in (fourth, last):
        assert "too many tries are waiting" in refused.exception().description
    assert not any(task.done() for task in [*waiting, *await calls.start(*[CN] * 20)])


async def test_nobody_waits_beyond_the_patience():
    _, second = await Calls(1, patience=0.01).start(ANN, BOB)
    with pytest.raises(Unavailable, match="busy with other tries"):
        await second


@pytest.mark.parametrize("steps", range(4))
async def test_no_slot_or_place_is_lost_whenever_a_waiting_call_is_cancelled(steps):
    calls = Calls(1, queue=1)
    holder, waiter = await calls.start(ANN, BOB)
    holder.cancel()
    for _ in range(steps):
        await asyncio.sleep(0)
    await calls.end(waiter, holder)
    calls.served.clear()
    _, second = await calls.start(BOB, BOB)
    assert calls.served == [BOB] and not second.done()


async def test_abandoned_computing_keeps_its_turn_until_its_thread_ends():
    current_claimant.set(ANN)
    may_end, began = threading.Event(), []

    def work():
        began.append(True)
        may_end.wait(30)

    for _ in range(5):
        call = asyncio.create_task(compute(work))
        await asyncio.sleep(0.02)
        call.cancel()
    may_end.set()
    await compute(int)
    assert len(began) == 2


async def test_abandoned_computing_stops_where_it_looks():
    began, never = threading.Event(), threading.Event()
    rounds = []

    def work():
        began.set()
        while len(rounds) < 1000:
            stop_if_abandoned()
            rounds.append(never.wait(0.01))

    call = asyncio.create_task(compute(work))
    await asyncio.to_thread(began.wait)
    call.cancel()
    await asyncio.wait([call])
    assert call.cancelled() and len(rounds) < 1000
    await compute(stop_if_abandoned)


async def test_the_cn_has_threads_while_the_public_blocks_all_others():
    may_end = threading.Event()
    with ThreadsWithLanes() as threads:
        blocked = [threads.submit(may_end.wait, 30) for _ in range(40)]
        current_claimant.set(CN)
        assert threads.submit(int, "7").result(20) == 7
        assert not any(call.done() for call in blocked)
        may_end.set()


def test_an_ipv6_network_is_one_caller():
    assert claimant_at("2001:db8::1") == claimant_at("2001:db8::2") != claimant_at("2001:db8:0:1::1")
    assert claimant_at("::ffff:192.0.2.1") != claimant_at("::ffff:192.0.2.2")
