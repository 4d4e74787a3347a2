import json
import os
import re
import shlex
import signal
import socket
import ssl
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from tests.support.api import CONTENT, Api
from tests.support.node import COMMAND, NodeProcess, environment, run_command
from tests.support.sandbox import statuses
from tests.support.waiting import wait_until


class Running:
    def __init__(self, process):
        self.process = process
        self.banner = self.read_until("Ctrl-C")
        exported = dict(shlex.split(line)[1].split("=", 1) for line in re.findall("export .*", self.banner))
        self.settings = {name.removeprefix("D1MN_").lower(): value for name, value in exported.items()}
        self.cn_url, *self.node_urls = re.findall(r"(https://\S+)  \(process", self.banner)
        self.pids = list(map(int, re.findall(r"\(process (\d+)", self.banner)))
        self.tls = ssl.create_default_context(cafile=self.settings["server_ca"])
        self.descendants = psutil.Process(process.pid).children(recursive=True)

    def read_until(self, words):
        text = ""
        while words not in text:
            line = self.process.stdout.readline()
            assert line, text
            text += line
        return text

    def holders(self, pid):
        with Api(self.cn_url, token=self.settings["token"], tls=self.tls) as cn:
            listed = statuses(cn.sysmeta(pid)) if cn.at("meta", pid).status_code == 200 else {}
        return [node_id for node_id, status in listed.items() if status == "completed"]

    def survivors(self):
        return [process for process in self.descendants if _is_alive(process)]


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def sandbox_command(*arguments, under=(), **variables):
    command = [*under, *COMMAND, "sandbox", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=environment() | variables, **options) as process:
        try:
            yield Running(process)
        finally:
            process.terminate()


def refusal(*arguments):
    result = run_command("sandbox", *arguments, check=False)
    assert result.returncode != 0 and result.stderr.count("\n") == 1, result.stderr
    return result.stderr


def test_the_demo_tells_the_story_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    steps = run_command("sandbox", "--demo", read_only=True).stdout.split("\n\n")
    for step, words in zip(
        steps,
        [
            "sciM.1 is reserved",
            r"sciD.1 on mn1\n.*submitter +CN=user.*authoritativeMemberNode +urn:node:mn1",
            r"sciM.1 on CN\n.*replica urn:node:CN +completed",
            "replica urn:node:mn2 +queued",
            "replica urn:node:mn2 +requested",
            r"sciD.1 on mn1\n.*replica urn:node:mn2 +completed.*sciM.1 on mn2",
            r"sciD.1 resolves to https://127.0.0.1:\d+/mn/v2/object/sciD.1\n.*match SHA-1",
        ],
        strict=True,
    ):
        assert re.search(words, step, re.DOTALL), step
    assert "dateUploaded" not in "".join(steps[2:])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_an_operator_publishes_joins_stops_and_resumes(tmp_path):
    home, own, table = tmp_path / "a sandbox", tmp_path / "own", tmp_path / "table.csv"
    table.write_bytes(CONTENT)

    def administer(*arguments):
        return run_command("sandbox", "--data-dir", home, *arguments).stdout

    with sandbox_command("--data-dir", home) as first:
        assert "already running" in refusal("--data-dir", home)
        [stored] = json.loads(run_command("put", table, "--replicas", 2, "--json", **first.settings).stdout)
        pid = stored["identifier"]
        wait_until(lambda: len(first.holders(pid)) == 2)

        own.mkdir()
        (own / "config.toml").write_text(administer("--issue", "urn:node:MINE"))
        node = NodeProcess(own, tls=first.tls, tls_cert=next(home.glob("certs/*MINE*.pem"))).start()
        try:
            assert "once the CN's operators have approved it" in node.command("register").stdout
            administer("--approve", "urn:node:MINE")
            wait_until(lambda: "urn:node:MINE" in first.holders(pid))
            administer("--set-authority", pid, "urn:node:MINE")
            mine = node.api(token=first.settings["token"])
            wait_until(lambda: mine.sysmeta(pid).findtext("authoritativeMemberNode") == "urn:node:MINE")
            assert "begun" in administer("--audit")
        finally:
            node.close()
        assert "NotFound" in refusal("--data-dir", home, "--approve", "urn:node:NONE")
        token = administer("--issue", "CN=guest,DC=example").splitlines()[0].partition("=")[2]
        assert "NotAuthorized" in run_command("show", pid, **first.settings | {"token": token}, check=False).stderr

        os.kill(first.pids[2], signal.SIGTERM)
        assert "mn2 has ended" in first.read_until("d1-mn serve")
        first.process.send_signal(signal.SIGINT)
        assert first.process.wait(60) == 0
        assert first.survivors() == []
    assert "does not answer" in refusal("--data-dir", home, "--audit")

    with sandbox_command("--data-dir", home) as second:
        assert (second.cn_url, second.node_urls) == (first.cn_url, first.node_urls)
        assert len(second.holders(pid)) == 3
        run_command("get", pid, tmp_path / "copy.csv", **first.settings | {"node": second.node_urls[1]})
        assert (tmp_path / "copy.csv").read_bytes() == CONTENT
        second.process.kill()
        wait_until(lambda: not second.survivors(), "the members to follow a killed sandbox")


def test_ctrl_c_stops_everything_and_discards_the_state(tmp_path):
    with sandbox_command("--nodes", 1, TMPDIR=str(tmp_path)) as running:
        assert len(running.node_urls) == 1 and len(list(tmp_path.iterdir())) == 1
        running.process.send_signal(signal.SIGINT)
        assert running.process.wait(60) == 0
        assert running.process.stdout.read() == ""
        assert running.survivors() == list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_mistakes_are_refused_in_one_line(tmp_path):
    (tmp_path / "thesis.txt").write_text("precious")
    assert "neither empty nor a sandbox" in refusal("--data-dir", tmp_path)
    assert "no sandbox in" in refusal("--data-dir", tmp_path, "--audit")
    assert "--data-dir" in refusal("--approve", "urn:node:X")
    assert "two nodes" in refusal("--demo", "--nodes", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in refusal("--port", taken.getsockname()[1], "--nodes", 0)


def test_under_nohup_it_outlasts_a_hang_up():
    with sandbox_command("--nodes", 0, under=["nohup"]) as running:
        running.process.send_signal(signal.SIGHUP)
        os.kill(running.pids[0], signal.SIGKILL)
        running.read_until("The CN has ended")
        assert running.process.poll() is None
