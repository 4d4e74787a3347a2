"""Health, readiness, metrics and the server's log."""

import json
import re

import pytest

from d1_mn.http.request_log import MAX_FAILURES_A_SECOND
from tests.support.api import CONTENT, assert_error
from tests.support.metrics import Scraped
from tests.support.node import NodeProcess
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until
from tests.support.wire import RawClient

MONITOR = "CN=monitor,DC=example,DC=org"


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    options = {"workers": 2, "metrics_readers": ["cn=monitor, dc=example, dc=org"], "log_level": "debug"}
    own = NodeProcess(tmp_path_factory.mktemp("watched") / "node", log_format="json", request_log="all", **options)
    yield own.start()
    own.close()
    assert "Traceback" not in own.log()


def entry_for(node, response):
    wanted = f'"{response.headers["X-Request-Id"]}"'
    return json.loads(wait_until(lambda: [line for line in node.log().splitlines() if wanted in line])[-1])


def on_new_connections(node, path, count):
    """The kernel spreads connections over the workers. Returns the workers' request id prefixes."""
    workers = set()
    for _ in range(count):
        with RawClient(node) as client:
            workers.add(client.ask("GET", path).worker)
    return workers


def test_health_and_readiness_need_no_credentials(node, public):
    assert public.get(f"{node.site}/health").json() == {"status": "ok"}
    assert public.get(f"{node.site}/ready").json() == {"status": "ok", "catalog": "ok", "objects": "ok"}
    assert [public.head(f"{node.site}/{path}").status_code for path in ("health", "ready")] == [200, 200]


@pytest.mark.local_store
def test_a_node_whose_object_folder_has_gone_is_healthy_but_not_ready(watched):
    api, folder = watched.api(), watched.data_dir / "objects"
    away = folder.rename(folder.with_name("unmounted"))
    try:
        response = api.get(f"{watched.site}/ready")
        assert (response.status_code, response.headers["Retry-After"]) == (503, "2")
        assert response.json() == {"status": "unavailable", "catalog": "ok", "objects": "unavailable"}
        assert api.get(f"{watched.site}/health").status_code == 200
        assert Scraped(watched).values("d1mn_store_up") == [0]
    finally:
        away.rename(folder)
    wait_until(lambda: api.get(f"{watched.site}/ready").status_code == 200)


def test_metrics_are_for_admins_and_named_readers(node, public, owner, watched):
    for refused in (public, owner):
        assert_error(refused.get(f"{node.site}/metrics"), "NotAuthorized", "metrics_readers")
    assert_error(watched.api(OWNER).get(f"{watched.site}/metrics"), "NotAuthorized")
    assert Scraped(watched, watched.api(MONITOR)).values("d1mn_info", node_id="urn:node:LOCAL") == [1]


def test_counts_are_exact_across_workers_and_their_deaths(watched):
    def counted():
        return Scraped(watched).total("d1mn_requests_total", operation="getCapabilities", status="200")

    assert len(on_new_connections(watched, "/mn/v2/node", 40)) == 2
    wait_until(lambda: counted() == 40)
    for worker in watched.processes()[1:]:
        worker.kill()
    wait_until(lambda: len([p for p in watched.processes() if p.is_running() and p.status() != "zombie"]) == 3)
    assert len(on_new_connections(watched, "/mn/v2/node", 40)) == 2
    wait_until(lambda: counted() == 80)
    scraped = Scraped(watched)
    buckets = scraped.values("d1mn_request_duration_seconds_bucket", operation="getCapabilities")
    assert buckets == sorted(buckets) and buckets[-1] == 80
    assert scraped.total("d1mn_request_duration_seconds_sum", operation="getCapabilities") > 0
    assert scraped.values("d1mn_worker_starts_total") == [4]
    assert scraped.values("d1mn_requests_in_flight") == [1]
    assert len(scraped.values("process_resident_memory_bytes")) == 2


def test_metrics_follow_the_holdings_and_the_bytes_sent(watched):
    admin, before = watched.admin(), Scraped(watched)
    pid = admin.create()
    admin.content(pid)
    admin.at("object", "absent", "HEAD")
    after = Scraped(watched, admin)

    def grown(name, **labels):
        return after.total(name, **labels) - before.total(name, **labels)

    assert (grown("d1mn_objects"), grown("d1mn_object_bytes")) == (1, len(CONTENT))
    assert grown("d1mn_response_bytes_total", operation="get") == len(CONTENT)
    assert grown("d1mn_response_bytes_total", operation="describe") == 0
    assert grown("d1mn_requests_total", operation="describe", status="404") == 1
    assert after.values("d1mn_damaged_objects") == [0]


def test_no_request_can_add_a_time_series(watched):
    api = watched.api()
    for number in range(5):
        api.request("PATCH", f"made-up-{number}")
    operations = {sample.labels.get("operation", "") for sample in Scraped(watched, watched.admin()).samples}
    assert "other" in operations and not any("made-up" in name for name in operations)


def test_each_reply_has_an_id_that_finds_its_log_entry(watched):
    api = watched.api(headers={"X-Request-Id": "chosen-by-the-client"})
    found, missing = api.get("node"), api.at("meta", "absent")
    assert len({found.headers["X-Request-Id"], missing.headers["X-Request-Id"], "chosen-by-the-client"}) == 3
    expected = {"method": "GET", "path": "/mn/v2/meta/absent", "operation": "getSystemMetadata", "status": 404}
    expected |= {"error": "NotFound", "client": "127.0.0.1", "level": "INFO", "bytes": len(missing.content)}
    assert expected.items() <= entry_for(watched, missing).items()
    assert entry_for(watched, found)["status"] == 200


def test_no_token_reaches_the_log_wherever_a_client_puts_it(watched):
    token = watched.token()
    replies = [
        watched.api(token=token).get("object"),
        watched.api(token=token + "x").get("object"),
        watched.api(headers={"Authorization": token, "Cookie": f"token={token}"}).get("object"),
        watched.api().get("object", params={"count": token}),
        watched.api().at("meta", token),
    ]
    assert [entry_for(watched, reply)["status"] for reply in replies] == [200, 401, 401, 400, 404]
    assert not any(part[:16] in watched.log() for part in token.split(".")[1:])
    assert all(json.loads(line)["message"] for line in watched.log().splitlines())


def test_by_default_only_failures_are_logged_one_line_each_and_not_without_end(start_node):
    node = start_node()
    admin, pid = node.admin(), new_id()
    quiet = [admin.get("object"), admin.at("meta", "absent"), admin.try_create(new_id())]
    refused = admin.try_create(pid, checksum="0\nERROR forged")
    line = wait_until(lambda: re.search(f".*{refused.headers['X-Request-Id']} .*", node.log()))[0]
    assert re.match(r"\d{4}-\S+Z INFO request process=\d+ request_id=\S+ method=POST path=/mn/v2/object ", line)
    assert f'error=InvalidSystemMetadata reason="checksum mismatch for {pid}' in line and "forged" in line
    assert not any(f"{reply.headers['X-Request-Id']} " in node.log() for reply in quiet)

    with RawClient(node) as client:
        wait_until(lambda: [client.ask("PUT", "/mn/v2/archive/x") for _ in range(100)] and "unlogged" in node.log())
    seconds = [entry[:19] for entry in node.log().splitlines() if "archive" in entry]
    assert max(map(seconds.count, seconds)) <= 2 * MAX_FAILURES_A_SECOND
