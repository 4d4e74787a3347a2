import os
import re
import subprocess
import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

import pytest

from d1_mn.cli.shared import remote
from d1_mn.toolkit import resumable
from tests.support.front import Answer, refusal
from tests.support.node import COMMAND, environment
from tests.support.relay import Relay
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit
from tests.support.uploads import row_of, wait_for_offset
from tests.support.waiting import wait_until

SIZE = resumable.RESUMABLE_FROM
HALF = SIZE // 2


@pytest.fixture
def file(tmp_path):
    (tmp_path / "scan.bin").write_bytes(os.urandom(SIZE))
    return tmp_path / "scan.bin"


def patches(front):
    return [(int(one.headers["upload-offset"]), len(one.body)) for one in front.requests if one.method == "PATCH"]


def half_way(then):
    """Let half of the first PATCH through, answer it with `then`, and pass the rest on."""

    def intercept(request):
        if request.method == "PATCH" and request.headers["upload-offset"] == "0":
            assert replace(request, body=request.body[:HALF]).forward().status == 204
            return then
        return None

    return intercept


def test_put_goes_on_from_the_offset_after_a_cut_and_counts_each_byte_once(via_front, front, owner, file, monkeypatch):
    shown = {}

    @contextmanager
    def bar(label, size, count):
        yield lambda amount, files=0: shown.setdefault(label, []).append(amount)

    monkeypatch.setattr(remote, "transfer_bar", bar)
    front.intercept = half_way(Answer(502, b"gone", cut_at=0))
    assert owner.content(via_front.put(file)["identifier"]) == file.read_bytes()
    assert patches(front) == [(0, SIZE), (HALF, HALF)]
    assert sum(shown["Uploading"]) == SIZE
    assert len(shown["Uploading"]) > 10


def test_a_later_run_with_a_new_token_goes_on_where_the_first_stopped(node, via_front, front, owner, file):
    front.intercept = half_way(refusal("InvalidToken", 401))
    assert "with a new token" in via_front.failure("put", file)
    again = Toolkit("--node", f"{front.url}/mn", "--token", node.token(OWNER, ttl=999))
    assert owner.content(again.put(file)["identifier"]) == file.read_bytes()
    assert patches(front) == [(0, SIZE), (HALF, HALF)]
    assert f"{HALF:,} of {SIZE:,} bytes" in again.err


def test_a_new_version_is_sent_once_though_the_reply_to_its_update_is_lost(via_front, front, owner, file):
    old = owner.create()
    front.intercept = lambda request: request.method == "PUT" and request.forward().status == 200 and Answer(504)
    new = via_front.put(file, "--update", old)["identifier"]
    assert (owner.content(new), owner.sysmeta(old).findtext("obsoletedBy")) == (file.read_bytes(), new)
    assert patches(front) == [(0, SIZE)]


def test_a_token_that_runs_out_on_the_way_costs_no_byte(node, via_front, front, owner, file):
    def with_an_expired_token(request):
        if patches(front) and request.method == "POST":
            return replace(request, headers=request.headers | {"authorization": expired}).forward()
        return None

    front.intercept, expired = with_an_expired_token, f"Bearer {node.token(OWNER, ttl=-1)}"
    assert re.search("token expired.*the same command goes on", via_front.failure("put", file))
    front.intercept = lambda request: None
    assert owner.content(via_front.put(file)["identifier"]) == file.read_bytes()
    assert patches(front) == [(0, SIZE)]


def test_nothing_is_sent_for_an_identifier_that_proves_to_be_taken(node, via_front, front, file):
    node.admin().delete(f"object/{(pid := node.admin().create())}").raise_for_status()
    assert "choose another" in via_front.failure("put", file, "--id", pid)
    assert patches(front) == []


def test_an_upload_whose_identifier_is_taken_meanwhile_is_not_left_behind(node, via_front, front, file):
    pid = new_id()

    def take_it(request):
        if request.method == "PATCH":
            node.admin().create(pid)

    front.intercept = take_it
    assert "choose another" in via_front.failure("put", file, "--id", pid)
    (path,) = {request.path for request in front.requests if request.method == "PATCH"}
    assert row_of(node, path) is None


def test_a_file_goes_in_as_many_requests_as_it_needs(via_front, front, owner, file, monkeypatch):
    monkeypatch.setattr(resumable, "_LARGEST_REQUEST", HALF + 3)
    assert owner.content(via_front.put(file)["identifier"]) == file.read_bytes()
    assert patches(front) == [(0, HALF + 3), (HALF + 3, HALF - 3)]


@pytest.mark.parametrize("size", [5, SIZE + 1])
def test_a_file_whose_size_changes_is_not_published(via_front, front, file, size):
    front.intercept = lambda request: os.truncate(file, size) if request.method == "HEAD" else None
    assert "changed while it was being uploaded" in via_front.failure("put", file)


def test_bytes_that_were_spoiled_on_the_way_are_not_found_again(via_front, front, owner, file):
    front.intercept = lambda request: request.method == "PATCH" and replace(request, body=bytes(SIZE)).forward()
    assert "checksum mismatch" in via_front.failure("put", file)
    front.intercept = lambda request: None
    assert owner.content(via_front.put(file)["identifier"]) == file.read_bytes()


def without_the_offer(request):
    if request.path.endswith("/node"):
        answer = request.forward()
        return replace(answer, body=answer.body.replace(b'"d1_mn_', b'"other_'))
    return Answer(500) if "uploads" in request.path else None


@pytest.mark.parametrize("intercept", [without_the_offer, lambda request: request.method == "PATCH" and Answer(405)])
def test_the_file_goes_in_one_request_where_uploads_are_not_to_be_had(via_front, front, owner, file, intercept):
    front.intercept = intercept
    assert owner.content(via_front.put(file)["identifier"]) == file.read_bytes()


def test_a_file_over_the_quota_goes_in_one_request(start_node, file):
    node = start_node(writers=[OWNER], upload_quota=1)
    d1 = Toolkit("--node", node.url, "--token", node.token(OWNER))
    assert node.api(OWNER).content(d1.put(file)["identifier"]) == file.read_bytes()
    assert "cannot be resumed" in d1.err


@pytest.mark.slow
@pytest.mark.parametrize("killed", ["put", "node"])
def test_put_sends_only_the_rest_after_a_kill(start_node, file, killed):
    node, carried, go_on = start_node(writers=[OWNER]), [0], threading.Event()

    def stall_halfway(data):
        carried[0] += len(data)
        if carried[0] > HALF + 2**20:
            go_on.wait(60)

    with closing(Relay(node.port)) as relay:
        relay.answer = stall_halfway
        command = [*COMMAND, "put", file, "--node", f"{relay.address}/mn", "--token", node.token(OWNER)]
        start = partial(subprocess.Popen, command, env=environment(), stdout=subprocess.PIPE, text=True)
        with start() as put:
            try:
                wait_for_offset(node, wait_until(lambda: re.search(r"PATCH (\S+)", str(relay.requests)))[1], HALF)
                if killed == "node":
                    node.kill()
                    node.start()
                    go_on.set()
                    output = put.communicate(timeout=90)[0]
            finally:
                put.kill()
        if killed == "put":
            go_on.set()
            output = start().communicate(timeout=90)[0]
    assert node.api(OWNER).content(output.split()[0]) == file.read_bytes()
    first, second = map(int, re.findall(r"Upload-Offset: (\d+)", str(relay.requests)))
    assert first == 0 < HALF <= second
