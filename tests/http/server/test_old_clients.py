"""HTTP/1.0, and targets that are whole URLs."""

import io
import os
import socket
import zipfile

import pytest

from tests.support.api import CONTENT, segment
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.sysmeta import OWNER, new_id
from tests.support.wire import RawClient, create_parts, multipart, request

KEEP_ALIVE = {"Connection": "keep-alive"}


def old(*arguments, **options):
    return request(*arguments, **options).replace(b"HTTP/1.1", b"HTTP/1.0", 1)


def bag_of(owner, content):
    pid = new_id()
    owner.create(pid, resource_map(pid, data=[owner.create(content=content)]), formatId=RESOURCE_MAP)
    return f"/mn/v2/packages/application%2Fbagit-1.0/{segment(pid)}"


@pytest.mark.parametrize("headers", [{}, KEEP_ALIVE])
def test_a_body_of_unknown_length_comes_whole_and_without_chunks(node, owner, headers):
    content = os.urandom(3 * 2**20)
    with RawClient(node, window=4096) as client:
        client.send(old("GET", bag_of(owner, content), headers=headers))
        head = {name.lower(): value for name, value in client.head().headers.items()}
        body = client.file.read()
    assert head["connection"] == "close" and not head.keys() & {"transfer-encoding", "content-length"}
    assert body.startswith(b"PK") and body[-22:-18] == b"PK\x05\x06"
    with zipfile.ZipFile(io.BytesIO(body)) as bag:
        assert content in map(bag.read, bag.namelist())


@pytest.mark.local_store
def test_such_a_body_that_is_cut_short_ends_in_a_reset(start_node):
    node = start_node(writers=[OWNER])
    target = bag_of(node.api(OWNER), os.urandom(20 * 2**20))
    with RawClient(node, window=4096) as client:
        client.send(old("GET", target))
        assert client.head().status == 200 and client.file.read(2**20)
        os.truncate(max(node.stored_files(), key=os.path.getsize), 19 * 2**20)
        with pytest.raises(ConnectionResetError):
            client.file.read()


def test_the_connection_stays_open_only_if_asked_and_the_reply_says_which(node, owner):
    target = f"/mn/v2/object/{segment(owner.create())}"
    with RawClient(node) as client:
        for headers, said in [(KEEP_ALIVE, "keep-alive"), (KEEP_ALIVE, "keep-alive"), ({}, "close")]:
            answer = client.exchange(old("GET", target, headers=headers))
            assert [value for name, value in answer.headers.items() if name.lower() == "connection"] == [said]
            assert answer.body == CONTENT
        assert client.wait_for_close() == b""


def test_no_100_continue_is_sent(node):
    body = multipart(create_parts(new_id()))
    with RawClient(node) as client:
        upload = old("POST", "/mn/v2/object", body, token=node.token(OWNER), headers={"Expect": "100-continue"})
        assert client.exchange(upload).status == 200


@pytest.mark.parametrize("origin", ["http://127.0.0.1:8000", "HTTPS://data.example.org", "http://[::1]"])
def test_a_whole_url_is_served_as_its_path(node, owner, origin):
    pid = owner.create(new_id("http://example.org/a%2F?b"))
    with RawClient(node) as client:
        assert client.ask("GET", f"{origin}/mn/v2/object/{segment(pid)}").body == CONTENT
        assert b'total="1"' in client.ask("GET", f"{origin}/mn/v2/object?identifier={segment(pid)}").body
        assert client.ask("GET", origin).status == client.ask("GET", "/").status == 200


@pytest.mark.parametrize("form", [old, request], ids=["1.0", "1.1"])
def test_a_client_that_closes_only_its_sending_side_gets_its_reply(node, owner, form):
    def exchange(data):
        with RawClient(node) as client:
            client.send(data)
            client.socket.shutdown(socket.SHUT_WR)
            reply = client.file.read()
        assert reply.startswith(b"HTTP/1.1 200 "), reply[:200]
        return reply

    pid, content = new_id(), os.urandom(17 * 2**20)
    exchange(form("POST", "/mn/v2/object", multipart(create_parts(pid, content)), token=node.token(OWNER)))
    assert exchange(form("GET", f"/mn/v2/object/{segment(pid)}")).endswith(content)
    assert b"</d1:checksum>" in exchange(form("GET", f"/mn/v2/checksum/{segment(pid)}"))
    assert b"PK\x05\x06" in exchange(form("GET", bag_of(owner, CONTENT)))
    assert exchange(request("GET", "/mn/v2/object") + form("GET", "/mn/v2/object")).count(b"</d1:objectList>") == 2


def test_a_client_that_leaves_before_its_reply_is_no_error(start_node):
    node = start_node()
    for _ in range(10):
        with RawClient(node) as client:
            client.send(old("GET", "/mn/v2/object"))
    assert node.api().get("object").status_code == 200
    node.stop()
    assert "ERROR" not in node.log()
