"""A batch too large for one transaction, stopped or disturbed after each of its commits. Its steps are made tiny."""

import asyncio
import gc
import itertools
import os
import signal
import subprocess
import sys
from dataclasses import replace
from unittest import mock

import pytest

from d1_mn.app import open_node
from d1_mn.auth.caller import Caller
from d1_mn.batch import pacing, service
from d1_mn.batch.finishing import Finishing
from d1_mn.batch.orders import Edit, NewObject, Refused
from d1_mn.batch.service import Batches
from d1_mn.batch.staging import Staging
from d1_mn.batch.steps import Step
from d1_mn.jobs.loops import running
from d1_mn.jobs.runner import JobRunner
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.making import Backup
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.errors import InsufficientResources, Unavailable
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import Permission
from d1_mn.protocol.xml.sysmeta import read_sysmeta
from d1_mn.settings import Settings
from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.tables import Standing
from d1_mn.store.search.entries import Entries
from d1_mn.uploads.service import Uploads, discard
from tests.support.backends import storage_settings
from tests.support.batches import batch, lines_for, new_dataset, new_file, readable
from tests.support.node import environment
from tests.support.sysmeta import OWNER

CALLER = Caller(
    subject=OWNER, subjects=frozenset({canonical_subject(OWNER), "authenticatedUser", "public"}), is_writer=True
)
OPEN = AccessChange({"public": Permission.READ})
# One to begin, four to plan, one to decide and four to write.
COMMITS, DECIDING = 10, 6


class Stopped(BaseException):
    pass


async def staged(node, objects):
    async with Staging(node, CALLER) as staging:
        for one in objects:
            await staging.add(one.content)
        uploads = await staging.finish()
    return [NewObject(read_sysmeta(one.sysmeta), upload) for one, upload in zip(objects, uploads, strict=True)]


class Trial:
    """A new dataset, a new version of one private object, and public access to two others."""

    async def prepare(self, node):
        self.node, earlier = node, [new_file(allow=()) for _ in range(3)]
        await Batches(node).apply(CALLER, await staged(node, earlier))
        self.replaced, *self.shared = (one.pid for one in earlier)
        self.objects = [new_file(obsoletes=self.replaced, allow=()), *new_dataset(2)]
        self.new = await staged(node, self.objects)
        return self

    async def run(self, after_commit=None, number=0, *, seconds=0, at_hand=3):
        write, commits = self.node.catalog.write, itertools.count(1)

        async def writing(work):
            result = await write(work)
            self.commits = next(commits)
            if self.commits == number:
                await after_commit()
            return result

        with (
            mock.patch.multiple(service, _ON_SQLITE=3, _ON_POSTGRESQL=3, _STEPS_AT_HAND=at_hand),
            mock.patch.object(pacing, "_TRANSACTION_SECONDS", seconds),
            mock.patch.object(self.node.catalog, "write", writing),
        ):
            return await Batches(self.node).apply(CALLER, self.new, [Edit(pid, OPEN) for pid in self.shared])

    async def done(self):
        """For each thing that the batch does, whether it shows."""
        find = self.node.catalog.lookup.objects.find
        added = [bool(await find(one.pid)) for one in self.objects]
        opened = [bool((await find(pid)).is_public) for pid in self.shared]
        return {*added, *opened, bool((await find(self.replaced)).obsoleted_by)}

    async def assert_whole(self):
        assert await self.done() == {True}
        view = self.node.catalog.lookup
        *_, document, package = records = [await view.objects.find(one.pid) for one in self.objects]
        assert [await self.node.reading.content(record) for record in records] == [one.content for one in self.objects]
        assert [member.standing for member in await Packages(view.session).members(package.id)] == [Standing.OWN] * 3
        assert document.pid in (await Entries(view.session).json_of([document.id]))[document.id]
        assert {(await view.objects.find(pid)).serial_version for pid in (self.replaced, *self.shared)} == {2}
        assert not await view.batches.decided()


