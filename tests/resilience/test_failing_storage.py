"""A full disk, a locked catalog, a lost file: a clear error, reads go on, and the node recovers unaided."""

import asyncio
import os
import resource
import shutil
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.node import COMMAND, NodeProcess, environment
from tests.support.preservation import d1_mn, everything_in
from tests.support.stores import file_of, unfinished_uploads, with_store
from tests.support.sysmeta import new_id
from tests.support.toolkit import Toolkit
from tests.support.waiting import wait_until
from tests.support.wire import RawClient, creation, request

pytestmark = pytest.mark.local_store


def assert_reads_go_on(node, api, pid):
    assert api.content(pid) == CONTENT
    assert api.listed(identifier=pid) == [pid]
    assert ("create", pid) in api.events(idFilter=pid)
    assert api.get(f"{node.site}/ready").status_code == 200


@pytest.mark.parametrize("size", [2**24 + 1, 2**25], ids=["at the last write", "on the way"])
def test_an_upload_that_runs_out_of_room_leaves_nothing_and_can_be_repeated(tried, worker_limit, size):
    admin, pid, content = tried.admin(), new_id(), bytes(size)
    earlier, files = admin.create(), tried.stored_files()
    with worker_limit(resource.RLIMIT_FSIZE, 2**24):
        assert_error(admin.try_create(pid, content), "InsufficientResources", "disk is full")
        assert tried.stored_files() == files
        assert_error(admin.at("meta", pid), "NotFound")
        assert admin.content(earlier) == CONTENT
    assert admin.content(admin.create(pid, content)) == content


def test_put_names_a_disk_that_fills_on_the_way_and_goes_on_once_there_is_room(tried, worker_limit, tmp_path):
    (file := tmp_path / "scan.bin").write_bytes(content := os.urandom(2**20) * 48)
    d1 = Toolkit("--node", tried.url, "--token", tried.token())
    with worker_limit(resource.RLIMIT_FSIZE, 2**24):
        refusal = d1.failure("put", file)
    assert "disk is full" in refusal
    assert "nothing was stored" not in refusal
    assert tried.admin().content(d1.put(file)["identifier"]) == content
    assert "no unpublished uploads" in tried.command("uploads").stdout


def test_a_catalog_that_cannot_grow_refuses_writes_whole(tried, worker_limit):
    admin, pid = tried.admin(), new_id()
    old = admin.create()
    before = admin.at("meta", old).content
    # Emptied, the log has to grow from its start; the limit leaves room only for the server's own log.
    with closing(sqlite3.connect(tried.data_dir / "catalog.sqlite3")) as catalog:
        wait_until(lambda: not catalog.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0])
    log = tried.data_dir / "catalog.sqlite3-wal"
    while log.stat().st_size < tried.log_path.stat().st_size + 50_000:
        admin.create()
    files = tried.stored_files()
    with worker_limit(resource.RLIMIT_FSIZE, log.stat().st_size):
        refused = admin.try_update(old, pid)
        assert_error(refused, "ServiceFailure", "catalog")
        assert refused.headers["Retry-After"]
        assert_reads_go_on(tried, admin, old)
        assert admin.at("meta", old).content == before
    with_store(tried, lambda store: store.blobs.sweep())
    assert tried.stored_files() == files
    assert admin.update(old, pid) == pid


def test_the_reserve_stops_uploads_but_not_the_deletes_that_make_room(start_node):
    node = start_node()
    pid = node.admin().create()
    admin = node.restart(free_space_reserve=2 * shutil.disk_usage(node.data_dir).total).admin()
    assert_error(admin.try_create(new_id()), "InsufficientResources", "free_space_reserve")
    assert_reads_go_on(node, admin, pid)
    admin.edit(pid, allow=())
    assert admin.at("object", pid, "DELETE").status_code == 200
    wait_until(lambda: not node.stored_files())


