"""How much is held for a writer, for how long, and what becomes of the bytes."""

import json
import os
import shutil
from contextlib import AsyncExitStack
from functools import partial

import pytest

from d1_mn.app import open_node
from d1_mn.auth.caller import Caller
from d1_mn.protocol.errors import InsufficientResources, NotFound
from d1_mn.protocol.types import AUTHENTICATED_USER
from d1_mn.uploads.service import Uploads
from tests.support.api import assert_error
from tests.support.backends import storage_settings
from tests.support.node import run_command
from tests.support.stores import file_of, in_transaction, with_store
from tests.support.sysmeta import OWNER, new_id
from tests.support.uploads import Tus, row_of
from tests.support.waiting import wait_until

WRITER = Caller(subject=OWNER, subjects=frozenset({OWNER, AUTHENTICATED_USER}), is_writer=True)


def test_a_writer_has_a_quota_and_status_and_doctor_show_what_is_held(start_node):
    node = start_node(writers=["authenticatedUser"], upload_quota=100)
    tus = Tus(node, OWNER)
    finished, unfinished = tus.send(bytes(60)), tus.begin(40)
    tus.append(unfinished, 0, b"abc")
    assert_error(tus.try_begin(1), "InsufficientResources", "upload_quota")
    Tus(node, "CN=other").begin(100)
    held = {"count": 3, "unfinished": 2, "bytes": 63, "announcedBytes": 200}
    assert json.loads(node.command("status", "--json").stdout)["uploads"] == held
    assert "3 uploads, 63 bytes; 2 unfinished" in node.command("status").stdout
    assert "unpublished uploads: 3" in node.command("doctor", check=False).stdout
    assert tus.api.listed() == tus.api.events() == []
    tus.publish(finished, new_id(), bytes(60))
    assert tus.ask("DELETE", unfinished).status_code == 204
    tus.begin(100)


def test_the_operator_lists_uploads_and_discards_them_with_their_bytes(start_node):
    node = start_node(writers=["authenticatedUser"])
    mine, theirs, d1 = Tus(node, OWNER), Tus(node, "CN=other"), partial(node.command, "uploads")
    mine.append(unfinished := mine.begin(900), 0, b"abc")
    paths = [theirs.send(bytes(60)), mine.send(bytes(5)), unfinished]
    ids = [path.rpartition("/")[2] for path in paths]
    listed = [(one["id"], one["writer"], one["bytes"]) for one in json.loads(d1("--json").stdout)]
    assert listed == list(zip(ids, ["CN=other", OWNER, OWNER], [60, 5, 3], strict=True))
    first, more = d1("--writer", OWNER, "--limit", "1").stdout.splitlines()
    assert first.startswith(f"{ids[1]}  5 bytes of 5 bytes")
    assert "more" in more
    assert "either IDs or --writer" in d1("--discard", check=False).stderr
    assert "no upload x" in d1("--discard", ids[0], "x", check=False).stderr

    assert d1("--discard", "--writer", OWNER).stdout == "2 discarded\n"
    assert (mine.try_append(unfinished, 3, b"d").status_code, theirs.offset(paths[0])) == (404, 60)
    node.stop()
    d1("--discard", ids[0])
    assert node.stored_files() == []


@pytest.mark.slow
def test_an_audit_and_a_backup_pass_uploads_by_and_a_restored_node_has_none(start_node, tmp_path):
    node, content, key = start_node(writers=[OWNER]), os.urandom(300_000), {"Idempotency-Key": "k"}
    tus, restored = Tus(node, OWNER), tmp_path / "restored"
    pid, finished = tus.publish(tus.send(content), new_id(), content), tus.send(content)
    tus.append(unfinished := tus.begin(6, key), 0, b"abc")
    node.command("audit")
    node.command("backup", tmp_path / "backup")
    tus.append(unfinished, 3, b"def")
    tus.publish(unfinished, new_id(), b"abcdef")
    tus.publish(finished, new_id(), content)

    run_command("restore", tmp_path / "backup", data_dir=restored, **storage_settings(restored))
    tus = Tus(start_node(restored, writers=[OWNER]), OWNER)
    assert (tus.api.listed(), tus.api.content(pid)) == ([pid], content)
    assert tus.ask("HEAD", finished).status_code == 404
    assert tus.offset(tus.begin(6, key)) == 0


