"""What the CN changes, or gets wrong, between an order and its acknowledged report."""

import threading
from datetime import datetime, timedelta

from tests.support.api import CONTENT, assert_error, xml
from tests.support.federation import TARGET
from tests.support.scripted_cn import SOURCE, html_403, html_404, html_503, refusal
from tests.support.waiting import wait_until

READER = "CN=reader,DC=example,DC=org"


def test_web_servers_error_page_is_an_outage_at_every_step(fed):
    steps = [
        (name, page, fed.cn.hold())
        for name in ("meta", SOURCE, "checksum", "replicaNotifications")
        for page in (html_404, html_403)
    ]
    for name, page, held in steps:
        fed.cn.script(name, held.pid, page)
        fed.order(held)
    assert [fed.outcome(held) for _, _, held in steps] == ["completed"] * len(steps)


def test_access_narrowed_during_the_copy_holds_from_the_commit(fed):
    held = fed.cn.hold()

    def narrowed_until_the_commit(call):
        if fed.as_cn.at("meta", held.pid).status_code == 200:
            return html_503(call)
        return call.reply(held.sysmeta(allow=[("authenticatedUser", "read")]))

    fed.cn.script(SOURCE, held.pid, lambda call: (fed.notify(held.pid), call.reply(CONTENT)))
    fed.cn.script("meta", held.pid, None, then=narrowed_until_the_commit)
    fed.replicate(held)
    assert_error(fed.public.at("object", held.pid), "NotAuthorized")
    assert fed.node.api(READER).content(held.pid) == CONTENT
    fed.cn.script("meta", held.pid)


def test_notice_during_a_copy_sleeps_until_the_commit(fed):
    held, release = fed.cn.hold(), threading.Event()

    def asleep():
        (job,) = (job for job in fed.jobs_for(held.pid) if job["kind"] == "refresh-sysmeta")
        due = datetime.fromisoformat(job["nextAttempt"] or job["created"])
        return due - datetime.fromisoformat(job["created"]) > timedelta(minutes=5)

    fed.cn.script(SOURCE, held.pid, then=lambda call: fed.cn.normal(call) if release.is_set() else html_503(call))
    fed.order(held)
    fed.notify(held.pid)
    wait_until(asleep)
    release.set()
    fed.replicate(held)
    wait_until(lambda: not fed.jobs_for(held.pid))


def test_copy_whose_entry_was_dropped_opens_to_readers_only_on_the_cns_word(fed):
    held = fed.cn.hold(allow=[(READER, "read")])

    def drop_the_entry(call):
        del held.replicas[TARGET]
        fed.cn.normal(call)

    fed.cn.script(SOURCE, held.pid, drop_the_entry)
    fed.cn.script("replicaNotifications", held.pid, refusal("InvalidRequest", 400, "4730"))
    fed.replicate(held)
    reader = fed.node.api(READER)
    assert_error(reader.at("object", held.pid), "NotAuthorized")
    fed.notify(held.pid)
    wait_until(lambda: reader.at("object", held.pid).status_code == 200)


def test_deleted_replica_is_invalidated_unless_the_cn_deleted_it_too(fed):
    dropped, withdrawn = fed.replicate(fed.cn.hold()), fed.replicate(fed.cn.hold())
    del fed.cn.objects[withdrawn.pid]
    xml(fed.as_cn.at("object", withdrawn.pid, "DELETE"))
    xml(fed.node.admin().at("object", dropped.pid, "DELETE"))
    wait_until(lambda: dropped.replicas[TARGET] == "invalidated")
    wait_until(lambda: not fed.jobs_for(withdrawn.pid))