@pytest.fixture
def on_small_disk(tmp_path):
    """A node on a file system of 32 MiB that only it has mounted, and a path by which the test reaches that."""
    node = NodeProcess(tmp_path / "node", free_space_reserve=8 * 2**20, database_timeout=3)
    node.token()
    mount = (
        'key=$(cat "$0/token.key") && mount -t tmpfs -o size=32m small "$0" && echo $key > "$0/token.key" && exec "$@"'
    )
    node.wrapper = ("unshare", "--map-root-user", "--mount", "sh", "-c", mount, node.data_dir)
    if not shutil.which("unshare") or subprocess.run([*node.wrapper, "true"], capture_output=True).returncode:
        pytest.skip("this system lets no user mount a tmpfs in a namespace")
    with closing(node.start()):
        yield node, Path(f"/proc/{node.process.pid}/root{node.data_dir}")
    assert "Traceback" not in node.log(), node.log()[-5000:]


def fill(disk):
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
        while filler.write(bytes(2**20)):
            pass


def test_a_disk_that_really_fills(on_small_disk):
    node, disk = on_small_disk
    admin, block = node.admin(), os.urandom(2**20)
    pid, stored = admin.create(), []
    while (reply := admin.try_create(f"block-{len(stored)}", block)).status_code == 200:
        stored.append(f"block-{len(stored)}")
    assert_error(reply, "InsufficientResources", "free_space_reserve")
    assert stored and shutil.disk_usage(disk).free > 7 * 2**20

    # Something else takes the reserve too.
    fill(disk)
    assert_error(admin.try_create("late"), "InsufficientResources", "disk is full")
    assert_error(admin.try_edit(pid, allow=()), "InsufficientResources", "disk is full")
    assert_reads_go_on(node, admin, pid)

    (disk / "filler").unlink()
    wait_until(lambda: ("read", pid) in admin.events(idFilter=pid), "the read that had to wait to be logged")
    assert all(admin.content(name) == block for name in stored)
    for name in stored:
        assert admin.at("object", name, "DELETE").status_code == 200
    wait_until(lambda: admin.try_create("late", block).status_code == 200)
    assert not list((disk / "objects" / "incoming").iterdir())


@pytest.mark.parametrize("server", ["running", "stopped", pytest.param("killed", marks=pytest.mark.slow)])
def test_a_backup_can_be_made_on_a_full_disk(on_small_disk, tmp_path, server):
    node, disk = on_small_disk
    admin, backup, copy = node.admin(), tmp_path / "backup", NodeProcess(tmp_path / "copy")
    contents = {admin.create(content=content): content for content in (CONTENT, os.urandom(2**20))}
    lost = admin.create(content=b"lost")
    next(file for file in disk.glob("objects/*/*/*/*/*") if file.read_bytes() == b"lost").unlink()
    # A shell in the node's namespace, which outlives the server and waits for the word to go.
    enter = ["nsenter", "--target", str(node.process.pid), "--user", "--mount", "--preserve-credentials"]
    command = [*enter, "sh", "-c", 'echo && read go && exec "$@"', "sh", *COMMAND, "backup", backup]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=environment(**node.settings), text=True, **pipes) as shell:
        shell.stdout.readline()
        disk = Path(f"/proc/{shell.pid}/root{node.data_dir}")
        if server == "stopped":
            node.stop()
        elif server == "killed":
            node.kill()
        fill(disk)
        assert not shutil.disk_usage(disk).free
        output = shell.communicate("go\n", timeout=120)[0]
    assert "holds 3 objects" in output and f"{lost}: its file is missing" in output, output
    d1_mn(copy, "restore", backup, fails=True)
    assert everything_in(copy).contents == contents | {lost: None}


def test_an_upload_that_cannot_be_written_spoils_none_of_those_flushed_with_it(tmp_path):
    node, keys = NodeProcess(tmp_path / "node"), [f"2026/01/01/0000/{name}" for name in ("a", "blocked", "c")]

    async def seal_at_once(store):
        (node.data_dir / "objects" / "incoming" / keys[1].replace("/", "-")).mkdir()
        sinks = [store.blobs.sink(key, None) for key in keys]
        outcomes = await asyncio.gather(*(sink.seal(CONTENT) for sink in sinks), return_exceptions=True)
        for sink in sinks:
            await sink.abandon()
        return outcomes

    first, blocked, last = with_store(node, seal_at_once)
    assert (first, last) == (None, None) and "could not write" in str(blocked)
    assert [(node.data_dir / "objects" / key).read_bytes() for key in keys[::2]] == [CONTENT] * 2


