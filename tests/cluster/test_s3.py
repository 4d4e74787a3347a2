import asyncio
import hashlib
import os
import time
from contextlib import aclosing

import pytest

from d1_mn.protocol.errors import InsufficientResources, Unavailable
from d1_mn.protocol.xml.sysmeta import load_sysmeta
from d1_mn.store.blobs import BlobDamaged, folder_at, new_blob_key, s3_sink
from d1_mn.store.blobs import s3 as s3_store
from d1_mn.store.blobs import upload as blob_upload
from d1_mn.store.blobs.s3_sink import marker_of, part_size_for
from d1_mn.store.blobs.upload import Upload
from d1_mn.store.catalog.state import SWEPT_UPLOAD
from tests.support.api import CONTENT, assert_error
from tests.support.cluster import assert_retryable
from tests.support.node import run_command
from tests.support.relay import s3_error
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml
from tests.support.waiting import wait_until
from tests.support.wire import END, FORM_DATA, Wire, part_head

pytestmark = pytest.mark.cluster

MIB = 2**20
BIG = os.urandom(21 * MIB + 7)
LEASE = 0.3


@pytest.fixture
def node(s3_relay, start_node, storage):
    return start_node(**storage, wrapper=s3_relay.as_s3(), object_store_timeout=2, writers=[OWNER])


def begin_upload(wire, size):
    wire.start("POST", "object", {"Content-Type": FORM_DATA, "Content-Length": size})
    wire.send(part_head("object") + BIG)


async def uploading(store, content):
    upload = Upload(blobs=store.blobs, catalog=store.catalog, algorithm="MD5", expected_size=len(BIG), max_size=None)
    for start in range(0, len(content), MIB):
        await upload.write(content[start : start + MIB])
    await upload.finish()
    return upload


async def commit(upload, content):
    dates = {"dateSysMetadataModified": "2020-01-01T00:00:00Z"}
    sysmeta = load_sysmeta(sysmeta_xml(new_id(), content, **dates))
    await upload.commit(lambda t: t.objects.insert(sysmeta, blob=upload.key, sha256=upload.sha256, is_replica=False))


async def sweep_for(store, leases):
    swept = await store.blobs.sweep()
    await asyncio.sleep(leases * LEASE)
    return swept + await store.blobs.sweep()


@pytest.mark.parametrize("size", [0, 1, 8 * MIB, 8 * MIB + 1, 16 * MIB, len(BIG)])
async def test_bytes_are_stored_exactly_on_both_sides_of_a_part_boundary(open_store, prefix, size):
    store = await open_store()
    upload = await uploading(store, BIG[:size])
    await commit(upload, BIG[:size])
    await upload.close()
    assert prefix.read(upload.key) == await store.blobs.read(upload.key, size) == BIG[:size]
    await store.blobs.close()
    assert (prefix.objects(), prefix.markers(), prefix.unfinished()) == ([upload.key], [], [])


@pytest.mark.parametrize("size", [1, 80_000 * MIB, 80_000 * MIB + 1, 10**11, 5 * 2**40, 10_000 * 5 * 2**30])
def test_parts_are_as_small_as_the_limit_of_10000_allows(size):
    part = part_size_for(size)
    assert 5 * MIB <= part <= 5 * 2**30
    assert size <= part * 10_000 < size + 80_000 * MIB


def test_object_beyond_the_limit_of_s3_is_refused_at_once(node):
    with Wire(node, OWNER) as wire:
        wire.start("POST", "object", {"Content-Type": FORM_DATA, "Content-Length": 60 * 2**40})
        wire.send(part_head("object") + BIG[:100_000])
        assert wire.reply().error == "InsufficientResources"


async def test_upload_of_unannounced_size_is_refused_when_it_runs_out_of_parts(open_store, monkeypatch):
    sink = (await open_store()).blobs.sink(new_blob_key(), None)
    monkeypatch.setattr(s3_sink, "MAX_PARTS", 1)
    await sink.append(BIG)
    with pytest.raises(InsufficientResources, match="Content-Length"):
        await sink.append(BIG)
    await sink.discard()


