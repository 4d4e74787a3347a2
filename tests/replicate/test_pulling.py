import os
import threading
import time

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.federation import TARGET
from tests.support.preservation import block_checksums_of, checksums_by_definition
from tests.support.scripted_cn import DATE, SECOND, SOURCE, html_503, refusal, silence, subject_of
from tests.support.sysmeta import OWNER, digest, new_id
from tests.support.waiting import wait_until

BIG = os.urandom(5_000_000)


def wrong_bytes(call):
    call.reply(CONTENT.upper())


def cut_after(size):
    return lambda call: call.reply(BIG[:size], length=len(BIG))


def assert_invisible(fed, pid):
    for resource in ("object", "meta", "checksum", "replica"):
        assert_error(fed.as_cn.at(resource, pid), "NotFound")
    assert fed.as_cn.listed(identifier=pid) == []


def test_replica_is_pulled_checked_with_the_cn_logged_and_reported(fed):
    held = fed.replicate(fed.cn.hold(new_id("doi:10.1/é+%2F;"), obsoletes="elsewhere", seriesId=new_id()))
    assert fed.public.content(held.pid) == CONTENT
    stored = fed.public.sysmeta(held.pid)
    assert [stored.findtext(name) for name in ("dateSysMetadataModified", "authoritativeMemberNode", "obsoletes")] == [
        DATE,
        SOURCE,
        "elsewhere",
    ]
    assert stored.find("replica") is None
    calls = [call for call in fed.cn.calls if call.key == held.pid]
    assert [call.name for call in calls] == ["meta", SOURCE, "checksum", "replicaNotifications"]
    assert {call.caller for call in calls} == {subject_of(TARGET)}
    assert not any(word in calls[0].headers["User-Agent"].lower() for word in ("mozilla", "windows", "webkit"))
    assert ("replicate", held.pid) in fed.as_cn.events(idFilter=held.pid)
    assert held.pid in fed.as_cn.listed()
    assert held.pid not in fed.as_cn.listed(replicaStatus="false")


def test_private_replica_is_checked_against_the_cns_sysmeta_and_stays_private(fed):
    held = fed.replicate(fed.cn.hold(allow=[]))
    assert [call.name for call in fed.cn.calls if call.key == held.pid][2:4] == ["checksum", "meta"]
    assert fed.owner.content(held.pid) == CONTENT
    assert fed.as_node(SOURCE).content(held.pid) == CONTENT
    assert_error(fed.public.at("object", held.pid), "NotAuthorized")
    assert_error(fed.as_node(SECOND).at("object", held.pid), "NotAuthorized")


def test_object_made_private_during_the_copy_is_never_public_here(fed):
    held = fed.cn.hold()

    def hide_then_send(call):
        held.fields["allow"] = []
        fed.cn.normal(call)

    fed.cn.script(SOURCE, held.pid, hide_then_send)
    fed.replicate(held)
    assert_error(fed.public.at("object", held.pid), "NotAuthorized")


def test_replica_cannot_be_edited_or_updated_here(fed):
    pid = fed.replicate(fed.cn.hold()).pid
    for response in (fed.owner.try_edit(pid), fed.owner.try_update(pid, new_id()), fed.owner.at("archive", pid, "PUT")):
        assert_error(response, "NotAuthorized", SOURCE)


def test_only_a_cn_may_order(fed):
    sysmeta = fed.cn.hold().sysmeta()
    for caller in (fed.public, fed.owner, fed.as_node(SOURCE), fed.node.admin()):
        error = assert_error(caller.form("POST", "replicate", sysmeta=sysmeta, sourceNode=SOURCE), "NotAuthorized")
        assert error.get("detailCode") == "2152"


def test_order_from_an_unknown_source_is_refused_until_the_cn_lists_it(fed):
    held, late = fed.cn.hold(), "urn:node:LATE"
    assert_error(fed.try_order(held, source=late), "InvalidRequest", late)
    assert fed.jobs_for(held.pid) == []
    fed.cn.add_node(late, f"{fed.node.site}/nowhere")
    wait_until(lambda: fed.try_order(held, source=late).status_code == 200)


