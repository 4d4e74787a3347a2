"""The CN and watchers hear of a batch as they do of single calls."""

import json

from tests.support.batches import batch, new_file, publish
from tests.support.waiting import wait_until

READER = "CN=reader,DC=example,DC=org"


def test_the_cn_is_asked_told_and_sent_the_edits_that_it_decides_and_watchers_are_told(own_fed):
    cn = own_fed.cn
    fed = own_fed.start(
        sysmeta_authority="cn", webhook_urls=[f"{cn.site}/watcher/v1/hook/all"], webhook_secret="s" * 32
    )
    [old] = publish(fed.owner, [new_file()])
    [new] = publish(fed.owner, [new_file(obsoletes=old)])
    assert cn.calls_to("meta", new)
    held = fed.harvest(new)
    batch(fed.owner, [{"edit": new, "revoke": ["public"], "grant": {READER: "read"}}])
    wait_until(lambda: held.fields.get("allow") == [(READER, "read")], "the edit to reach the CN")
    wait_until(lambda: any(new.encode() in call.body for call in cn.calls_to("synchronize")), "a request to harvest")

    def events():
        posted = (json.loads(call.body) for call in cn.calls_to("watcher"))
        return {(event["type"], event["data"]["identifier"]) for event in posted}

    expected = {("object.created", old), ("sysmeta.changed", old), ("object.updated", new), ("sysmeta.changed", new)}
    wait_until(lambda: events() == expected, "the webhooks")