@pytest.mark.parametrize(("limit", "part"), [(None, 112 * MIB), (MIB, 8 * MIB)], ids=["replica or restore", "create"])
async def test_max_object_size_sizes_the_parts_only_of_uploads_that_it_limits(open_store, limit, part):
    store = await open_store(max_object_size=MIB)
    upload = Upload(blobs=store.blobs, catalog=store.catalog, algorithm="MD5", expected_size=2**40, max_size=limit)
    assert upload._sink._part_size == part


def test_big_object_passes_through_in_bounded_memory(start_node, storage):
    node = start_node(**storage, writers=[OWNER])
    owner, block, blocks = node.api(OWNER), BIG[:MIB], 400
    owner.content(owner.create(content=BIG))

    def peak_memory():
        with open(f"/proc/{node.processes()[-1].pid}/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))

    before, sent, received = peak_memory(), hashlib.md5(), hashlib.md5()
    for _ in range(blocks):
        sent.update(block)
    sysmeta = sysmeta_xml("big", size=blocks * MIB, checksum=sent.hexdigest())
    head = part_head("pid") + b"big\r\n" + part_head("sysmeta") + sysmeta + b"\r\n" + part_head("object")
    body = iter([head, *[block] * blocks, b"\r\n" + END])
    assert owner.post("object", content=body, headers={"Content-Type": FORM_DATA}).status_code == 200
    with owner.stream("GET", "object/big") as response:
        for chunk in response.iter_bytes():
            received.update(chunk)
    assert received.digest() == sent.digest()
    assert peak_memory() - before < blocks * MIB / 4


def test_only_the_block_that_holds_a_range_is_asked_of_s3(node, s3_relay):
    owner = node.api(OWNER)
    pid = owner.create(content=BIG)
    assert owner.at("object", pid, headers={"Range": "bytes=9000000-9000099"}).content == BIG[9000000:9000100]
    assert any(f"range: bytes={8 * MIB}-{9 * MIB - 1}" in request for request in s3_relay.requests)


def test_download_resumes_where_s3_hung_up(node, s3_relay):
    owner = node.api(OWNER)
    pid = owner.create(content=BIG)
    s3_relay.reply_limit = 5 * MIB
    assert owner.content(pid) == BIG


async def test_slow_reader_outlasts_every_time_limit(open_store, prefix, s3_relay, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_relay.address)
    store, key = await open_store(object_store_timeout=1), new_blob_key()
    prefix.write(key, BIG)
    s3_relay.reply_limit = 12 * MIB
    async with aclosing(store.blobs.stream(key, len(BIG))) as chunks:
        first = await anext(chunks)
        await asyncio.sleep(1.5)
        assert first + b"".join([chunk async for chunk in chunks]) == BIG


def test_upload_is_aborted_when_its_client_leaves(node, prefix):
    with Wire(node, OWNER) as wire:
        begin_upload(wire, 2 * len(BIG))
        wait_until(prefix.unfinished)
    wait_until(lambda: not prefix.unfinished() and not prefix.markers())
    assert prefix.objects() == []


def test_refused_upload_leaves_nothing(node, prefix):
    assert_error(node.api(OWNER).try_create("wrong", BIG, checksum="0" * 32), "InvalidSystemMetadata")
    node.stop()
    assert (prefix.objects(), prefix.markers(), prefix.unfinished()) == ([], [], [])


async def test_upload_of_a_killed_server_is_aborted_by_another(start_node, storage, open_store, prefix):
    node = start_node(**storage, writers=[OWNER], job_lease=LEASE)
    other = await open_store(job_lease=LEASE)
    with Wire(node, OWNER) as wire:
        begin_upload(wire, 2 * len(BIG))
        wait_until(prefix.unfinished)
        assert await sweep_for(other, 8) == 0
        assert prefix.unfinished()
        node.kill()
    await asyncio.sleep(LEASE)
    assert await sweep_for(other, 5) == 1
    assert (prefix.objects(), prefix.markers(), prefix.unfinished()) == ([], [], [])


async def test_upload_that_was_taken_for_dead_cannot_commit(open_store, prefix):
    stalled, other = await open_store(job_lease=3600), await open_store(job_lease=LEASE)
    upload = await uploading(stalled, BIG)
    await upload.read()
    assert await sweep_for(other, 5) == 1
    assert prefix.objects() == []
    with pytest.raises(Unavailable, match="cleared away"):
        await commit(upload, BIG)
    await upload.close()
    assert (await other.catalog.lookup.objects.totals()).objects == 0


def keys_made_at(monkeypatch, seconds):
    monkeypatch.setattr(blob_upload, "new_blob_key", lambda: f"{folder_at(seconds)}/{os.urandom(16).hex()}")


async def swept_rows(store):
    return await store.catalog.lookup.state.names_between(SWEPT_UPLOAD, f"{SWEPT_UPLOAD}~", 100)


async def test_old_records_of_swept_uploads_are_pruned_and_still_bar_them(open_store, prefix, monkeypatch):
    stalled, other = await open_store(job_lease=3600), await open_store(job_lease=LEASE)
    recent = await uploading(stalled, BIG)
    # The second old one sorts before the first, and starts after that has been pruned.
    for days in (31, 32):
        keys_made_at(monkeypatch, time.time() - days * 86400)
        upload = await uploading(stalled, BIG)
        await upload.read()
        await sweep_for(other, 5)
        await other.blobs.sweep()
        assert await swept_rows(other) == [SWEPT_UPLOAD + recent.key]
        with pytest.raises(Unavailable, match="cleared away"):
            await commit(upload, BIG)
        await upload.close()
    await recent.close()

    # A server whose clock is far behind is not barred for that.
    keys_made_at(monkeypatch, time.time() - 400 * 86400)
    upload = await uploading(stalled, CONTENT)
    await commit(upload, CONTENT)
    await upload.close()
    assert prefix.objects() == [upload.key]


async def test_sweeper_spares_committed_objects_and_those_the_catalog_merely_does_not_know(open_store, prefix):
    store = await open_store(job_lease=LEASE)
    upload = await uploading(store, CONTENT)
    await commit(upload, CONTENT)
    await upload.close()
    await store.blobs.close()
    unknown, dead = new_blob_key(), new_blob_key()
    for key in (marker_of(upload.key), unknown, dead, marker_of(dead), "incoming/store-id"):
        prefix.write(key, b"0")
    assert await sweep_for(store, 5) == 2
    assert sorted(prefix.objects()) == sorted([upload.key, unknown])
    assert prefix.markers() == ["incoming/store-id"]


@pytest.mark.parametrize("refusal", [s3_error(503, "SlowDown"), s3_error(429, "TooManyRequests"), b""])
def test_passing_trouble_in_s3_goes_unnoticed(node, s3_relay, refusal):
    owner, refused = node.api(OWNER), set()

    def refuse_each_request_once(data):
        line = data.partition(b"\r\n")[0]
        if line.endswith(b" HTTP/1.1") and line not in refused:
            refused.add(line)
            return refusal
        return None

    s3_relay.answer = refuse_each_request_once
    for content in (CONTENT, BIG):
        assert owner.content(owner.create(content=content)) == content
    assert any(b"partNumber=2" in line for line in refused)


@pytest.mark.parametrize(
    "refusal",
    [s3_error(503, "SlowDown"), s3_error(403, "AccessDenied"), s3_error(404, "NoSuchBucket"), s3_error(404, ""), None],
    ids=["throttled", "denied", "no bucket", "404 for everything", "silent"],
)
def test_lasting_trouble_in_s3_is_retryable_and_damages_nothing(node, s3_relay, refusal):
    owner = node.api(OWNER)
    small, big = owner.create(), owner.create(content=BIG)
    if refusal:
        s3_relay.answer = lambda data: refusal
    else:
        s3_relay.freeze()
    for response in (owner.at("object", small), owner.at("object", big), owner.try_create("meanwhile")):
        assert_retryable(response, "object store")
        assert "127.0.0.1" not in response.text
    assert owner.listed() == [small, big]
    s3_relay.mend()
    assert [owner.content(pid) for pid in (small, big, owner.create("meanwhile"))] == [CONTENT, BIG, CONTENT]


@pytest.mark.parametrize("part", [1, 3])
def test_upload_whose_part_keeps_failing_is_aborted_and_can_be_sent_again(node, s3_relay, prefix, part):
    owner = node.api(OWNER)
    s3_relay.answer = lambda data: s3_error(500, "InternalError") if b"partNumber=%d" % part in data[:500] else None
    assert_retryable(owner.try_create("again", BIG), "object store")
    wait_until(lambda: not prefix.unfinished())
    s3_relay.mend()
    assert owner.content(owner.create("again", BIG)) == BIG
    assert len(prefix.objects()) == 1


@pytest.mark.parametrize(("size", "request_of"), [(len(BIG), b"partNumber=2"), (3 * MIB, b"Content-Length: 3145728")])
@pytest.mark.parametrize("failure", [s3_error(500, "InternalError"), b""], ids=["error", "hang-up"])
def test_long_request_whose_first_try_outlasts_the_timeout_is_retried(node, s3_relay, size, request_of, failure):
    failed = []

    def fail_once_and_late(data):
        if failed or request_of.lower() not in data[:2000].lower():
            return None
        failed.append(True)
        time.sleep(node.settings["object_store_timeout"] + 0.5)
        return failure

    s3_relay.answer = fail_once_and_late
    owner = node.api(OWNER)
    assert owner.content(owner.create(content=BIG[:size])) == BIG[:size]
    assert failed


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        (s3_error(301, "PermanentRedirect"), "set AWS_REGION to its region"),
        (s3_error(400, "AuthorizationHeaderMalformed", "<Region>eu-west-1</Region>"), "set AWS_REGION to eu-west-1"),
    ],
)
def test_wrong_region_is_named(tmp_path, storage, s3_relay, monkeypatch, reply, advice):
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_relay.address)
    s3_relay.answer = lambda data: reply
    assert advice in run_command("serve", port=0, data_dir=tmp_path / "node", check=False, timeout=60, **storage).stderr


