"""What a repair sets aside goes when its object is deleted, and not before."""

import asyncio

import pytest

from d1_mn.app import open_node
from d1_mn.node.byte_removal import byte_removal
from d1_mn.node.holdings import REMOVE_BYTES_JOB
from d1_mn.node.unclaimed_bytes import remove_unclaimed_bytes
from d1_mn.protocol.dates import now
from d1_mn.settings import Settings
from d1_mn.store.catalog.events import Event
from tests.support.preservation import d1_mn, everything_in, flipped, in_store, put_bytes, record_of, stock, write
from tests.support.waiting import wait_until

HELD = {"gone": b"to be deleted", "kept": b"to be kept"}
HOUR = 3_600_000


def set_aside(node):
    return set(in_store(node, lambda store: store.blobs.list_set_aside()))


def test_a_delete_removes_every_earlier_file_of_its_object_and_no_other(new_node, backup):
    node, earlier = new_node(), {pid: set() for pid in HELD}
    stock(node, HELD)
    d1_mn(node, "backup", backup)
    for _ in range(2):
        for pid, content in HELD.items():
            earlier[pid].add(record_of(node, pid).blob)
            put_bytes(node, pid, flipped(content))
        d1_mn(node, "audit", "--from-backup", backup)
    assert set_aside(node) == earlier["gone"] | earlier["kept"]
    assert node.start().admin().at("object", "gone", "DELETE").status_code == 200
    wait_until(lambda: set_aside(node) == earlier["kept"])
    assert len([row for row in everything_in(node).state if row["key"].startswith("set-aside:")]) == 1


def test_nothing_stays_of_an_object_that_is_deleted_while_its_bytes_are_being_set_aside(new_node):
    node = new_node()
    stock(node, HELD)
    record = record_of(node, "gone")

    async def repair():
        async with open_node(Settings(**node.settings)) as opened, opened.holdings.upload("MD5") as upload:
            catalog, blobs, move = opened.catalog, opened.store.blobs, opened.store.blobs.set_aside

            async def move_slowly(key):
                await catalog.write(lambda t: opened.holdings.remove(t, record, "admin"))
                # The delete's job ends before the bytes arrive.
                [job] = await catalog.write(lambda t: t.jobs.claim(REMOVE_BYTES_JOB, 1, 60))
                await catalog.write(lambda t: t.jobs.finish(job))
                await move(key)

            blobs.set_aside = move_slowly
            await upload.write(HELD["gone"])
            await upload.finish()
            await opened.holdings.restore(record, upload)
            assert await blobs.list_set_aside()
            await byte_removal(opened.store).run(await catalog.lookup.jobs.find(REMOVE_BYTES_JOB, record.blob))

    asyncio.run(repair())
    assert not set_aside(node)


def leave_unnoted(node, history, deleted):
    """Set a file aside now, as a repair did before it noted whose it was. `history` dates events in hours from now."""
    stock(node, HELD)
    records, at = {pid: record_of(node, pid) for pid in HELD}, now()
    in_store(node, lambda store: store.blobs.set_aside(records["gone"].blob))

    async def log_and_delete(transaction):
        for pid, hours in history.items():
            for event, hour in zip(("damaged", "repaired"), hours, strict=False):
                await transaction.events.add(Event(at + hour * HOUR, event, pid, "node"))
        for pid in deleted:
            await transaction.objects.delete(records[pid], at)

    write(node, log_and_delete)


@pytest.mark.parametrize(
    ("history", "deleted", "removed"),
    [
        pytest.param({"gone": (-1, 0)}, [], 0, id="its object lives"),
        pytest.param({}, ["gone"], 0, id="the log knows nothing of it"),
        pytest.param({"gone": (-1, 0), "kept": (-9, -8)}, ["gone"], 1, id="another was repaired at another time"),
        pytest.param({"gone": (-1, 0), "kept": (-1, 0)}, ["gone"], 0, id="another was repaired with it"),
        pytest.param({"gone": (-1, 0), "kept": (-9,)}, ["gone"], 0, id="another has been damaged all along"),
        pytest.param({"gone": (-5, -4), "kept": (-9, -8)}, ["gone"], 0, id="its date has changed"),
        pytest.param({"gone": (-5, -4), "kept": (-9, -8)}, ["gone", "kept"], 1, id="all are deleted"),
    ],
)
def test_a_file_without_a_note_goes_only_if_it_can_be_no_living_objects(new_node, history, deleted, removed):
    node = new_node()
    leave_unnoted(node, history, deleted)
    assert in_store(node, remove_unclaimed_bytes) == removed
    assert len(set_aside(node)) == 1 - removed


@pytest.mark.local_store
def test_the_server_clears_such_files_and_leaves_the_operators_own(new_node):
    node = new_node()
    leave_unnoted(node, {"gone": (-1, 0)}, ["gone"])
    (notes := node.data_dir / "damaged" / "notes.txt").write_text("looked at")
    node.start()
    wait_until(lambda: list(notes.parent.iterdir()) == [notes])
