"""The sweeper removes the bytes of dead uploads, and nothing else."""

import asyncio
import os
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.stores import file_of, unfinished_uploads, with_store
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until
from tests.support.wire import RawClient, creation

pytestmark = pytest.mark.local_store


def sweep_from_another_process(node):
    return with_store(node, lambda store: store.blobs.sweep())


def mark_as_unfinished(node, file):
    objects = node.data_dir / "objects"
    os.link(file, objects / "incoming" / "-".join(file.relative_to(objects).parts))


def begin_upload(node, pid, content):
    client, upload = RawClient(node), creation(pid, content, node.token())
    client.send(upload[:-2000])
    wait_until(lambda: any(path.stat().st_size for path in unfinished_uploads(node)))
    return client, upload[-2000:]


def test_an_upload_in_progress_is_spared_however_old(tried):
    pid, content = new_id(), os.urandom(3 * 2**20)
    client, rest = begin_upload(tried, pid, content)
    with client:
        [upload] = unfinished_uploads(tried)
        os.utime(upload, (time.time() - 30 * 86400,) * 2)
        assert sweep_from_another_process(tried) == 0
        assert client.exchange(rest).status == 200
    assert tried.admin().content(pid) == content and not unfinished_uploads(tried)


def test_an_object_is_spared_when_its_writer_died_just_after_the_commit(tried):
    file = file_of(tried, pid := tried.admin().create())
    mark_as_unfinished(tried, file)
    sweep_from_another_process(tried)
    wait_until(lambda: not unfinished_uploads(tried))
    assert tried.admin().content(pid) == CONTENT


def test_a_file_is_swept_when_its_writer_died_just_before_the_commit(tried):
    stray = file_of(tried, tried.admin().create()).with_name("uncommitted")
    stray.write_bytes(CONTENT)
    mark_as_unfinished(tried, stray)
    sweep_from_another_process(tried)
    wait_until(lambda: not unfinished_uploads(tried))
    assert not stray.exists()


def test_a_dead_upload_is_swept_but_not_the_files_that_an_older_or_lost_catalog_does_not_know(start_node, tmp_path):
    node = start_node()
    catalog, older = node.data_dir / "catalog.sqlite3", tmp_path / "older.sqlite3"
    first = node.admin().create()
    with closing(sqlite3.connect(catalog)) as source, closing(sqlite3.connect(older)) as copy:
        source.backup(copy)
    second = node.admin().create()
    files = node.stored_files()
    for file in files:
        os.utime(file, (0, 0))
    client, _ = begin_upload(node, "interrupted", bytes(3 * 2**20))
    node.kill()
    client.close()
    for part in node.data_dir.glob("catalog.sqlite3*"):
        part.unlink()

    refusal = node.command("serve", check=False, timeout=60)
    assert refusal.returncode == 1 and "put the catalog back" in refusal.stderr
    shutil.copy(older, catalog)
    admin = node.start().admin()
    wait_until(lambda: not unfinished_uploads(node), "the node to sweep")
    assert admin.content(first) == CONTENT
    assert_error(admin.at("meta", second), "NotFound")
    assert node.stored_files() == files


def test_a_sweep_of_markers_that_vanish_lets_other_work_run(tried, monkeypatch):
    vanished = [f"2026-01-01-0000-{number:032x}" for number in range(3000)]

    async def longest_run(store):
        sweep_if_dead, runs = store.blobs.sweep_if_dead, [0]

        def counted(marker):
            asyncio.get_running_loop().call_soon(runs.append, 0)
            runs[-1] += 1
            return sweep_if_dead(marker)

        with monkeypatch.context() as patch:
            patch.setattr(os, "listdir", lambda _: vanished)
            patch.setattr(store.blobs, "sweep_if_dead", counted)
            assert await store.blobs.sweep() == 0
        return max(runs)

    assert 0 < with_store(tried, longest_run) <= 500