def test_full_bucket_is_named(node, s3_relay):
    s3_relay.answer = lambda data: s3_error(403, "QuotaExceeded") if data.startswith(b"PUT") else None
    assert_error(node.api(OWNER).try_create("more"), "InsufficientResources", "QuotaExceeded")


@pytest.mark.parametrize("span", [(0, None), (0, 0), (5, 10), (90, 100)])
async def test_missing_or_short_object_is_damage_before_the_first_byte(open_store, prefix, span):
    store, key = await open_store(), new_blob_key()
    with pytest.raises(BlobDamaged, match="missing"):
        await anext(store.blobs.stream(key, 100, *span))
    prefix.write(key, BIG[:50])
    with pytest.raises(BlobDamaged, match="50 bytes"):
        await anext(store.blobs.stream(key, 100, *span))


@pytest.mark.parametrize("copy_limit", [5 * 2**30, MIB], ids=["copied by S3", "too big for that"])
async def test_damaged_object_is_set_aside(open_store, prefix, monkeypatch, copy_limit):
    monkeypatch.setattr(s3_store, "MAX_PART_SIZE", copy_limit)
    store, key = await open_store(), new_blob_key()
    prefix.write(key, BIG)
    for _ in range(2):
        await store.blobs.set_aside(key)
    assert prefix.objects() == []
    assert [prefix.read(aside) for aside in prefix.keys("damaged/")] == [BIG]


def test_bytes_of_a_deleted_object_leave_the_bucket(node, prefix):
    pid = node.api(OWNER).create()
    assert len(prefix.objects()) == 1
    assert node.admin().at("object", pid, "DELETE").status_code == 200
    wait_until(lambda: not prefix.objects())
