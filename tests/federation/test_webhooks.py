import base64
import hmac
import json

from standardwebhooks import Webhook

from tests.support.api import xml
from tests.support.federation import TARGET
from tests.support.scripted_cn import SOURCE, html_503, silence
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until

SECRET = "a shared secret"


def test_every_watcher_gets_each_event_signed_despite_an_outage_and_a_kill(own_fed):
    cn = own_fed.cn
    cn.script("watcher", "flaky", then=html_503)
    urls = [f"{cn.site}/watcher/v1/hook/steady", f"{cn.site}/watcher/v1/hook/flaky"]
    fed = own_fed.start(webhook_urls=urls, webhook_secret=SECRET, job_lease=1)
    old = fed.owner.create()
    new = fed.owner.update(old)
    fed.owner.edit(new, fileName="a.csv")
    xml(fed.owner.at("archive", new, "PUT"))
    xml(fed.as_cn.at("object", old, "DELETE"))
    assert fed.owner.try_create(new).status_code == 409
    good, bad = fed.replicate(cn.hold()), cn.hold()
    fed.notify(good.pid)
    cn.script(SOURCE, bad.pid, then=lambda call: call.reply(b"wrong"))
    fed.order(bad)
    assert fed.outcome(bad) == "failed"
    fed.node.kill()
    cn.script("watcher", "flaky")
    refused = len(cn.calls_to("watcher", "flaky"))
    fed.node.start()

    expected = [
        ("object.created", old),
        ("sysmeta.changed", old),
        ("object.updated", new),
        ("sysmeta.changed", new),
        ("object.archived", new),
        ("object.deleted", old),
        ("replica.completed", good.pid),
        ("replica.failed", bad.pid),
    ]

    def events(calls):
        return {event["id"]: event for event in (json.loads(call.body) for call in calls)}

    wait_until(lambda: not [job for job in fed.jobs() if job["state"] != "failed"], "deliveries to finish")
    delivered = events(cn.calls_to("watcher", "flaky")[refused:])
    assert delivered == events(cn.calls_to("watcher", "steady"))
    assert sorted((event["type"], event["data"]["identifier"]) for event in delivered.values()) == sorted(expected)
    (created,) = (event for event in delivered.values() if event["type"] == "object.created")
    assert (created["node"], created["data"]["subject"]) == (TARGET, OWNER)
    for call in cn.calls_to("watcher"):
        signed = f"{call.headers['Webhook-Id']}.{call.headers['Webhook-Timestamp']}.".encode() + call.body
        signature = base64.b64encode(hmac.digest(SECRET.encode(), signed, "sha256")).decode()
        assert call.headers["Webhook-Signature"] == f"v1,{signature}"


def test_watcher_that_hangs_does_not_starve_the_others(own_fed):
    cn, events = own_fed.cn, 40
    cn.script("watcher", "hung", then=silence)
    urls = [f"{cn.site}/watcher/v1/hook/hung", f"{cn.site}/watcher/v1/hook/steady"]
    fed = own_fed.start(webhook_urls=urls, webhook_secret=SECRET, peer_timeout=3)
    for _ in range(events):
        fed.owner.create()
    wait_until(lambda: len({call.body for call in cn.calls_to("watcher", "steady")}) == events)
    assert len(cn.calls_to("watcher", "hung")) < events - 10


def test_the_schemes_own_library_accepts_the_signature(own_fed):
    secret = "whsec_" + base64.b64encode(bytes(range(200, 232))).decode()
    fed = own_fed.start(webhook_urls=[f"{own_fed.cn.site}/watcher/v1/hook/steady"], webhook_secret=secret)
    pid = fed.owner.create()
    [call] = wait_until(lambda: fed.cn.calls_to("watcher", "steady"))
    assert Webhook(secret).verify(call.body, dict(call.headers))["data"]["identifier"] == pid
