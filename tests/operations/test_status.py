import json

from tests.support.api import CONTENT
from tests.support.metrics import Scraped
from tests.support.node import CN_SUBJECT, run_command
from tests.support.stores import in_transaction
from tests.support.waiting import wait_until


def test_status_tells_of_holdings_jobs_harvest_failures_audit_and_space(start_node):
    node = start_node(cn_subjects=[CN_SUBJECT])
    fresh = node.command("status").stdout
    assert "0 objects, 0 bytes" in fresh and "never (the node stands alone)" in fresh and "none in 7 days" in fresh

    admin, cn = node.admin(), node.api(CN_SUBJECT)
    public, private = admin.create(), admin.create(allow=())
    cn.listed()
    for number in range(7):
        error = f'<error name="SynchronizationFailed" errorCode="0" detailCode="1" identifier="{public}">'
        message = f"{error}<description>reason {number}\n\x9b2J</description></error>"
        assert cn.form("POST", "error", message=message.encode()).status_code == 200
    node.command("audit")
    wait_until(lambda: Scraped(node).values("d1mn_last_harvest_timestamp_seconds"))
    assert Scraped(node).values("d1mn_recent_sync_failures") == [7]
    node.stop()

    async def leave_trouble(transaction):
        for key in ("one", "two", "three"):
            await transaction.jobs.enqueue("webhook", key)
        [job] = await transaction.jobs.claim("webhook", 1, 60)
        await transaction.jobs.release(job, delay=None, error="refused")
        record = await transaction.objects.find(private)
        await transaction.objects.set_bytes(record, blob=record.blob, damage="its file is missing")

    in_transaction(node, leave_trouble)
    status = json.loads(node.command("status", "--json").stdout)
    sizes = {"objects": 2, "bytes": 2 * len(CONTENT)}
    assert status["holdings"] == sizes | {"publicObjects": 1, "replicas": 0, "replicaBytes": 0, "damaged": 1}
    assert status["jobs"] == [{"kind": "webhook", "pending": 2, "failed": 1}]
    assert sizes.items() <= status["lastAudit"].items()
    assert status["lastHarvest"] <= status["lastAudit"]["finished"]
    assert status["syncFailures"]["count"] == 7
    assert [failure["reason"][:8] for failure in status["syncFailures"]["latest"]][:2] == ["reason 6", "reason 5"]

    text = node.command("status", free_space_reserve=2**60).stdout
    for expected in ("2 objects, 34 bytes (1 public)", "1 object; run d1-mn audit", "webhook: 2 pending, 1 failed"):
        assert expected in text
    assert f"{public}: reason 6" in text and "\x9b" not in text
    assert ("so uploads are refused" if status["freeSpace"] else "not limited") in text


def test_status_makes_no_node_where_there_is_none(tmp_path):
    result = run_command("status", "--data-dir", tmp_path / "typo", check=False)
    assert result.returncode == 1 and "there is no node in" in result.stderr
    assert not (tmp_path / "typo").exists()