def test_order_from_an_unknown_source_is_taken_while_the_cn_cannot_be_asked(own_fed):
    fed = own_fed.start(cn_cache_seconds=0.1)
    held = fed.cn.hold()
    assert_error(fed.try_order(held, source="urn:node:NEW"), "InvalidRequest", "urn:node:NEW")
    fed.cn.down = True
    wait_until(lambda: fed.try_order(held, source="urn:node:NEW").status_code == 200)


def test_unverified_copy_is_visible_nowhere(fed):
    held, release = fed.cn.hold(content=BIG), threading.Event()
    fed.cn.script("checksum", held.pid, then=lambda call: release.wait(30) and fed.cn.normal(call))
    fed.order(held)
    wait_until(lambda: fed.cn.calls_to("checksum", held.pid))
    assert_invisible(fed, held.pid)
    assert fed.as_cn.events(idFilter=held.pid) == []
    release.set()
    assert fed.outcome(held) == "completed"


def test_several_orders_are_worked_at_once(fed):
    objects, together = [fed.cn.hold() for _ in range(4)], threading.Barrier(4)
    for held in objects:
        fed.cn.script(SOURCE, held.pid, then=lambda call: (together.wait(30), fed.cn.normal(call)))
        fed.order(held)
    assert [fed.outcome(held) for held in objects] == ["completed"] * 4
    assert not together.broken


def test_cut_transfer_resumes_with_a_range(fed):
    held = fed.cn.hold(content=BIG)
    fed.cn.script(SOURCE, held.pid, cut_after(3_000_000))
    fed.replicate(held)
    assert [call.headers["Range"] for call in fed.cn.calls_to(SOURCE, held.pid)] == [None, "bytes=3000000-"]
    assert fed.public.content(held.pid) == BIG


def test_cut_transfer_survives_a_source_that_ignores_ranges(fed):
    held = fed.cn.hold(content=BIG)
    fed.cn.script(SOURCE, held.pid, cut_after(1_000_001), then=lambda call: call.reply(BIG))
    fed.replicate(held)
    assert block_checksums_of(fed.node, held.pid) == checksums_by_definition(BIG)
    assert fed.public.content(held.pid) == BIG


def trickle(call):
    call.reply(length=len(BIG))
    for byte in BIG[:600]:
        call.handler.wfile.write(bytes([byte]))
        time.sleep(0.1)


@pytest.mark.parametrize("fault", [wrong_bytes, html_503, silence, refusal("NotFound", 404)])
def test_bad_source_makes_way_for_another_holder_in_its_own_version(fed, fault):
    held = fed.cn.hold(replicas={"urn:node:FAILED": "failed", SECOND: "completed"})
    fed.cn.script(SOURCE, held.pid, then=fault)
    assert fed.public.content(fed.replicate(held).pid) == CONTENT
    assert fed.cn.calls_to(SECOND, held.pid)[0].version == "v1"


def test_source_that_only_trickles_is_cut_off(fed):
    held = fed.cn.hold(content=BIG, replicas={SECOND: "completed"})
    fed.cn.script(SOURCE, held.pid, then=trickle)
    assert fed.public.content(fed.replicate(held).pid) == BIG


def test_source_that_sends_too_much_is_cut_off(fed):
    held, sent = fed.cn.hold(), []

    def flood(call):
        call.reply(length=100 * len(BIG))
        for _ in range(100):
            call.handler.wfile.write(BIG)
            sent.append(len(BIG))

    fed.cn.script(SOURCE, held.pid, then=flood)
    fed.order(held)
    assert fed.outcome(held) == "failed"
    assert f"more than the declared {len(CONTENT)} bytes" in fed.failure(held)
    assert len(sent) < 20


