import json

import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.federation import TARGET, Federation
from tests.support.preservation import d1_mn, flipped, job_of, put_bytes, record_of
from tests.support.scripted_cn import SECOND, SOURCE, html_503, refusal
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def federation(tmp_path_factory, authority):
    federation = Federation(tmp_path_factory.mktemp("repair"), authority)
    try:
        yield federation.start(webhook_urls=[f"{federation.cn.site}/watcher"], webhook_secret="secret")
    finally:
        federation.close()


def spoil_and_read(federation, pid):
    put_bytes(federation.node, pid, flipped(CONTENT))
    assert_error(federation.as_cn.at("object", pid), "ServiceFailure", "damaged")


def wait_for_repair(federation, pid):
    wait_until(lambda: federation.as_cn.at("object", pid).content == CONTENT, f"the repair of {pid}")


def watched(federation, pid):
    events = [json.loads(call.body) for call in federation.cn.calls_to("watcher")]
    return {event["type"] for event in events if event["data"]["identifier"] == pid}


def test_an_own_object_is_repaired_from_a_good_replica_and_watchers_are_told(federation):
    pid = federation.owner.create()
    before = record_of(federation.node, pid)
    federation.harvest(pid, replicas={SOURCE: "completed", SECOND: "completed"})
    federation.cn.script(SOURCE, pid, then=lambda call: call.reply(flipped(CONTENT)))
    federation.cn.script(SECOND, pid, html_503)
    spoil_and_read(federation, pid)
    wait_for_repair(federation, pid)
    assert record_of(federation.node, pid)._replace(blob=before.blob) == before
    events = [event for event, _ in federation.as_cn.events(idFilter=pid) if event != "read"]
    assert events == ["create", "damaged", "repaired"]
    wait_until(lambda: watched(federation, pid) >= {"object.damaged", "object.repaired"})
    wait_until(lambda: not job_of(federation.node, "repair", pid))
    assert not federation.cn.calls_to("replicaNotifications", pid)


def test_a_replica_is_repaired_without_ever_being_invalidated(federation):
    held = federation.replicate(federation.cn.hold())
    spoil_and_read(federation, held.pid)
    wait_for_repair(federation, held.pid)
    assert {call.values["status"] for call in federation.cn.calls_to("replicaNotifications", held.pid)} == {"completed"}


def test_a_replica_that_cannot_be_fetched_is_invalidated_until_it_is_whole_again(federation):
    held = federation.replicate(federation.cn.hold(allow=[(OWNER, "read")]))
    federation.cn.script(SOURCE, held.pid, then=refusal("NotAuthorized", 401))
    spoil_and_read(federation, held.pid)
    wait_until(lambda: held.replicas[TARGET] == "invalidated")
    assert f"{SOURCE}: scripted" in d1_mn(federation.node, "audit", held.pid, fails=True)
    put_bytes(federation.node, held.pid, CONTENT)
    d1_mn(federation.node, "audit", held.pid)
    wait_until(lambda: held.replicas[TARGET] == "completed")


def test_the_audit_command_repairs_by_itself(federation):
    pid = federation.owner.create()
    federation.harvest(pid, replicas={SOURCE: "completed"})
    put_bytes(federation.node, pid, None)
    assert "1 damaged, 1 repaired" in d1_mn(federation.node, "audit", pid)
    assert federation.public.content(pid) == CONTENT


def test_audit_cn_lists_what_is_out_of_step_and_queues_it(federation):
    node, cn = federation.node, federation.cn
    same, unharvested, stale, clashing = pids = [federation.owner.create() for _ in range(4)]
    federation.harvest(same, serialVersion=9, fileName="ignored.csv")
    federation.harvest(stale, allow=[(OWNER, "read"), ("public", "write")], archived="true")
    federation.harvest(clashing).content = b"other bytes"
    forgotten = federation.replicate(cn.hold())
    pids.append(forgotten.pid)
    wait_until(lambda: not any(job_of(node, kind, pid) for pid in pids for kind in ("synchronize", "report-replica")))
    forgotten.replicas[TARGET] = "failed"

    output = d1_mn(node, "audit", "--cn", *pids, fails=True)
    assert same not in output
    assert f"{unharvested}: not harvested" in output
    assert f"{stale}: the CN's copy differs in accessPolicy, archived" in output
    assert f"{clashing}: the CN holds other content" in output
    assert f"{forgotten.pid}: a good replica that the CN lists as failed" in output
    assert [len(cn.calls_to("synchronize", pid)) for pid in (unharvested, stale)] == [1, 1]

    assert "queued 3" in d1_mn(node, "audit", "--cn", "--queue", same, unharvested, stale, forgotten.pid)
    wait_until(lambda: [len(cn.calls_to("synchronize", pid)) for pid in (same, unharvested, stale)] == [1, 2, 2])
    wait_until(lambda: forgotten.replicas[TARGET] == "completed")
