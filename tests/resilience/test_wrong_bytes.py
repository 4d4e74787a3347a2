"""A flipped bit is never served as a success, by any route, to any client."""

import io
import random
import socket
import zipfile
from contextlib import closing, contextmanager

import httpx
import pytest
from sqlalchemy import update

from d1_mn.store.blobs.checked_reading import HASHED_FIRST
from d1_mn.store.schema import block_checksums
from d1_mn.store.sql import Statement
from tests.support.api import assert_error, segment
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.node import CN_SUBJECT, NodeProcess
from tests.support.preservation import (
    block_checksums_of,
    checksums_by_definition,
    d1_mn,
    flipped,
    forget_block_checksums,
    job_of,
    put_bytes,
    record_of,
    write,
)
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until
from tests.support.wire import request

MIB = 2**20
LARGE = random.Random(0).randbytes(HASHED_FIRST + 1000)
MEDIUM = LARGE[: 3 * MIB + 1000]


@contextmanager
def _running(folder, **settings):
    with closing(NodeProcess(folder / "node", cn_subjects=[CN_SUBJECT], **settings)) as node:
        yield node.start()
    assert "Traceback" not in node.log(), node.log()[-5000:]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with _running(tmp_path_factory.mktemp("plain")) as node:
        yield node


@pytest.fixture(scope="module")
def secure(tmp_path_factory, authority):
    with _running(tmp_path_factory.mktemp("secure"), **authority.node_settings("urn:node:SECURE")) as node:
        yield node


def spoiled(node, content, at, *, older=False):
    pid = node.admin().create(content=content)
    if older:
        forget_block_checksums(node, pid)
    put_bytes(node, pid, flipped(content, at))
    return pid


def bag_with(node, member):
    pid = new_id()
    node.admin().create(pid, resource_map(pid, data=[member]), formatId=RESOURCE_MAP)
    return f"packages/{segment(pid)}"


def until_cut(api, path, **headers):
    """What arrives of a reply that begins as a success, and must not end as one."""
    pieces = []
    with api.stream("GET", path, headers=headers) as response, pytest.raises(httpx.TransportError):
        assert response.is_success
        for piece in response.iter_raw():
            pieces.append(piece)
    return b"".join(pieces)


def assert_marked(node, pid):
    assert_error(node.admin().at("object", pid), "ServiceFailure", "is damaged")
    assert job_of(node, "repair", pid)


@pytest.mark.parametrize(
    ("server", "resource", "headers", "content"),
    [
        ("plain", "object", {}, MEDIUM),
        ("plain", "object", {}, LARGE),
        ("plain", "object", {"Range": "bytes=0-"}, MEDIUM),
        ("plain", "replica", {}, MEDIUM),
        ("secure", "object", {}, LARGE),
    ],
    ids=["get", "long get", "open range", "getReplica", "TLS"],
)
def test_a_download_stops_before_the_wrong_block(request, server, resource, headers, content):
    node = request.getfixturevalue(server)
    pid = spoiled(node, content, 2 * MIB + 5)
    assert until_cut(node.api(CN_SUBJECT), f"{resource}/{pid}", **headers) == content[: 2 * MIB]
    assert_marked(node, pid)


@pytest.mark.parametrize("size", [256 * 1024, 256 * 1024 + 1, MIB, MIB + 1])
def test_the_last_byte_is_checked_at_every_size(plain, size):
    pid = spoiled(plain, LARGE[:size], size - 1)
    assert_error(plain.api().at("object", pid, headers={"Range": "bytes=-1"}), "ServiceFailure", "no longer match")


@pytest.mark.parametrize("size", [100, MIB + 1])
def test_a_checksum_that_was_never_recorded_is_not_taken_of_wrong_bytes(plain, size):
    pid = spoiled(plain, LARGE[:size], 5)
    refused = plain.api().at("checksum", pid, params={"checksumAlgorithm": "SHA-512"})
    assert_error(refused, "ServiceFailure", "is damaged")
    assert_marked(plain, pid)


def test_a_range_is_refused_only_if_it_touches_the_wrong_block(plain):
    pid, public = spoiled(plain, MEDIUM, MIB + 5), plain.api()
    for start, end in [(0, MIB), (2 * MIB, len(MEDIUM)), (3 * MIB - 1, 3 * MIB + 1)]:
        assert public.at("object", pid, headers={"Range": f"bytes={start}-{end - 1}"}).content == MEDIUM[start:end]
    refused = public.at("object", pid, headers={"Range": f"bytes={2 * MIB - 1}-"})
    assert_error(refused, "ServiceFailure", f"bytes {MIB} to {2 * MIB - 1} no longer match")
    assert_marked(plain, pid)


def test_a_download_that_is_resumed_after_the_repair_is_right(plain):
    pid, public = spoiled(plain, MEDIUM, 2 * MIB), plain.api()
    first = until_cut(public, f"object/{pid}")
    put_bytes(plain, pid, MEDIUM)
    d1_mn(plain, "audit", pid)
    assert first + public.at("object", pid, headers={"Range": f"bytes={len(first)}-"}).content == MEDIUM


