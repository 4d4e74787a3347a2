"""A bad upload gets an error that names the cause, and leaves nothing behind."""

import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.sysmeta import OWNER, Raw, digest, new_id, sysmeta_xml
from tests.support.waiting import wait_until
from tests.support.wire import END, FORM_DATA, Wire, create_parts, multipart, part_head

XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'


@pytest.fixture(scope="module")
def writer(tuned):
    return tuned.api(OWNER)


@pytest.fixture
def pid(tuned, writer):
    """An identifier under which nothing may be left, so that a proper upload afterwards works."""
    identifier, before = new_id(), set(tuned.stored_files())
    yield identifier
    wait_until(lambda: set(tuned.stored_files()) <= before, "the refused bytes to go", timeout=20)
    writer.create(identifier)
    assert writer.events(idFilter=identifier) == [("create", identifier)]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"size": 16}, "sysmeta says 16 bytes, 17 were received"),
        ({"size": -1}, "size"),
        ({"size": 2**64 - 1}, "size"),
        ({"size": Raw(f'<size {XSI} xsi:type="unknown">17</size>')}, "size"),
        ({"checksum": "00"}, f"hash to {digest(CONTENT)}"),
        ({"algorithm": "CRC32", "checksum": "00"}, "SHA-512"),
        ({"identifier": "another"}, "another"),
        ({"identifier": "a b"}, "identifier"),
        ({"rightsHolder": None}, "rightsHolder"),
        ({"rightsHolder": "\xa0"}, "rightsHolder"),
        ({"formatId": ""}, "formatId"),
        ({"formatId": "x" * 513}, "formatId"),
        ({"allow": [("public", "own")]}, "changePermission"),
        ({"obsoletes": "older"}, "obsoletes"),
        ({"obsoletedBy": "newer"}, "obsoletedBy"),
        ({"seriesId": "a\u200bb"}, "U+200B"),
        ({"dateUploaded": "01/02/2024"}, "dateUploaded"),
        ({"dateUploaded": "12024-01-01T00:00:00Z"}, "dateUploaded"),
        ({"dateUploaded": "9" * 20 + "-01-01T00:00:00Z"}, "dateUploaded"),
        ({"fileName": Raw("<colour>red</colour>")}, "colour"),
        ({"fileName": Raw("<a>" * 300 + "</a>" * 300)}, "depth"),
    ],
)
def test_wrong_sysmeta(writer, pid, fields, cause):
    assert_error(writer.try_create(pid, **fields), "InvalidSystemMetadata", cause)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda document: b" ", "empty"),
        (lambda document: document[:-30], "not well-formed"),
        (lambda document: b'{"identifier": "x"}', "not well-formed"),
        (lambda document: document.replace(b"v2.0", b"v3"), "namespace"),
        (lambda document: document.replace(b"owner", b"own\xe9r"), "0xE9"),
        (lambda document: document.replace(b"UTF-8", b"klingon"), "unknown encoding"),
        (lambda document: document.replace(b"UTF-8", b"base64"), "unknown encoding"),
        (lambda document: document.replace(b"?>", b'?><!DOCTYPE x [<!ENTITY e "e">]>'), "DOCTYPE"),
    ],
)
def test_unreadable_sysmeta(writer, pid, spoil, cause):
    assert_error(writer.try_create(pid, sysmeta=spoil(sysmeta_xml(pid, CONTENT))), "InvalidSystemMetadata", cause)


def test_an_external_entity_is_not_read(writer, pid, tmp_path):
    (tmp_path / "local.txt").write_text("text-of-a-local-file")
    doctype = f'?><!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "local.txt").as_uri()}">]>'.encode()
    sysmeta = sysmeta_xml(pid, CONTENT, size=Raw("<size>&e;</size>")).replace(b"?>", doctype)
    response = writer.try_create(pid, sysmeta=sysmeta)
    assert_error(response, "InvalidSystemMetadata", "DOCTYPE")
    assert "text-of-a-local-file" not in response.text


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-512"])
def test_a_wrong_checksum_on_an_object_that_has_reached_the_disk(writer, pid, algorithm):
    response = writer.try_create(pid, bytes(3 * 2**20), algorithm=algorithm, checksum="00")
    assert_error(response, "InvalidSystemMetadata", "checksum mismatch")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lambda parts: multipart(parts[1:]), "pid is missing"),
        (lambda parts: multipart(parts[::2]), "object is missing"),
        (lambda parts: multipart(parts[:2]), "sysmeta is missing"),
        (lambda parts: multipart([*parts, parts[1]]), "object is given more than once"),
        (lambda parts: multipart([parts[2], *parts]), "sysmeta is given more than once"),
        (lambda parts: multipart([*parts, ("pid", b"another")]), "pid is given more than once"),
        (lambda parts: multipart([("pid", b"a b"), *parts[1:]]), "U+0020"),
        (lambda parts: multipart([("pid", b"x" * 801), *parts[1:]]), "800"),
        (lambda parts: multipart([("pid", b"caf\xe9"), *parts[1:]]), "UTF-8"),
        (lambda parts: multipart([*parts, *[("extra", b"")] * 62]), "64 parts"),
        (lambda parts: multipart([*parts, ("extra", bytes(2**21))]), "limit"),
        (lambda parts: multipart(parts).removesuffix(END), "cut short"),
        (lambda parts: multipart(parts).replace(b"\r\n", b"\n"), "malformed"),
        (lambda parts: multipart(parts).replace(b"Content-Disposition", b"X-Other"), "missing"),
        (lambda parts: b"", "cut short"),
    ],
)
def test_wrong_parts(writer, pid, body, cause):
    response = writer.post("object", content=body(create_parts(pid)), headers={"Content-Type": FORM_DATA})
    assert_error(response, "InvalidRequest", cause)


@pytest.mark.parametrize("media_type", ["", "application/json", "multipart/form-data", "multipart/mixed; boundary="])
def test_wrong_media_type(writer, pid, media_type):
    response = writer.post("object", content=multipart(create_parts(pid)), headers={"Content-Type": media_type})
    assert_error(response, "InvalidRequest", "multipart/form-data")


def begin_upload(wire, size):
    wire.start("POST", "object", {"Content-Type": FORM_DATA, "Content-Length": 4 * 2**20})
    wire.send(part_head("object") + bytes(size))


@pytest.mark.local_store
def test_a_client_that_goes_away(tuned, pid):
    before = set(tuned.stored_files())
    with Wire(tuned, OWNER) as wire:
        begin_upload(wire, 3 * 2**20)
        assert wait_until(lambda: set(tuned.stored_files()) - before, "the bytes to reach the disk")


def test_a_client_that_stalls(tuned, pid):
    with Wire(tuned, OWNER) as wire, Wire(tuned) as silent:
        silent.send(b"GET /mn/v2/node HT")
        begin_upload(wire, 3 * 2**20)
        reply = wire.reply()
        assert reply.error == "InvalidRequest"
        assert b"idle_timeout" in reply.body
        assert silent.is_closed()
