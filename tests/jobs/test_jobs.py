import asyncio

from d1_mn.jobs.loops import running
from d1_mn.jobs.runner import GiveUp, JobKind, JobRunner
from d1_mn.protocol.errors import Unavailable


def enqueue(catalog, key, payload=None):
    return catalog.write(lambda transaction: transaction.jobs.enqueue("test", key, payload))


def claim(catalog, lease=60):
    return catalog.write(lambda transaction: transaction.jobs.claim("test", 10, lease))


async def settled(catalog):
    async with asyncio.timeout(60):
        while await catalog.lookup.jobs.seconds_until_due("test") is not None:
            await asyncio.sleep(0.02)


async def test_claimed_job_is_nobody_elses_until_its_lease_ends(catalog):
    await enqueue(catalog, "held")
    await claim(catalog)
    await enqueue(catalog, "dropped")
    (stale,) = await claim(catalog, lease=0)
    (taken_over,) = await claim(catalog)
    assert (stale.key, taken_over.key, taken_over.attempts) == ("dropped", "dropped", 2)
    assert await claim(catalog) == []
    await catalog.write(lambda transaction: transaction.jobs.finish(stale))
    assert await catalog.lookup.jobs.find("test", "dropped") == taken_over


async def test_job_queued_again_while_it_runs_runs_once_more(catalog):
    await enqueue(catalog, "key", "old")
    (job,) = await claim(catalog)
    for _ in range(2):
        await enqueue(catalog, "key", "new")
    assert await claim(catalog) == []
    await catalog.write(lambda transaction: transaction.jobs.finish(job))
    (job,) = await claim(catalog)
    assert job.payload == "new"
    await catalog.write(lambda transaction: transaction.jobs.finish(job))
    assert await catalog.lookup.jobs.find("test", "key") is None


async def test_runner_retries_until_success_refusal_or_the_last_attempt(catalog):
    attempts = {}

    async def run(job):
        attempts[job.key] = job.attempts
        if job.key == "refused":
            raise GiveUp("never")
        if job.key == "always down" or job.attempts == 1:
            raise Unavailable("down")

    for key in ("refused", "always down", "down once"):
        await enqueue(catalog, key)
    async with running([JobRunner(JobKind(name="test", run=run, max_attempts=2), catalog=catalog, lease=60).run]):
        await settled(catalog)
    assert attempts == {"refused": 1, "always down": 2, "down once": 2}
    failed = {job.key: job.error for job in await catalog.lookup.jobs.listed(10)}
    assert failed == {"refused": "never", "always down": "ServiceFailure: down"}


async def test_runner_keeps_the_lease_of_a_job_that_outlasts_it(catalog):
    runs = []

    async def run(job):
        runs.append(job.key)
        await asyncio.sleep(3)

    await enqueue(catalog, "long")
    runners = [JobRunner(JobKind(name="test", run=run), catalog=catalog, lease=1.5) for _ in range(2)]
    async with running(runner.run for runner in runners):
        await settled(catalog)
    assert runs == ["long"]


async def cut(catalog, times):
    """Leave the jobs as workers that died with them would."""
    for _ in range(times):
        await claim(catalog, lease=0)


async def test_clean_stops_count_against_no_job_not_even_a_suspect(catalog):
    started = asyncio.Event()

    async def run(job):
        started.set()
        await asyncio.Event().wait()

    await enqueue(catalog, "long")
    await cut(catalog, 9)
    for _ in range(7):
        started.clear()
        async with running([JobRunner(JobKind(name="test", run=run), catalog=catalog, lease=60).run]):
            await asyncio.wait_for(started.wait(), 60)
    job = await catalog.lookup.jobs.find("test", "long")
    assert (job.cuts, job.error, job.lease) == (2, None, None)


async def test_lease_that_runs_out_under_a_live_worker_counts_against_no_job(catalog):
    started, cancelled = asyncio.Event(), asyncio.Event()

    async def run(job):
        started.set()
        try:
            await asyncio.Event().wait()
        finally:
            cancelled.set()

    async def take_over(transaction):
        await transaction.jobs.extend(await transaction.jobs.find("test", "long"), 0)
        return await transaction.jobs.claim("test", 1, 600)

    await enqueue(catalog, "long")
    async with running([JobRunner(JobKind(name="test", run=run), catalog=catalog, lease=0.6).run]):
        await started.wait()
        assert [job.cuts for job in await catalog.write(take_over)] == [1]
        await asyncio.wait_for(cancelled.wait(), 60)
    assert (await catalog.lookup.jobs.find("test", "long")).cuts == 0
