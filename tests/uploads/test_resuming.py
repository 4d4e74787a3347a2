"""Cuts, kills and requests that only seem alive. The sizes straddle S3's parts of 8 MiB."""

import fcntl
import hashlib
import json
import os

import pytest

from d1_mn.store.blobs.blocks import BlockHasher, blocks_of
from tests.support.stores import file_of, with_store
from tests.support.sysmeta import OWNER, new_id
from tests.support.uploads import Tus, encoded, row_of, wait_for_offset
from tests.support.waiting import wait_until

MIB = 2**20
CONTENT = os.urandom(18 * MIB + 5)
SIZE = len(CONTENT)


@pytest.fixture(scope="module")
def tus(node):
    return Tus(node, OWNER)


def assert_block_checksums(node, key):
    expected = BlockHasher()
    expected.update(CONTENT)
    stored = with_store(node, lambda store: store.catalog.lookup.block_checksums.find(key, blocks_of(0, SIZE)))
    assert stored == expected.checksums()


def test_bytes_that_reach_one_worker_are_hashed_as_they_arrive(node, tus):
    path = tus.begin(SIZE, {"Upload-Metadata": f"checksumAlgorithm {encoded(b'SHA-1')}"})
    for start, end in ((0, 100), (100, 8 * MIB), (8 * MIB, 17 * MIB), (17 * MIB, SIZE)):
        tus.append(path, start, CONTENT[start:end])
    row = row_of(node, path)
    hashes = {"SHA-256": hashlib.sha256(CONTENT).hexdigest(), "SHA-1": hashlib.sha1(CONTENT).hexdigest()}
    assert json.loads(row.digests) == hashes
    tus.publish(path, new_id(), CONTENT, algorithm="SHA-1")
    assert_block_checksums(node, row.blob)


@pytest.mark.local_store
def test_the_file_that_was_written_becomes_the_object(node, tus):
    path = tus.send(b"once")
    marker = node.data_dir / "objects" / "incoming" / row_of(node, path).blob.replace("/", "-")
    written = marker.stat().st_ino
    assert file_of(node, tus.publish(path, new_id(), b"once")).stat().st_ino == written
    assert not marker.exists()


def test_what_arrived_of_a_cut_request_is_kept(node, tus):
    path = tus.begin(SIZE)
    tus.start_appending(path, 0, SIZE, CONTENT[: 13 * MIB]).close()
    # The server drops what it had read ahead when the connection closed.
    wait_for_offset(node, path, 9 * MIB)
    offset = tus.offset(path)
    assert offset <= 13 * MIB
    tus.append(path, offset, CONTENT[offset:])
    tus.publish(path, new_id(), CONTENT)


def test_nothing_is_kept_of_a_request_with_a_checksum_that_is_cut_or_wrong(node, tus):
    checksum = {"Upload-Checksum": f"sha1 {encoded(hashlib.sha1(CONTENT[5:]).digest())}"}
    tus.append(path := tus.begin(SIZE), 0, CONTENT[:5])
    with tus.start_appending(path, 5, SIZE - 5, bytes(13 * MIB), checksum):
        wait_until(lambda: row_of(node, path).sender)
    assert tus.offset(path) == 5
    assert tus.try_append(path, 5, bytes(SIZE - 5), checksum).status_code == 460
    tus.append(path, 5, CONTENT[5:], checksum)
    tus.publish(path, new_id(), CONTENT)


@pytest.mark.slow
def test_asking_for_the_offset_ends_a_request_that_looks_alive(node, tus):
    with tus.start_appending(path := tus.begin(6), 0, 6, b"abc") as old:
        wait_for_offset(node, path, 3)
        assert tus.offset(path) == 3
        assert old.answer().status == 409
    tus.append(path, 3, b"def")
    tus.publish(path, new_id(), b"abcdef")


@pytest.mark.slow
def test_a_suspended_server_cannot_write_after_another_has_taken_over(start_node):
    first = start_node(writers=[OWNER])
    second = start_node(first.data_dir, writers=[OWNER])
    here, there = Tus(first, OWNER), Tus(second, OWNER)
    path = here.begin(SIZE)
    with here.start_appending(path, 0, SIZE, CONTENT[: 8 * MIB - 10]) as old:
        wait_for_offset(first, path, 8 * MIB - 10)
        worker = first.processes()[-1]
        worker.suspend()
        try:
            # The start of a batch and of a part, which the first server finds waiting when it wakes.
            old.send(bytes(1000))
            there.append(path, offset := there.offset(path), CONTENT[offset:-1])
        finally:
            worker.resume()
        old.send(bytes(SIZE - offset - 1000))
        assert old.answer().status == 409
    there.append(path, SIZE - 1, CONTENT[-1:])
    here.publish(path, new_id(), CONTENT)


def test_a_request_that_is_displaced_between_two_checkpoints_writes_no_more(node, tus):
    content = CONTENT[: 3 * MIB]
    with tus.start_appending(path := tus.begin(len(content)), 0, len(content), b"") as old:
        wait_until(lambda: row_of(node, path).sender)
        tus.append(path, 0, content)
        old.send(bytes(len(content)))
        assert old.answer().status == 409
    tus.publish(path, new_id(), content)


@pytest.mark.local_store
@pytest.mark.slow
def test_a_write_that_is_stuck_keeps_the_next_request_out(node, tus):
    path = tus.begin(3)
    with (node.data_dir / "objects" / "incoming" / row_of(node, path).blob.replace("/", "-")).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert tus.try_append(path, 0, b"abc").status_code == 423
    tus.append(path, 0, b"abc")


def test_an_acknowledged_offset_survives_a_kill_and_the_sweeper(start_node):
    node = start_node(writers=[OWNER])
    tus = Tus(node, OWNER)
    tus.append(path := tus.begin(SIZE), 0, CONTENT[: 9 * MIB])
    finished, key = tus.send(b"whole"), row_of(node, path).blob
    with tus.start_appending(path, 9 * MIB, SIZE - 9 * MIB, CONTENT[9 * MIB : 17 * MIB]):
        node.kill()
    node.start()
    assert with_store(node, lambda store: store.blobs.sweep()) == 0
    offset = tus.offset(path)
    assert 9 * MIB <= offset <= 17 * MIB
    tus.append(path, offset, CONTENT[offset:])
    tus.publish(path, new_id(), CONTENT)
    tus.publish(finished, new_id(), b"whole")
    assert_block_checksums(node, key)


def test_a_busy_node_answers_a_resuming_head_with_423(start_node):
    node = start_node(writers=[OWNER], max_requests_in_flight=1)
    tus = Tus(node, OWNER)
    path, other = tus.begin(2), tus.begin(2)
    with tus.start_appending(other, 0, 2, b"a"):
        wait_until(lambda: row_of(node, other).sender)
        assert tus.try_begin(1).status_code == 503
        assert tus.ask("HEAD", path).status_code == 423
    wait_until(lambda: tus.ask("HEAD", path).status_code == 200)