def test_repeated_mismatch_from_every_holder_is_final_at_once(fed):
    held = fed.cn.hold(replicas={SECOND: "completed"})
    for source in (SOURCE, SECOND):
        fed.cn.script(source, held.pid, then=wrong_bytes)
    fed.order(held)
    assert fed.outcome(held) == "failed"
    assert [len(fed.cn.calls_to(source, held.pid)) for source in (SOURCE, SECOND)] == [2, 2]
    assert "checksum mismatch" in fed.failure(held)
    assert_invisible(fed, held.pid)
    assert fed.as_cn.events(idFilter=held.pid) == [("replication_failed", held.pid)]

    (job,) = (job for job in fed.jobs_for(held.pid) if job["kind"] == "pull-replica")
    assert (job["state"], job["attempts"]) == ("failed", 1)
    assert "checksum mismatch" in fed.node.command("jobs").stdout
    fed.cn.script(SOURCE, held.pid)
    assert fed.jobs("--retry", job["id"]) == {"retried": 1}
    wait_until(lambda: held.replicas[TARGET] == "completed")


def test_one_mismatch_is_not_final(fed):
    held = fed.cn.hold()
    fed.cn.script(SOURCE, held.pid, wrong_bytes)
    assert fed.public.content(fed.replicate(held).pid) == CONTENT


@pytest.mark.parametrize("allow", [[("public", "read")], []])
def test_bytes_that_match_the_order_but_not_the_cn_are_refused(fed, allow):
    held = fed.cn.hold(allow=allow)

    def send_then_change_the_cn(call):
        held.content = CONTENT.upper()
        call.reply(CONTENT)

    fed.cn.script(SOURCE, held.pid, send_then_change_the_cn)
    fed.order(held)
    assert fed.outcome(held) == "failed"
    assert digest(CONTENT.upper()) in fed.failure(held)
    assert_invisible(fed, held.pid)


def test_outages_are_retried_at_every_step(fed):
    steps = {name: fed.cn.hold() for name in ("meta", SOURCE, "checksum", "replicaNotifications")}
    for name, held in steps.items():
        fed.cn.script(name, held.pid, html_503, silence)
        fed.order(held)
    for name, held in steps.items():
        assert fed.outcome(held) == "completed"
        assert len(fed.cn.calls_to(name, held.pid)) >= 3


def test_duplicate_orders_store_one_copy(fed):
    held = fed.cn.hold()
    for _ in range(3):
        fed.order(held)
    assert fed.outcome(held) == "completed"
    fed.order(held)
    wait_until(lambda: not fed.jobs_for(held.pid), "error 4730 to count as success")
    assert len(fed.cn.calls_to("replicaNotifications", held.pid)) >= 2
    assert len(fed.cn.calls_to(SOURCE, held.pid)) == 1
    assert fed.as_cn.events(idFilter=held.pid) == [("replicate", held.pid)]


def test_order_for_a_copy_already_held_is_reported_again(fed):
    held = fed.replicate(fed.cn.hold())
    held.replicas[TARGET] = "failed"
    fed.replicate(held)
    assert len(fed.cn.calls_to(SOURCE, held.pid)) == 1


def test_error_4730_is_retried_while_the_cn_does_not_list_the_copy(fed):
    held = fed.cn.hold()
    fed.cn.script("replicaNotifications", held.pid, refusal("InvalidRequest", 400, "4730"))
    fed.replicate(held)


@pytest.mark.parametrize("meanwhile", ["failed", None])
def test_cn_may_fail_or_drop_the_entry_during_the_copy(fed, meanwhile):
    held = fed.cn.hold(allow=[])

    def lose_patience(call):
        held.replicas = {SOURCE: "completed"} | ({TARGET: meanwhile} if meanwhile else {})
        fed.cn.normal(call)

    fed.cn.script(SOURCE, held.pid, lose_patience)
    fed.order(held)
    wait_until(lambda: held.replicas.get(TARGET) == "completed")
    assert fed.owner.content(held.pid) == CONTENT


