"""Racing writes, from connections known to be served by two different worker processes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import assert_error
from tests.support.node import NodeProcess
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until

ROUNDS = 10


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    node = NodeProcess(tmp_path_factory.mktemp("races") / "node", workers=2, idle_timeout=600)
    yield node.start()
    node.close()
    assert "Traceback" not in node.log()


def worker_of(node, api):
    address = api.get("monitor/ping").extensions["network_stream"].get_extra_info("client_addr")
    return next(p.pid for p in node.processes() for c in p.net_connections() if tuple(c.raddr) == address)


@pytest.fixture
def racers(pair):
    """Two clients on each worker."""
    by_worker = {}

    def connect():
        api = pair.admin()
        by_worker.setdefault(worker_of(pair, api), []).append(api)
        return len(by_worker) == 2 and min(map(len, by_worker.values())) >= 2

    wait_until(connect, "connections to both workers")
    return [api for clients in by_worker.values() for api in clients[:2]]


def sole_winner(racers, attempt, losers_hear):
    start = threading.Barrier(len(racers))

    def run(number):
        start.wait()
        return attempt(racers[number], number)

    with ThreadPoolExecutor(len(racers)) as pool:
        responses = list(pool.map(run, range(len(racers))))
    (winner,) = [number for number, response in enumerate(responses) if response.status_code == 200]
    for response in responses[:winner] + responses[winner + 1 :]:
        assert_error(response, losers_hear)
    return winner


def test_creates_of_one_pid(racers):
    for pid in (new_id() for _ in range(ROUNDS)):
        winner = sole_winner(racers, lambda api, n, pid=pid: api.try_create(pid, b"%d" % n), "IdentifierNotUnique")
        assert {api.content(pid) for api in racers} == {b"%d" % winner}
        assert racers[0].events(idFilter=pid, event="create") == [("create", pid)]


def test_updates_of_one_object(racers):
    for old in (racers[0].create() for _ in range(ROUNDS)):
        winner = sole_winner(racers, lambda api, n, old=old: api.try_update(old, f"{old}.{n}"), "InvalidRequest")
        assert racers[0].sysmeta(old).findtext("obsoletedBy") == f"{old}.{winner}"
        assert [n for n in range(len(racers)) if racers[-1].listed(identifier=f"{old}.{n}")] == [winner]


def test_claims_of_one_series(racers):
    for sid in (new_id() for _ in range(ROUNDS)):
        winner = sole_winner(
            racers, lambda api, n, sid=sid: api.try_create(f"{sid}.{n}", seriesId=sid), "InvalidSystemMetadata"
        )
        assert racers[0].listed(identifier=sid) == [f"{sid}.{winner}"]


def test_edits_of_one_document(racers):
    pid = racers[0].create()
    for base in (racers[0].sysmeta(pid) for _ in range(ROUNDS)):
        winner = sole_winner(
            racers, lambda api, n, base=base: api.try_edit(pid, base=base, fileName=n), "InvalidRequest"
        )
        assert racers[-1].sysmeta(pid).findtext("fileName") == str(winner)


def test_a_change_of_access_reaches_every_worker_at_once(pair, racers):
    pid, reader = racers[0].create(), {"Authorization": f"Bearer {pair.token('CN=reader')}"}
    assert {api.at("object", pid, headers=reader).status_code for api in racers} == {200}
    racers[0].edit(pid, allow=())
    assert {api.at("object", pid, headers=reader).status_code for api in racers} == {401}


@pytest.mark.local_store
def test_losers_leave_no_files(pair, racers):
    pid, before = new_id(), len(pair.stored_files())
    sole_winner(racers, lambda api, n: api.try_create(pid, bytes(3 * 2**20)), "IdentifierNotUnique")
    assert len(pair.stored_files()) == before + 1