async def stop():
    raise Stopped


@pytest.fixture
async def opened(settings):
    async with open_node(settings) as node:
        yield node


async def test_a_batch_that_stops_after_any_commit_is_whole_or_absent(opened):
    for number in range(1, COMMITS + 1):
        trial = await Trial().prepare(opened)
        with pytest.raises(Stopped):
            await trial.run(stop, number)
        # Two at once, as when several workers start.
        await asyncio.gather(Finishing(opened).finish_all(), Finishing(opened).finish_all())
        assert await trial.done() == {number >= DECIDING}, number
        assert bool((await trial.run()).created) == (number < DECIDING)
        await trial.assert_whole()
    await Finishing(opened).sweep()
    assert not await opened.catalog.lookup.batches.stray_step()


@pytest.mark.parametrize(("seconds", "at_hand", "commits"), [(60, 10, 1), (0, 10, COMMITS), (60, 3, 5)])
async def test_a_transaction_takes_as_many_steps_as_it_has_time_for(opened, seconds, at_hand, commits):
    trial = await Trial().prepare(opened)
    await trial.run(seconds=seconds, at_hand=at_hand)
    assert trial.commits == commits
    await trial.assert_whole()


async def test_a_job_finishes_a_batch_whose_worker_fell_silent(settings):
    async with open_node(settings.model_copy(update={"job_lease": 0.05})) as node:
        trial = await Trial().prepare(node)
        with pytest.raises(Stopped):
            await trial.run(stop, DECIDING + 1)
        assert await trial.done() == {True, False}
        async with running([JobRunner(Finishing(node).job_kind(), catalog=node.catalog, lease=30).run]):
            # The repeated call waits for it.
            assert not (await trial.run()).created
        await trial.assert_whole()


async def test_a_batch_that_meets_a_full_disk_is_finished_once_there_is_room(opened):
    trial, write = await Trial().prepare(opened), Step.write

    async def write_until_full(step, *arguments):
        await write(step, *arguments)
        if step.alterations:
            raise InsufficientResources("the node's disk is full")

    with mock.patch.object(Step, "write", write_until_full):
        with pytest.raises(InsufficientResources):
            await trial.run(seconds=60, at_hand=10)
        assert await trial.done() == {False}
        with pytest.raises(Unavailable, match="accepted"):
            await trial.run(seconds=60)
        assert not await Finishing(opened).finish_all()
    assert await Finishing(opened).finish_all()
    await trial.assert_whole()


async def test_a_batch_that_runs_out_of_time_while_writing_goes_in_steps(opened):
    trial, write = await Trial().prepare(opened), Step.write

    async def slow_once(step, *arguments):
        await write(step, *arguments)
        await asyncio.sleep(next(delays, 0))

    delays = iter([0.3])
    with mock.patch.object(Step, "write", slow_once):
        await trial.run(seconds=0.3, at_hand=10)
    assert trial.commits > 1
    await trial.assert_whole()


def test_full_collections_are_put_off_only_while_batches_run():
    usual, first, second = gc.get_threshold(), pacing.few_full_collections(), pacing.few_full_collections()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert gc.get_threshold()[2] > usual[2]
    assert gc.get_threshold() == usual


async def test_a_backup_has_all_of_a_batch_that_was_half_written(opened, tmp_path):
    trial = await Trial().prepare(opened)
    with pytest.raises(Stopped):
        await trial.run(stop, DECIDING + 1)
    outcome = await Backup(
        opened, BackupFolder(tmp_path / "backup"), Reporter(lambda *_, **__: None, pytest.fail), verify=False
    ).run()
    assert outcome.copied_objects == 3 + len(trial.objects)


def _archive(trial):
    return trial.node.editing.archive(trial.replaced, CALLER, series=False)


