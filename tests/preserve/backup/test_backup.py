import asyncio
import hashlib
import json
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from unittest import mock
from xml.etree import ElementTree

import pytest

from d1_mn.app import open_node
from d1_mn.node.byte_removal import byte_removal
from d1_mn.node.holdings import REMOVE_BYTES_JOB
from d1_mn.preserve.backup import layout as backup_format
from d1_mn.preserve.backup import restoring as restore
from d1_mn.preserve.backup.byte_hold import holding_bytes
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.making import Backup
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.errors import InsufficientResources
from d1_mn.settings import Settings
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.state import KEEP_BYTES_UNTIL
from tests.support.preservation import d1_mn, everything_in, flipped, in_store, put_bytes, record_of, stock, write
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until

THREE = {"a": b"first", "b/../b": b"second", "c": b"third"}


def files_in(folder):
    return {path: path.stat().st_ino for path in folder.glob("*/**/*") if path.is_file()}


def entries_in(folder):
    indexes = json.loads((folder / "manifest.json").read_text())["objects"]
    lines = [json.loads(line) for index in indexes for line in (folder / index["path"]).read_text().splitlines()]
    return {line["identifier"]: line for line in lines}


def delete(node, pid):
    async def remove(transaction):
        await transaction.objects.delete(await transaction.objects.find(pid), transaction.clock.stamp())

    write(node, remove)


def back_up_calling(node, folder, hook):
    """`hook` is called when the snapshot has been closed, and then for each chunk that is copied."""

    async def run():
        async with open_node(Settings(**node.settings)) as opened:
            reporter = Reporter(lambda amount, total=None: hook(amount), pytest.fail)
            await Backup(opened, BackupFolder(folder), reporter, verify=False).run()

    asyncio.run(run())


def test_a_backup_can_be_read_without_this_software(new_node, backup):
    node = new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    entries = entries_in(backup)
    assert {pid: (backup / entry["data"]).read_bytes() for pid, entry in entries.items()} == THREE
    for pid, entry in entries.items():
        assert ElementTree.parse(backup / entry["sysmeta"]).findtext("identifier") == pid
        assert entry["sha256"] == hashlib.sha256(THREE[pid]).hexdigest()
    assert backup.stat().st_mode & 0o077 == 0


def test_a_second_run_writes_only_what_changed_and_drops_what_was_deleted(new_node, backup, monkeypatch):
    monkeypatch.setattr(backup_format, "OBJECTS_PER_FOLDER", 2)
    monkeypatch.setattr(restore, "_ROWS_AT_ONCE", 1)
    monkeypatch.setattr(backup_format, "ROWS_PER_PART", 2)
    node, copy = new_node(), new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    before, old = files_in(backup), entries_in(backup)
    assert "copied 0 objects" in d1_mn(node, "backup", backup)
    assert files_in(backup) == before

    stock(node, {"d": b"fourth", "e": b"fifth"})
    delete(node, "a")
    assert "copied 2 objects (11 bytes)" in d1_mn(node, "backup", backup)
    after = files_in(backup)
    assert after[backup / old["c"]["data"]] == before[backup / old["c"]["data"]]
    assert not (backup / old["a"]["data"]).exists()
    assert not (backup / old["a"]["sysmeta"]).exists()
    assert len(list(backup.glob("tables/log-*"))) == 3
    d1_mn(copy, "restore", backup)
    assert everything_in(copy).log == everything_in(node).log
    assert everything_in(copy).contents == everything_in(node).contents


def test_an_interrupted_run_leaves_the_previous_backup_whole_and_its_work_is_reused(new_node, backup):
    node, copy = new_node(), new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    delete(node, "a")
    stock(node, {f"new{number}": b"%04d" % number for number in range(40)})
    chunks = iter(range(30))

    def fail_in_time(amount):
        if next(chunks, None) is None:
            raise OSError("the cable was pulled")

    with pytest.raises(OSError, match="cable"):
        back_up_calling(node, backup, fail_in_time)
    d1_mn(copy, "restore", backup)
    assert everything_in(copy).contents == THREE
    output = d1_mn(node, "backup", backup)
    assert "holds 42 objects" in output
    assert "copied 40 " not in output
    assert not list(backup.rglob("*.part"))


