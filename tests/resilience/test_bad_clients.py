"""Clients that stall or vanish, sending or receiving, hold nothing for long."""

import os
import time

import pytest

from tests.support.metrics import Scraped
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until
from tests.support.wire import RawClient, creation, request


@pytest.fixture(scope="module")
def big_pid(impatient, big):
    # Made first, as the node will not wait for it.
    upload = creation("big", big, impatient.token())
    with RawClient(impatient) as client:
        assert client.exchange(upload).status == 200
    return "big"


def wait_until_it_holds_nothing(node):
    wait_until(lambda: Scraped(node).total("d1mn_requests_in_flight") == 1, "the request to end")
    wait_until(lambda: not [file for file in node.processes()[1].open_files() if "/objects/" in file.path])


@pytest.mark.parametrize("sent", [500, 3 * 2**20], ids=["early", "with bytes on disk"])
@pytest.mark.parametrize("manner", ["stalls", "closes", "resets"])
def test_a_broken_upload_leaves_nothing_and_can_be_repeated(impatient, sent, manner):
    pid, files = new_id(), impatient.stored_files()
    upload = creation(pid, os.urandom(4 * 2**20), impatient.token())
    with RawClient(impatient) as client:
        client.send(upload[: upload.index(b'"object"') + sent])
        if manner == "stalls":
            answer = client.answer()
            assert answer.status == 400 and "idle_timeout" in answer.reason
        elif manner == "resets":
            client.vanish()
    wait_until_it_holds_nothing(impatient)
    wait_until(lambda: impatient.stored_files() == files)
    # The node has one place for uploads, so this also shows that it was given up.
    with RawClient(impatient) as client:
        assert client.exchange(upload).status == 200


@pytest.mark.parametrize("sent", [b"", b"GET /mn/v2/node HTTP/1.1\r\nHost:"], ids=["silent", "half a head"])
def test_a_connection_that_brings_no_request_is_closed(impatient, sent):
    with RawClient(impatient) as client:
        client.send(sent)
        assert client.wait_for_close() == b""


def test_a_head_that_trickles_in_is_not_waited_for(impatient):
    with RawClient(impatient) as client, pytest.raises(ConnectionError):
        client.send(b"GET /mn/v2/node HTTP/1.1\r\nX-Slow: ")
        for _ in range(600):
            client.send(b"x")
            time.sleep(0.1)


@pytest.mark.parametrize("manner", ["stalls", "resets"])
def test_a_broken_download_is_ended_and_the_rest_of_the_file_left_unread(impatient, big, big_pid, manner):
    before = Scraped(impatient)
    with RawClient(impatient, window=4096) as client:
        client.send(request("GET", f"/mn/v2/object/{big_pid}"))
        assert client.head().status == 200
        if manner == "resets":
            client.vanish()
        wait_until_it_holds_nothing(impatient)
    after = Scraped(impatient)
    cut, sent = (
        after.total(name, operation="get") - before.total(name, operation="get")
        for name in ("d1mn_responses_cut_total", "d1mn_response_bytes_total")
    )
    assert cut == 1 and sent < len(big)


def test_a_slow_client_that_keeps_going_outlasts_the_time_limit_both_ways(impatient, big, big_pid):
    upload = creation(new_id(), bytes(25_000), impatient.token())
    with RawClient(impatient) as sender, RawClient(impatient, window=2**16) as receiver:
        receiver.send(request("GET", f"/mn/v2/object/{big_pid}"))
        receiver.head()
        received = []
        for start in range(0, len(upload), 1000):
            sender.send(upload[start : start + 1000])
            received.append(receiver.file.read(2**19))
            time.sleep(0.1)
        assert sender.answer().status == 200
        received.append(receiver.file.read(len(big) - sum(map(len, received))))
    assert b"".join(received) == big