@pytest.mark.local_store
def test_ended_and_expired_uploads_leave_no_bytes(start_node):
    node = start_node(writers=[OWNER])
    tus = Tus(node, OWNER)
    tus.append(unfinished := tus.begin(9), 0, b"abc")
    for path in (unfinished, tus.send(bytes(300_000)), tus.begin(1)):
        assert [tus.ask(method, path).status_code for method in ("DELETE", "HEAD")] == [204, 404]
    assert node.stored_files() == []

    node.restart(upload_expiry=1)
    tus.append(unfinished := tus.begin(9), 0, b"abc")
    finished = tus.send(b"abc")
    wait_until(lambda: tus.ask("HEAD", finished).status_code == 404)
    assert tus.try_append(unfinished, 3, b"d").status_code == 404
    assert_error(tus.try_publish(finished, new_id(), b"abc"), "NotFound", "expired")
    node.restart()
    wait_until(lambda: with_store(node, lambda store: store.blobs.sweep()) == 0 and not node.stored_files())


@pytest.mark.local_store
@pytest.mark.slow
def test_the_free_space_reserve_holds_at_the_start_and_on_the_way(start_node):
    node = start_node(writers=[OWNER], upload_quota=2**62)
    tus, disk = Tus(node, OWNER), shutil.disk_usage(node.data_dir).total
    assert_error(tus.try_begin(disk), "InsufficientResources", "free_space_reserve")
    keys = [{"Idempotency-Key": key} for key in ("unfinished", "finished")]
    tus.append(path := tus.begin(6, keys[0]), 0, b"abc")
    finished = tus.send(b"abc", keys[1])
    node.restart(free_space_reserve=disk)
    assert_error(tus.try_begin(6, keys[0]), "InsufficientResources", "3 more bytes")
    assert tus.begin(3, keys[1]) == finished
    assert_error(tus.try_append(path, 3, b"def"), "InsufficientResources", "free_space_reserve")
    findings = node.command("doctor", check=False).stdout
    assert "still to come will not fit" in findings
    assert findings.count("d1-mn uploads") == 2
    node.restart(free_space_reserve=0)
    tus.append(path, 3, b"def")
    tus.publish(path, new_id(), b"abcdef")


@pytest.mark.local_store
@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 1)])
def test_an_upload_whose_bytes_are_lost_ends_so_that_its_writer_can_start_again(node, harm):
    tus, key = Tus(node, OWNER), {"Idempotency-Key": new_id()}
    tus.append(path := tus.begin(6, key), 0, b"abc")
    harm(node.data_dir / "objects" / "incoming" / row_of(node, path).blob.replace("/", "-"))
    assert_error(tus.try_append(path, 3, b"def"), "NotFound", "lost")
    assert tus.offset(tus.begin(6, key)) == 0

    path = tus.send(content := bytes(3 * 2**20))
    harm(node.data_dir / "objects" / row_of(node, path).blob)
    assert_error(tus.try_publish(path, new_id(), content), "NotFound", "lost")


@pytest.mark.local_store
def test_an_older_catalog_that_still_lists_an_upload_cannot_harm_the_object_it_became(start_node):
    node = start_node(writers=[OWNER])
    tus = Tus(node, OWNER)
    tus.append(path := tus.begin(6), 0, b"abc")
    earlier = row_of(node, path)
    tus.append(path, 3, b"def")
    file = file_of(node, pid := tus.publish(path, new_id(), b"abcdef"))

    async def turn_back(transaction):
        if record := await transaction.objects.find(pid):
            await transaction.objects.delete(record, 0)
        await transaction.uploads.add([earlier])

    in_transaction(node, turn_back)
    assert tus.try_append(path, 3, b"xyz").status_code == 404
    in_transaction(node, turn_back)
    assert tus.ask("DELETE", path).status_code == 204
    with_store(node, lambda store: store.blobs.sweep())
    assert file.read_bytes() == b"abcdef"


async def test_the_node_can_hold_read_extend_and_drop_whole_objects(settings):
    async with open_node(settings.model_copy(update={"upload_quota": 10})) as node:
        uploads = Uploads(node)

        async def hold(**contents):
            async with AsyncExitStack() as stack:
                arrived = [await stack.enter_async_context(node.holdings.upload("MD5")) for _ in contents]
                for upload, content in zip(arrived, contents.values(), strict=True):
                    await upload.write(content)
                    await upload.finish()
                return await uploads.hold(WRITER, arrived, list(contents))

        one, two = await hold(a=b"first", b=b"two")
        with pytest.raises(InsufficientResources):
            await hold(c=b"third")
        assert (await hold(a=b"again"))[0].id == one.id
        await node.store.blobs.sweep()
        for until in (two.expires + 5, 0):
            await node.catalog.write(lambda write, until=until: uploads.extend(write, [two.id], until))
        found = await uploads.find(uploads.address(two), WRITER)
        assert (found.expires, await found.read()) == (two.expires + 5, b"two")
        assert [chunk async for chunk in (await uploads.find(one.id, None)).stream(1, 3)] == [b"ga"]
        await node.catalog.write(lambda write: uploads.drop(write, [two.id]))
        for gone in (one, two):
            with pytest.raises(NotFound):
                await node.catalog.write(lambda write, gone=gone: uploads.adopt(write, [gone]))