def test_damaged_bytes_never_replace_good_ones(new_node, backup):
    node, copy = new_node(), new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    stock(node, {"late": b"never copied"})
    put_bytes(node, "a", flipped(THREE["a"]))
    put_bytes(node, "late", flipped(b"never copied"))
    d1_mn(node, "audit", "a", fails=True)
    output = d1_mn(node, "backup", backup, "--verify", fails=True)
    assert "late: its bytes no longer match their SHA-256, and the backup has no good copy" in output
    assert "a: " not in output
    assert record_of(node, "late").damage
    assert "late: the backup has no copy" in d1_mn(copy, "restore", backup, fails=True)
    assert everything_in(copy).contents == THREE | {"late": None}
    assert not record_of(copy, "a").damage


def test_verify_replaces_what_has_decayed_in_the_backup(new_node, backup, monkeypatch):
    monkeypatch.setattr(backup_format, "ROWS_PER_PART", 2)
    node = new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    good = {path: path.read_bytes() for path in files_in(backup)}
    for path, content in good.items():
        path.write_bytes(flipped(content))
    assert "has decayed" in d1_mn(node, "backup", backup, "--verify")
    assert {path: path.read_bytes() for path in files_in(backup)} == good


def test_a_backup_is_not_overwritten_from_an_empty_older_or_other_node(new_node, backup, tmp_path):
    node, older, empty, other = new_node(), new_node(), new_node(), new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    d1_mn(older, "restore", backup)
    assert "copied 0 objects" in d1_mn(older, "backup", backup)
    write(node, lambda transaction: transaction.events.add(Event(5, "read", "a", "public")))
    d1_mn(node, "backup", backup)
    before = files_in(backup)
    stock(empty, {})
    stock(other, dict.fromkeys(THREE, b"other bytes"))
    for stranger in (older, empty, other):
        assert "another node or of a later state" in d1_mn(stranger, "backup", backup, fails=True)
    assert files_in(backup) == before


def test_a_node_restored_from_a_damaged_index_does_not_remove_the_bytes_that_it_missed(new_node, backup):
    node, copy = new_node(), new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    [index] = backup.glob("objects/*/index-*")
    index.write_text("".join(index.read_text().splitlines(keepends=True)[:2]))
    d1_mn(copy, "restore", backup, fails=True)
    before = files_in(backup)
    assert "an object, c, that this node neither holds" in d1_mn(copy, "backup", backup, fails=True)
    assert files_in(backup) == before


def test_a_backup_without_a_manifest_is_emptied_only_of_what_the_node_has_deleted(new_node, backup):
    node, empty = new_node(), new_node()
    stock(node, THREE)
    stock(empty, {})
    d1_mn(node, "backup", backup)
    for manifest in backup.glob("manifest*"):
        manifest.unlink()
    before = files_in(backup)
    assert "neither holds nor has deleted" in d1_mn(empty, "backup", backup, fails=True)
    assert files_in(backup) == before
    delete(node, "c")
    assert "copied 0 objects" in d1_mn(node, "backup", backup)
    assert {path.read_bytes() for path in backup.glob("objects/*/*.data")} == {b"first", b"second"}


def test_the_copy_of_a_damaged_object_is_not_taken_on_trust(new_node, backup):
    node = new_node()
    stock(node, THREE)
    d1_mn(node, "backup", backup)
    put_bytes(node, "a", flipped(THREE["a"]))
    d1_mn(node, "audit", fails=True)
    d1_mn(node, "backup", backup)
    (backup / entries_in(backup)["a"]["data"]).write_bytes(flipped(THREE["a"]))
    assert "the backup has no good copy" in d1_mn(node, "backup", backup, fails=True)


def test_unsuitable_destinations_are_refused(new_node, backup, tmp_path):
    node = new_node()
    stock(node, {})
    assert "holds other files" in d1_mn(node, "backup", node.data_dir, fails=True)
    assert "is a file" in d1_mn(node, "backup", node.data_dir / "format-version", fails=True)
    assert "there is no node" in d1_mn(new_node(), "backup", backup, fails=True)
    with BackupFolder(backup).opened(writing=True):
        assert "is using" in d1_mn(node, "backup", backup, fails=True)
    (backup / "backup-format").write_text("3\n")
    assert "upgrade d1-mn" in d1_mn(node, "backup", backup, fails=True)


