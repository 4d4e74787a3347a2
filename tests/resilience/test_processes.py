"""Overload, a worker's death, and shutdown."""

import os
import resource
import signal
from collections import Counter
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from d1_mn import Settings, create_app
from d1_mn.node import event_log
from d1_mn.store.backends import Store
from tests.support.api import CONTENT
from tests.support.backends import storage_settings
from tests.support.metrics import Scraped
from tests.support.node import NodeProcess
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until
from tests.support.wire import FORM_DATA, RawClient, create_parts, creation, multipart, request


def test_of_a_thousand_connections_each_is_served_or_told_to_retry_and_ping_answers(start_node):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    # The usual default, which the node has to raise for itself.
    node = start_node(wrapper=("sh", "-c", 'ulimit -Sn 512 && exec "$@"', "sh"), max_requests_in_flight=200)
    token, pids = node.token(), [new_id() for _ in range(1000)]
    uploads = [creation(pid, CONTENT, token) for pid in pids]
    with ExitStack() as stack:
        clients = [stack.enter_context(RawClient(node)) for _ in uploads]
        for client, upload in zip(clients, uploads, strict=True):
            client.send(upload[:-100])
        wait_until(lambda: Scraped(node).total("d1mn_requests_total", status="503") == 800)
        with RawClient(node) as another:
            assert [another.ask("GET", path).status for path in ("/mn/v2/monitor/ping", "/health", "/ready")] == [
                200
            ] * 3
            assert [another.ask("GET", path).status for path in ("/mn/v2/node", "/mn/v2/object/x/health")] == [503] * 2
        for client, upload in zip(clients, uploads, strict=True):
            client.send(upload[-100:])
        answers = [client.answer() for client in clients]
        assert Counter((a.status, a.headers.get("Retry-After")) for a in answers) == {(200, None): 200, (503, "2"): 800}
        assert set(node.admin().listed()) == {pid for pid, a in zip(pids, answers, strict=True) if a.status == 200}

        # The same connections, shed or not, are good for the next request.
        for client in clients:
            client.send(request("GET", "/mn/v2/monitor/ping"))
        assert {client.answer().status for client in clients} == {200}
        shed = next(number for number, answer in enumerate(answers) if answer.status == 503)
        assert clients[shed].exchange(uploads[shed]).status == 200


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_dead_worker_is_replaced_and_workers_do_not_outlive_their_supervisor(start_node):
    node = start_node()
    pid, dead = node.admin().create(), node.processes()[1]
    with RawClient(node) as client:
        client.send(creation("interrupted", bytes(2**22), node.token())[:-2000])
        dead.kill()
    wait_until(lambda: is_gone(dead))
    # A connection made meanwhile waits for the replacement.
    admin = node.admin()
    assert admin.content(pid) == CONTENT and admin.create("interrupted")
    assert f"worker {dead.pid} ended with status -9" in node.log()

    supervisor, replacement = node.processes()
    supervisor.kill()
    try:
        wait_until(lambda: is_gone(replacement), "the orphan to stop")
    finally:
        with suppress(psutil.NoSuchProcess):
            replacement.kill()


def refuses_connections(node):
    try:
        RawClient(node).close()
    except ConnectionError:
        return True


@pytest.mark.parametrize("send_signal", [os.kill, os.killpg], ids=["to the supervisor", "to every process"])
def test_sigterm_finishes_requests_in_flight(start_node, big, send_signal):
    node = start_node()
    admin, upload = node.admin(), creation("late", CONTENT, node.token())
    admin.create("big", big)
    with RawClient(node) as sender, RawClient(node, window=2**16) as receiver, RawClient(node) as idle:
        assert idle.ask("GET", "/health").status == 200
        sender.send(upload[:-100])
        receiver.send(request("GET", "/mn/v2/object/big"))
        head = receiver.head()
        wait_until(lambda: Scraped(node).total("d1mn_requests_in_flight") == 3)
        send_signal(node.process.pid, signal.SIGTERM)
        wait_until(lambda: refuses_connections(node))
        assert idle.wait_for_close() == b""
        assert sender.exchange(upload[-100:]).status == 200
        assert receiver.rest(head).body == big
    assert node.process.wait(60) == 0
    admin = node.start().admin()
    assert admin.content("late") == CONTENT and ("read", "big") in admin.events()


async def test_reads_that_are_still_waiting_to_be_logged_are_written_at_shutdown(tmp_path, monkeypatch):
    """In this process, where the regular flush can be put off, so that only the last one can save the entry."""
    monkeypatch.setattr(event_log, "FLUSH_SECONDS", 3600)
    settings = Settings(data_dir=tmp_path, **storage_settings(tmp_path))
    app, token = create_app(settings), NodeProcess(tmp_path).token()
    options = {"base_url": "http://127.0.0.1/mn/v2", "headers": {"Authorization": f"Bearer {token}"}}
    async with (
        app.router.lifespan_context(app),
        httpx.AsyncClient(transport=httpx.ASGITransport(app), **options) as api,
    ):
        await api.post("object", content=multipart(create_parts("read")), headers={"Content-Type": FORM_DATA})
        assert (await api.get("object/read")).content == CONTENT
    async with Store(settings) as store, store.catalog.snapshot() as view:
        assert [event.pid for event in await view.events.latest("read", 10)] == ["read"]


def test_a_request_that_outlasts_the_shutdown_timeout_is_cut_and_leaves_nothing(start_node):
    node = start_node(shutdown_timeout=1)
    with RawClient(node) as client:
        client.send(creation("never", bytes(2**22), node.token())[:-2000])
        wait_until(lambda: Scraped(node).total("d1mn_requests_in_flight") == 2)
        node.process.terminate()
        answer = client.answer()
    assert (answer.status, answer.headers.get("Retry-After")) == (503, "2")
    assert node.process.wait(60) == 0 and not node.stored_files()