def _delete(trial):
    return trial.node.publishing.delete(trial.shared[0], replace(CALLER, is_admin=True), series=False)


def _give_away(trial):
    return trial.node.editing.set_fields(trial.shared[0], 1, CALLER, series=False, rights_holder="CN=heir")


async def _take_identifier(trial):
    [(sysmeta, upload)] = await staged(trial.node, [trial.objects[1]._replace(content=b"mine")])
    held = await Uploads(trial.node).find(upload, CALLER)
    await trial.node.publishing.create(sysmeta.identifier, sysmeta, held, CALLER)


async def _end_upload(trial):
    await discard(trial.node.store, [(await Uploads(trial.node).find(trial.new[1].content, CALLER)).key])


@pytest.mark.parametrize("rival", [_archive, _delete, _give_away, _take_identifier, _end_upload])
async def test_a_rival_write_wins_before_the_decision_and_is_turned_away_after_it(opened, rival):
    for number, refusal in ((1, Refused), (DECIDING - 1, Unavailable)):
        trial = await Trial().prepare(opened)
        with pytest.raises(refusal):
            await trial.run(lambda trial=trial: rival(trial), number)
        assert not await opened.catalog.lookup.objects.find(trial.objects[0].pid)
        assert not (await opened.catalog.lookup.objects.find(trial.shared[1])).is_public
    trial = await Trial().prepare(opened)

    async def too_late():
        with pytest.raises(Unavailable, match="part of a batch"):
            await rival(trial)

    await trial.run(too_late, DECIDING)
    await trial.assert_whole()


async def test_a_change_that_keeps_its_date_is_not_overwritten(opened):
    trial = await Trial().prepare(opened)

    async def refresh(transaction):
        record = await transaction.objects.find(trial.shared[0])
        renamed = replace(record.sysmeta(), file_name="renamed")
        await opened.holdings.change(transaction, record, renamed, "refresh", OWNER, keep_date=True)

    await trial.run(lambda: opened.catalog.write(refresh), 1)
    await trial.assert_whole()
    assert (await opened.catalog.lookup.objects.find(trial.shared[0])).file_name == "renamed"


async def test_a_harvest_between_the_steps_misses_nothing(opened):
    trial, newest = await Trial().prepare(opened), []

    async def harvest():
        newest.extend([{record.pid: record.modified async for record in opened.catalog.all_records()}])

    await trial.run(harvest, DECIDING + 2)
    await harvest()
    during, after = newest
    later = [date for pid, date in after.items() if during.get(pid) != date]
    assert later
    assert min(later) > max(during.values())


async def killed_after(number):
    async def kill():
        os.kill(os.getpid(), signal.SIGKILL)

    async with open_node(Settings()) as node:
        trial = await Trial().prepare(node)
        print(*trial.shared, *(one.pid for one in trial.objects[1:]), flush=True)
        await trial.run(kill, number)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, COMMITS + 1))
def test_a_node_that_was_killed_after_any_commit_shows_all_or_nothing_at_once(start_node, tmp_path, number):
    data_dir = tmp_path / "node"
    env = environment(data_dir=data_dir, **storage_settings(data_dir))
    script = f"import asyncio, {__name__} as trial; asyncio.run(trial.killed_after({number}))"
    killed = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    pids = killed.stdout.split()
    assert readable(start_node(data_dir, workers=2).api(), pids) == (pids if number >= DECIDING else [])


@pytest.mark.slow
def test_thousands_of_files_go_in_steps_through_the_server(owner, public):
    objects = new_dataset(2600, allow=())
    batch(owner, lines_for(owner, objects))
    package = objects[-1].pid
    assert len(batch(owner, [{"edit": package, "grant": {"public": "read"}}])["changed"]) == len(objects)
    reply = public.get("query/solr/", params={"q": f'resourceMap:"{package}"', "rows": 0, "wt": "json"})
    assert reply.json()["response"]["numFound"] == len(objects) - 1