@pytest.mark.local_store
def test_an_unmounted_volume_stops_a_backup_and_marks_nothing(new_node, backup):
    node = new_node()
    stock(node, {str(number): b"x" for number in range(8)})
    shutil.rmtree(node.data_dir / "objects")
    assert "is it mounted?" in d1_mn(node, "backup", backup, fails=True)
    assert not any(record.damage for record in everything_in(node).objects.values())
    assert not (backup / "manifest.json").exists()


def test_one_backup_that_ends_does_not_release_the_bytes_that_another_needs(new_node):
    async def holds(store):
        async with holding_bytes(store):
            async with holding_bytes(store):
                pass
            during = await store.catalog.lookup.state.get(KEEP_BYTES_UNTIL)
        return bool(during), await store.catalog.lookup.state.get(KEEP_BYTES_UNTIL)

    assert in_store(new_node(), holds) == (True, None)


def test_bytes_are_held_even_if_the_catalog_cannot_record_it(new_node):
    node = new_node()
    stock(node, THREE)
    blob = record_of(node, "a").blob
    write(node, lambda transaction: transaction.jobs.enqueue(REMOVE_BYTES_JOB, blob))

    async def remove_during_and_after(store):
        job, remove = await store.catalog.lookup.jobs.find(REMOVE_BYTES_JOB, blob), byte_removal(store).run
        async with AsyncExitStack() as backup:
            with mock.patch.object(store.catalog, "write", side_effect=InsufficientResources("the disk is full")):
                await backup.enter_async_context(holding_bytes(store))
            assert await remove(job)
            assert await store.blobs.read(blob, 5) == THREE["a"]
        assert await remove(job) is None

    in_store(node, remove_during_and_after)
    assert everything_in(node).contents["a"] is None


def test_a_backup_taken_under_load_restores_to_one_instant(new_node, backup):
    node, copy = new_node().start(), new_node()
    doomed = node.api(OWNER).create(content=b"deleted while the backup runs")
    stop, contents, acknowledged = threading.Event(), {doomed: b"deleted while the backup runs"}, []

    def churn(seed):
        rng, owner, admin, heads = random.Random(seed), node.api(OWNER), node.admin(), []
        while not stop.is_set():
            pid, action = (
                new_id(),
                rng.choice(["create", "create", "update", "update", "delete"]) if heads else "create",
            )
            contents[pid] = rng.randbytes(rng.randrange(3000))
            if action == "delete":
                assert admin.at("object", heads.pop(0), "DELETE").status_code == 200
            elif action == "update":
                heads.append(owner.update(heads.pop(), pid, contents[pid]))
            else:
                heads.append(owner.create(pid, contents[pid]))
            acknowledged.append(pid)

    def delete_after_the_snapshot(amount):
        if admin.at("meta", doomed).status_code == 200:
            assert admin.at("object", doomed, "DELETE").status_code == 200
            # Long enough for the node to have removed the bytes, were they not held.
            enough = len(acknowledged) + 30
            wait_until(lambda: len(acknowledged) > enough)

    admin = node.admin()
    with ThreadPoolExecutor(3) as pool:
        writers = [pool.submit(churn, seed) for seed in range(3)]
        try:
            wait_until(lambda: len(acknowledged) > 60)
            known_before = len(everything_in(node).log)
            back_up_calling(node, backup, delete_after_the_snapshot)
        finally:
            stop.set()
    for writer in writers:
        writer.result()

    d1_mn(copy, "restore", backup)
    source, restored = everything_in(node), everything_in(copy)
    assert known_before <= len(restored.log) < len(source.log)
    assert restored.log == source.log[: len(restored.log)]
    logged = {name: {e["pid"] for e in restored.log if e["event"] == name} for name in ("create", "update", "delete")}
    assert doomed in restored.objects
    assert restored.contents == {pid: contents[pid] for pid in logged["create"] - logged["delete"]}
    assert {row["identifier"] for row in restored.retired} == logged["delete"]
    touched_later = {event["pid"] for event in source.log[len(restored.log) :]}
    for pid, record in restored.objects.items():
        assert bool(record.sysmeta().obsoleted_by) == (pid in logged["update"])
        # Deleting its successors later makes a version current, and leaves its system metadata as it was.
        revived = record._replace(obsoleted_by=None) if record.obsoleted_by not in source.objects else record
        assert pid in touched_later or source.objects[pid] in (record, revived)