def test_while_the_catalog_is_locked_reads_go_on_and_writes_wait_or_are_refused(tried):
    admin, pid = tried.admin(), new_id()
    earlier, files = admin.create(), tried.stored_files()
    with closing(sqlite3.connect(tried.data_dir / "catalog.sqlite3")) as other_program, ThreadPoolExecutor() as pool:
        other_program.execute("BEGIN EXCLUSIVE")
        attempt = pool.submit(tried.admin().try_create, pid)
        assert_reads_go_on(tried, admin, earlier)
        assert_error(attempt.result(), "ServiceFailure", "locked by another program")
        assert (attempt.result().status_code, attempt.result().headers["Retry-After"]) == (503, "2")
        assert tried.stored_files() == files

        attempt = pool.submit(tried.admin().try_create, pid)
        wait_until(lambda: unfinished_uploads(tried))
        other_program.rollback()
        assert attempt.result().status_code == 200
    assert admin.events(idFilter=earlier) == [("create", earlier), ("read", earlier)]


def test_without_a_spare_file_handle_requests_are_told_to_retry(tried, worker_limit):
    token, pid = tried.token(), tried.admin().create()
    clients = [RawClient(tried, token=token) for _ in range(8)]
    assert all(client.ask("GET", "/health").status == 200 for client in clients)
    with worker_limit(resource.RLIMIT_NOFILE, 3):
        # More at once than there are open connections to the catalog.
        for client in clients:
            client.send(request("GET", "/mn/v2/object", token=token))
        listings = [client.answer() for client in clients]
        refused = [
            clients[0].ask("GET", f"/mn/v2/object/{pid}"),
            clients[1].exchange(creation(new_id(), CONTENT, token)),
        ]
    assert {answer.status for answer in listings} <= {200, 503}
    assert [(answer.status, "Too many open files" in answer.reason) for answer in refused] == [(503, True)] * 2
    assert clients[0].ask("GET", f"/mn/v2/object/{pid}").body == CONTENT


DAMAGE = {
    "is missing": lambda file: file.unlink(),
    "holds 9 bytes": lambda file: os.truncate(file, 9),
    "bytes instead of": lambda file: os.truncate(file, file.stat().st_size + 1),
}


@pytest.mark.parametrize("size", [1000, 2**20])
@pytest.mark.parametrize("cause", DAMAGE)
def test_a_missing_or_resized_file_is_an_error_that_names_the_cause(tried, size, cause):
    admin = tried.admin()
    pid, other = admin.create(content=os.urandom(size)), admin.create()
    DAMAGE[cause](file_of(tried, pid))
    for headers in ({}, {"Range": "bytes=0-3"}):
        assert_error(admin.at("object", pid, headers=headers), "ServiceFailure", cause)
    assert admin.sysmeta(pid).findtext("size") == str(size)
    assert admin.events(idFilter=pid).count(("damaged", pid)) == 1
    assert_reads_go_on(tried, admin, other)


def flip_a_byte(file):
    with file.open("r+b") as opened:
        opened.write(bytes([file.read_bytes()[0] ^ 1]))


def test_a_small_object_with_a_flipped_byte_is_never_served(tried):
    admin = tried.admin()
    flip_a_byte(file_of(tried, pid := admin.create()))
    assert_error(admin.at("object", pid), "ServiceFailure", "no longer match")


@pytest.mark.parametrize("harm", ["truncated", "found to be damaged"])
def test_a_download_is_cut_rather_than_completed_if_its_file_goes_bad_meanwhile(tried, big, harm):
    admin = tried.admin()
    file = file_of(tried, pid := admin.create(content=big))
    with RawClient(tried, window=4096) as client:
        client.send(request("GET", f"/mn/v2/object/{pid}"))
        head = client.head()
        if harm == "truncated":
            os.truncate(file, len(big) - 1)
        else:
            flip_a_byte(file)
            admin.at("checksum", pid, params={"checksumAlgorithm": "MD5"})
        assert head.status == 200 and not client.rest(head).is_whole
    assert_error(admin.at("object", pid), "ServiceFailure", "is damaged")
    assert f"was cut short: this node's copy of {pid} is damaged" in tried.log()
    assert any(pid in line and head.headers["X-Request-Id"] in line for line in tried.log().splitlines())
