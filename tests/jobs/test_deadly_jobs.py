"""A server with more kinds of job, some of which kill the process that runs them."""

import json
import sys

import pytest

from tests.support.preservation import d1_mn, job_of, write
from tests.support.waiting import wait_until

# Every job takes a while, so that the innocent are under way whenever a deadly one strikes beside them.
EXTRA_JOBS = """
import asyncio, os, signal, sys
from d1_mn import app
from d1_mn.cli.main import main
from d1_mn.http.server import supervisor
from d1_mn.jobs.runner import JobKind

async def run(job):
    name = job.key or job.kind
    with open({runs!r}, "a") as runs:
        print(name, file=runs)
    if name == "deadly" and not os.path.exists({cure!r}):
        await asyncio.sleep(0.1)
        os.kill(os.getpid(), signal.SIGKILL)
    await asyncio.sleep(0.4)
    return None if job.key else 600

app.byte_removal = lambda store: JobKind(name="one", run=run, concurrency=4)
app.Repair.job_kind = lambda self: JobKind(name={other!r}, run=run, concurrency=4, recurring={other!r} == "deadly")
supervisor._SHORTEST_HEALTHY_LIFE = 0
sys.argv[1:] = sys.argv[4:]
main()
"""


@pytest.fixture
def start_with(start_node, tmp_path):
    def start(other_kind):
        script = EXTRA_JOBS.format(runs=str(tmp_path / "runs"), cure=str(tmp_path / "cure"), other=other_kind)
        return start_node(wrapper=[sys.executable, "-c", script], job_lease=0.6)

    return start


def jobs_of(node):
    return {job["key"] or job["kind"]: job for job in json.loads(d1_mn(node, "jobs", "--json"))}


def test_job_that_kills_its_worker_fails_alone_and_can_be_retried(start_with, tmp_path):
    async def queue(transaction):
        for kind, key in (("one", "deadly"), ("one", "beside"), ("other", "of-another-kind")):
            await transaction.jobs.enqueue(kind, key)

    def deaths():
        return (tmp_path / "runs").read_text().split().count("deadly")

    def only_failure():
        jobs = jobs_of(node)
        return list(jobs) == ["deadly"] and jobs["deadly"]["state"] == "failed" and jobs["deadly"]

    node = start_with("other")
    write(node, queue)
    assert "its worker died" in wait_until(only_failure)["error"]
    assert deaths() == 5
    assert (tmp_path / "runs").read_text().split().count("beside") > 1

    d1_mn(node, "jobs", "--retry")
    wait_until(only_failure)
    assert deaths() == 6
    (tmp_path / "cure").touch()
    d1_mn(node, "jobs", "--retry")
    wait_until(lambda: not jobs_of(node))


@pytest.mark.slow
def test_recurring_job_that_kills_its_worker_rests_and_doctor_says_so(start_with, tmp_path):
    node = start_with("deadly")
    wait_until(lambda: "deadly" in jobs_of(node))
    assert "the deadly job kills its worker" in d1_mn(node, "doctor")
    assert (tmp_path / "runs").read_text().split() == ["deadly"] * 5
    (tmp_path / "cure").touch()
    d1_mn(node, "jobs", "--retry")
    wait_until(lambda: job_of(node, "deadly", "").cuts == 0)
    assert "kills" not in d1_mn(node, "doctor")