@pytest.mark.parametrize("older", [False, True])
def test_a_table_with_a_wrong_byte_has_no_preview(plain, older):
    table = b"site,depth\n" + b"Quarry,1.5\n" * 40_000
    pid = plain.admin().create(content=table)
    page = f"{plain.site}/view/{segment(pid)}"
    assert "Quarry" in plain.api().get(page).text
    if older:
        forget_block_checksums(plain, pid)
    put_bytes(plain, pid, flipped(table, 11))
    assert "uarry" not in plain.api().get(page).text
    assert_marked(plain, pid)


@pytest.mark.parametrize("headers", [{}, {"Range": "bytes=0-"}])
def test_a_big_object_without_block_checksums_has_its_end_held_back(plain, headers):
    pid = spoiled(plain, LARGE, 5, older=True)
    assert len(until_cut(plain.api(), f"object/{pid}", **headers)) < len(LARGE)
    assert_marked(plain, pid)
    assert block_checksums_of(plain, pid) is None


@pytest.mark.parametrize(
    ("content", "start"), [(LARGE, 0), (MEDIUM, 2 * MIB + 3)], ids=["big, read whole", "a range of a smaller one"]
)
def test_reading_an_object_gives_it_the_block_checksums_that_it_lacks(plain, content, start):
    pid = plain.admin().create(content=content)
    forget_block_checksums(plain, pid)
    assert plain.api().at("object", pid, headers={"Range": f"bytes={start}-"}).content == content[start:]
    assert wait_until(lambda: block_checksums_of(plain, pid)) == checksums_by_definition(content)


@pytest.mark.parametrize(("content", "older"), [(MEDIUM, False), (LARGE, True)], ids=["by block", "by SHA-256"])
def test_a_bag_is_cut_at_a_wrong_member_and_the_next_leaves_it_out(plain, content, older):
    pid = spoiled(plain, content, 2 * MIB, older=older)
    path = bag_with(plain, pid)
    assert not zipfile.is_zipfile(io.BytesIO(until_cut(plain.api(), path)))
    assert_marked(plain, pid)
    with zipfile.ZipFile(io.BytesIO(plain.api().get(path).content)) as bag:
        assert any(pid.encode() in text and b"damaged" in text for text in map(bag.read, bag.namelist()))


def test_a_bag_of_a_big_wrong_map_is_refused(plain):
    pid = new_id()
    content = resource_map(pid, data=[plain.admin().create()]) + b" " * 300_000
    plain.admin().create(pid, content, formatId=RESOURCE_MAP)
    put_bytes(plain, pid, flipped(content))
    assert_error(plain.api().at("packages", pid), "ServiceFailure", "is damaged")


def test_a_document_with_a_wrong_byte_is_not_indexed(tuned):
    admin, pid = tuned.admin(), new_id()
    content = resource_map(pid, data=["member"])
    admin.create(pid, content, formatId="text/xml")
    put_bytes(tuned, pid, content.replace(b"member", b"memfer"))
    assert_error(admin.try_edit(pid, formatId=RESOURCE_MAP), "ServiceFailure", "is damaged")
    admin.at("object", pid, "DELETE")


@contextmanager
def asked_in_http_10(node, path):
    connection = socket.create_connection(("127.0.0.1", node.port), timeout=60)
    if node.tls:
        connection = node.tls.wrap_socket(connection, server_hostname="127.0.0.1", suppress_ragged_eofs=False)
    with connection, connection.makefile("rb") as reply:
        connection.sendall(request("GET", f"/mn/v2/{path}").replace(b"HTTP/1.1", b"HTTP/1.0"))
        yield reply


@pytest.mark.parametrize("server", ["plain", "secure"])
def test_an_http_10_client_sees_that_its_reply_was_cut(request, server):
    node = request.getfixturevalue(server)
    with asked_in_http_10(node, f"object/{spoiled(node, MEDIUM, 3 * MIB)}") as reply:
        head, _, body = reply.read().partition(b"\r\n\r\n")
    assert b"Content-Length: %d" % len(MEDIUM) in head and body == MEDIUM[: 3 * MIB]
    with asked_in_http_10(node, bag_with(node, spoiled(node, MEDIUM, 3 * MIB))) as reply, pytest.raises(OSError):
        reply.read()


def test_damaged_block_checksums_are_passed_over_and_written_again(plain):
    pid = plain.admin().create(content=MEDIUM)
    spoil = update(block_checksums).where(block_checksums.c.blob == record_of(plain, pid).blob)
    write(plain, lambda t: t.session.all(Statement(spoil.values(checksums=flipped(checksums_by_definition(MEDIUM))))))
    assert plain.api().content(pid) == MEDIUM
    assert wait_until(lambda: block_checksums_of(plain, pid)) == checksums_by_definition(MEDIUM)
    assert ("damaged", pid) not in plain.admin().events(idFilter=pid)


def test_block_checksums_that_were_wrong_from_the_start_are_overruled_by_the_sha_256(plain):
    pid = plain.admin().create(content=MEDIUM)
    forget_block_checksums(plain, pid)
    blob = record_of(plain, pid).blob
    write(plain, lambda t: t.block_checksums.add(blob, checksums_by_definition(flipped(MEDIUM, 0))))
    assert_error(plain.api().at("object", pid), "ServiceFailure", "is damaged")
    wait_until(lambda: not record_of(plain, pid).damage)
    assert plain.api().content(pid) == MEDIUM
