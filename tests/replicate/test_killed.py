import os

import pytest

from tests.support.api import assert_error
from tests.support.federation import TARGET
from tests.support.scripted_cn import SOURCE, silence
from tests.support.waiting import wait_until

BIG = os.urandom(5_000_000)


def test_replication_finishes_after_a_kill_at_each_stage(own_fed):
    fed = own_fed.start(job_lease=1)
    cn = fed.cn

    def half_then_silence(call):
        call.reply(BIG[:3_000_000], length=len(BIG))
        silence(call)

    def accept_but_never_answer(call):
        cn.objects[call.key].replicas[TARGET] = "completed"
        silence(call)

    stages = [
        ("meta", silence),
        (SOURCE, half_then_silence),
        ("checksum", silence),
        ("replicaNotifications", silence),
        ("replicaNotifications", accept_but_never_answer),
    ]
    ordered = [(name, behaviour, cn.hold(content=BIG)) for name, behaviour in stages]
    for name, behaviour, held in ordered:
        cn.script(name, held.pid, then=behaviour)
        fed.order(held)
    wait_until(lambda: all(cn.calls_to(name, held.pid) for name, _, held in ordered))
    fed.node.kill()

    cn.down = True
    fed.node.start()
    for name, _, held in ordered:
        cn.script(name, held.pid)
        if name != "replicaNotifications":
            assert_error(fed.as_cn.at("object", held.pid), "NotFound")
    cn.down = False
    for _, _, held in ordered:
        assert fed.outcome(held) == "completed"
        assert fed.public.content(held.pid) == BIG
        assert fed.as_cn.events(idFilter=held.pid, event="replicate") == [("replicate", held.pid)]
    wait_until(lambda: not fed.jobs(), "all jobs to finish")


@pytest.mark.local_store
def test_orderly_stop_hands_back_a_running_copy_and_leaves_no_bytes(own_fed):
    fed = own_fed.start(job_lease=3600)
    held = fed.cn.hold(content=BIG)
    fed.cn.script("checksum", held.pid, silence)
    fed.order(held)
    wait_until(lambda: fed.cn.calls_to("checksum", held.pid))
    fed.node.stop()
    assert fed.node.stored_files() == []
    assert "graceful shutdown exceeded" not in fed.node.log()
    fed.node.start()
    assert fed.outcome(held) == "completed"


def test_job_of_a_dead_worker_can_be_discarded_once_its_lease_is_out(own_fed):
    fed = own_fed.start(job_lease=1)
    held = fed.cn.hold()
    fed.cn.script(SOURCE, held.pid, then=silence)
    fed.order(held)
    wait_until(lambda: fed.cn.calls_to(SOURCE, held.pid))
    fed.node.kill()
    (job,) = wait_until(lambda: [job for job in fed.jobs_for(held.pid) if job["state"] == "pending"])
    assert fed.jobs("--discard", job["id"]) == {"discarded": 1}
    assert fed.jobs_for(held.pid) == []
