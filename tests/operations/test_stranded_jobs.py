import json

from tests.support.preservation import d1_mn
from tests.support.scripted_cn import html_503
from tests.support.waiting import wait_until


def test_jobs_whose_setting_is_removed_are_named_kept_for_its_return_and_can_be_discarded(own_fed):
    cn, node = own_fed.cn, own_fed.node
    kept, removed = (f"{cn.site}/watcher/v1/hook/{name}" for name in ("kept", "removed"))
    cn.script("watcher", "removed", then=html_503)
    cn.script("synchronize", "a", then=html_503)
    own_fed.start(webhook_urls=[kept, removed], webhook_secret="secret").owner.create("a")

    def jobs(**settings):
        found = json.loads(d1_mn(node, "jobs", "--json", **settings))
        return sorted((job["kind"], job["state"], job["strandedBy"]) for job in found)

    wait_until(lambda: len(jobs()) == 2)
    node.restart(cn_url=None, webhook_urls=[kept])
    d1_mn(node, "jobs", "--retry")
    wait_until(lambda: "not in this server's webhook_urls" in d1_mn(node, "jobs", "--json"))
    node.stop()
    assert jobs() == [("synchronize", "pending", "cn_url"), ("webhook", "pending", "webhook_urls")]
    assert json.loads(d1_mn(node, "status", "--json"))["strandedJobs"] == {"cn_url": 1, "webhook_urls": 1}
    assert "1 of those pending cannot run with cn_url" in d1_mn(node, "status")
    found = node.command("doctor", check=False, webhook_urls=None).stdout
    assert "cannot run with webhook_urls as it is: 1" in found and "d1-mn jobs --discard --stranded" in found
    assert "goes with --discard" in d1_mn(node, "jobs", "--stranded", fails=True)
    assert d1_mn(node, "jobs", "--discard") == "0 discarded\n"

    assert d1_mn(node, "jobs", "--discard", "--stranded", webhook_urls=[kept, removed]) == "1 discarded\n"
    cn.script("watcher", "removed")
    refused = len(cn.calls_to("watcher", "removed"))
    d1_mn(node, "jobs", "--retry")
    node.start(webhook_urls=[kept, removed])
    wait_until(lambda: not jobs())
    assert json.loads(cn.calls_to("watcher", "removed")[refused].body)["data"]["identifier"] == "a"