def test_failure_invalidates_an_entry_that_the_cn_wrongly_shows_as_completed(fed):
    held = fed.cn.hold(replicas={TARGET: "completed"})
    fed.cn.script(SOURCE, held.pid, then=wrong_bytes)
    fed.order(held)
    wait_until(lambda: held.replicas[TARGET] == "invalidated")


def test_cn_may_call_back_before_it_replies(fed, monkeypatch):
    held, seen = fed.cn.hold(), []

    def call_back(pid, node_id):
        fed.notify(pid)
        seen.append(xml(fed.as_cn.at("checksum", pid, params={"checksumAlgorithm": "MD5"})).text)

    monkeypatch.setattr(fed.cn, "on_status", call_back)
    fed.replicate(held)
    wait_until(lambda: fed.public.sysmeta(held.pid).findtext("serialVersion") == "4")
    assert wait_until(lambda: seen) == [digest(CONTENT)]


def test_target_says_requested_only_if_the_cn_still_shows_queued(fed):
    held = fed.cn.hold(replicas={TARGET: "queued"})
    assert fed.as_cn.form("POST", "replicate", sysmeta=held.sysmeta(), sourceNode=SOURCE).status_code == 200
    wait_until(lambda: held.replicas[TARGET] == "completed")
    statuses = [call.values["status"] for call in fed.cn.calls_to("replicaNotifications", held.pid)]
    assert statuses == ["requested", "completed"]


def test_order_that_clashes_with_local_holdings_is_refused(fed):
    series = new_id()
    own, deleted = fed.owner.create(content=b"ours", seriesId=series), fed.owner.create()
    xml(fed.as_cn.at("object", deleted, "DELETE"))
    for pid, cause in ((own, "different content"), (series, "series"), (deleted, "deleted")):
        assert_error(fed.try_order(fed.cn.hold(pid)), "InvalidRequest", cause)
    assert fed.owner.content(own) == b"ours"


def test_replica_policy_is_advertised_and_enforced_counting_orders_in_progress(own_fed):
    fed = own_fed.start(
        replica_max_object_size=60,
        replica_space=100,
        replica_allowed_nodes=[SOURCE],
        replica_allowed_formats=["text/csv"],
        replica_attempts=2,
    )
    policy = xml(fed.public.get("node")).find("nodeReplicationPolicy")
    assert [child.text for child in policy] == ["60", "100", SOURCE, "text/csv"]
    assert_error(fed.try_order(fed.cn.hold(content=bytes(61))), "InsufficientResources", "replica_max_object_size")
    assert_error(fed.try_order(fed.cn.hold(formatId="text/plain")), "UnsupportedType", "replica_allowed_formats")
    assert_error(fed.try_order(fed.cn.hold(authoritativeMemberNode=SECOND)), "InvalidRequest", "replica_allowed_nodes")

    fed.replicate(fed.cn.hold(content=bytes(40)))
    stuck, release = fed.cn.hold(content=bytes(40)), threading.Event()
    fed.cn.script(SOURCE, stuck.pid, then=lambda call: release.wait(30) and html_503(call))
    fed.order(stuck)
    assert_error(fed.try_order(fed.cn.hold(content=bytes(21))), "InsufficientResources", "replica_space")
    release.set()
    assert fed.outcome(stuck) == "failed"
    assert "503" in fed.failure(stuck)
    fed.replicate(fed.cn.hold(content=bytes(60)))
    assert fed.jobs("--discard") == {"discarded": 1}


def test_node_that_takes_no_replicas_neither_advertises_nor_accepts_them(as_cn, fed):
    assert "MNReplication" not in as_cn.get("node").text
    assert 'name="MNReplication" version="v2" available="true"' in fed.public.get("node").text
    response = as_cn.form("POST", "replicate", sysmeta=fed.cn.hold(rightsHolder=OWNER).sysmeta(), sourceNode=SOURCE)
    assert_error(response, "NotImplemented", "accept_replicas")
