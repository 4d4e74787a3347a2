"""Busy servers, and how long they ask to be left alone."""

import asyncio
from contextlib import closing
from types import SimpleNamespace

import pytest

from d1_mn.client import retrying
from d1_mn.client.failures import Busy
from d1_mn.client.http import Http
from d1_mn.protocol.dates import now, parse_date
from d1_mn.protocol.errors import ServiceFailure, Unavailable
from tests.support.front import Answer, refusal
from tests.support.scripted_cn import SOURCE, ScriptedCn, busy, generic_page
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit
from tests.support.waiting import wait_until

DATE = ("Date", "Wed, 01 May 2024 12:00:00 GMT")


@pytest.fixture
def pauses(monkeypatch):
    taken = []

    async def sleep(seconds):
        taken.append(seconds)
        await asyncio.sleep(0)

    monkeypatch.setattr(retrying, "asyncio", SimpleNamespace(sleep=sleep))
    return taken


def shed(retry_after):
    return Answer(503, refusal("ServiceFailure", 503).body, (DATE, ("Retry-After", retry_after)))


@pytest.mark.parametrize(
    ("retry_after", "pause"), [("7", 7), ("Wed, 01 May 2024 12:00:30 GMT", 30), ("soon", 0.5), ("-1", 0.5)]
)
def test_a_command_waits_as_long_as_it_is_asked(front, owner, pauses, retry_after, pause):
    answers, pid = [shed(retry_after)], owner.create()
    front.intercept = lambda request: answers.pop() if answers else None
    assert pid in Toolkit("--node", f"{front.url}/mn").text("show", pid)
    assert pauses == [pause]


def test_a_command_does_not_wait_for_hours(front, pauses):
    front.intercept = lambda request: shed("7200")
    assert "a wait of 7,200 seconds" in Toolkit("--node", f"{front.url}/mn").failure("ls")
    assert pauses == []


def test_commands_outlast_a_node_that_sheds_each_request_once(node, front, pauses, tmp_path):
    def once(request):
        asked = [r for r in front.requests if (r.method, r.path) == (request.method, request.path)]
        return shed("2") if len(asked) == 1 else None

    front.intercept = once
    (tmp_path / "a.csv").write_text("a")
    d1 = Toolkit("--node", f"{front.url}/mn", "--token", node.token(OWNER))
    pid = d1.put(tmp_path / "a.csv")["identifier"]
    assert "public" in d1.text("share", pid, "--public")
    assert d1.text("ls", "--limit", 1)
    d1.text("get", pid, tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text() == "a"
    assert set(pauses) == {2}


async def test_only_the_busy_ones_of_the_cns_pages_are_outages(authority):
    with closing(ScriptedCn(authority)) as cn:
        async with Http(tls=authority.client_context()) as http:
            for status in (408, 502, 503, 504, 500):
                cn.script("formats", "", generic_page(status))
                with pytest.raises(ServiceFailure) as raised:
                    await http.call("GET", f"{cn.url}/v2/formats")
                assert isinstance(raised.value, Unavailable) == isinstance(raised.value, Busy) == (status != 500)


@pytest.mark.parametrize(("asked", "wait"), [(900, 900), (10**9, 3600)])
def test_a_job_waits_as_long_as_it_is_asked_up_to_an_hour(fed, asked, wait):
    pid, before = new_id(), now()
    fed.cn.script("synchronize", pid, busy(asked))
    fed.owner.create(pid)
    (job,) = wait_until(lambda: [job for job in fed.jobs_for(pid) if job["error"]])
    assert before <= parse_date(job["nextAttempt"]) - wait * 1000 <= now()


def test_a_pull_waits_as_long_as_its_source_asks(fed):
    held, before = fed.cn.hold(), now()
    fed.cn.script(SOURCE, held.pid, busy(900))
    fed.order(held)
    (job,) = wait_until(lambda: [job for job in fed.jobs_for(held.pid) if job["error"]])
    assert before <= parse_date(job["nextAttempt"]) - 900_000 <= now()
