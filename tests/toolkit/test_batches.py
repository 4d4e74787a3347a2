"""put, get and share on a node that offers batches."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.batches import readable
from tests.support.documents import eml
from tests.support.front import Answer, hiding_batches, refusal
from tests.support.node import COMMAND, environment
from tests.support.sysmeta import OWNER
from tests.support.toolkit import Toolkit, read_folder, write_folder


def identifiers(result):
    return [result["identifier"], *(member["identifier"] for member in result["members"].values())]


def staged(front):
    stagings = (request for request in front.requests if "/batch/uploads?" in request.path)
    return sum(request.body.count(b"Content-Disposition") for request in stagings)


def test_many_files_take_few_requests(via_front, front, public, tmp_path):
    files = {f"{number % 3}/{number}.txt": b"%d" % number for number in range(130)} | {"about.xml": eml()}
    pids = identifiers(via_front.put(write_folder(tmp_path / "many", files)))
    assert sorted(via_front.json("share", pids[0], "--public")["changed"]) == sorted(pids)
    assert readable(public, pids) == pids
    via_front.text("get", pids[0], tmp_path / "copy")
    assert read_folder(tmp_path / "copy") == files
    assert len(front.requests) < 30


def test_identifiers_are_the_same_with_and_without_batches(via_front, front, folder):
    first = via_front.put(folder)
    front.intercept = hiding_batches
    front.requests.clear()
    assert identifiers(via_front.put(folder)) == identifiers(first)
    assert {request.method for request in front.requests} == {"GET"}


@pytest.mark.parametrize("lost", ["the request", "the reply"])
def test_an_interrupted_put_is_whole_or_absent_and_sends_nothing_twice(via_front, front, owner, folder, lost):
    pids = []

    def interrupt(request):
        if request.path.endswith("/batch"):
            pids.extend(json.loads(line)["sysmeta"].split("identifier>")[1][:-2] for line in request.body.splitlines())
            assert lost == "the request" or request.forward().status == 200
            return refusal("InvalidRequest", 400)
        return None

    front.intercept = interrupt
    assert "on cue" in via_front.failure("put", folder)
    assert readable(owner, pids) == ([] if lost == "the request" else pids)
    front.intercept = lambda request: None
    assert sorted(identifiers(via_front.put(folder))) == sorted(pids)
    assert staged(front) == len(pids)


def test_a_lost_reply_is_asked_for_again_within_the_run(via_front, front, owner, folder):
    def drop_once(request):
        if request.path.endswith("/batch"):
            front.intercept = lambda request: None
            return Answer(request.forward().status, b"lost", cut_at=0)
        return None

    front.intercept = drop_once
    pids = identifiers(via_front.put(folder))
    assert readable(owner, pids) == pids


def test_every_invalid_document_is_named_before_any_data_is_sent(via_front, front, folder):
    write_folder(folder, {"metadata.xml": eml(extra="<stray/>"), "more.xml": eml(extra="<odd/>")})
    assert "2 faults" in via_front.failure("put", folder)
    assert "metadata.xml: InvalidRequest" in via_front.err
    assert "more.xml: InvalidRequest" in via_front.err
    assert staged(front) == 2


def test_a_refused_version_does_not_open_the_files_that_it_keeps(d1, public, folder):
    pids = identifiers(d1.put(folder))
    (folder / "metadata.xml").write_bytes(eml(extra="<stray/>"))
    assert "metadata.xml" in d1.failure("put", folder, "--update", pids[0], "--public")
    assert readable(public, pids) == []


def test_wrong_bytes_in_a_batch_are_not_kept(via_front, front, tmp_path):
    pid = via_front.put(write_folder(tmp_path / "sent", {"a.txt": b"4711 m"}))["identifier"]

    def spoil(request):
        answer = request.forward()
        return Answer(answer.status, answer.body.replace(b"4711 m", b"4712 m"), answer.headers)

    front.intercept = spoil
    assert "could not be fetched" in via_front.failure("get", pid, tmp_path / "copy")
    assert read_folder(tmp_path / "copy") == {}


def test_the_client_commands_load_no_catalog():
    script = "import sys, d1_mn.cli.put, d1_mn.cli.get, d1_mn.cli.share; sys.exit('d1_mn.store' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_a_dataset_over_the_quota_goes_file_by_file(start_node, folder):
    node = start_node(upload_quota="100KiB")
    d1 = Toolkit("--node", node.url, "--token", node.token())
    pids = identifiers(d1.put(folder))
    assert "upload_quota" in d1.err
    assert readable(node.admin(), pids) == pids
    assert not list((node.data_dir / "objects/incoming").iterdir())


@pytest.mark.slow
def test_a_terminal_is_shown_bytes_files_and_time(node, folder):
    ours, theirs = pty.openpty()
    env = environment(node=node.url, token=node.token(OWNER)) | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen([*COMMAND, "put", folder], env=env, stdout=subprocess.DEVNULL, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while piece := os.read(ours, 65536):
                shown += piece
    os.close(ours)
    assert process.returncode == 0
    assert all(words in shown for words in (b"Uploading", b"6/6 files", b"kB", b"0:00:00"))
