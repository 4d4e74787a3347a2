"""From 16 MiB a body bypasses the HTTP parser."""

import random

import pytest

from tests.support.api import segment
from tests.support.wire import RawClient, request

BIG = random.Random(0).randbytes(17 * 2**20) * 4


@pytest.fixture(scope="module")
def pid(owner):
    return owner.create(content=BIG)


@pytest.mark.parametrize(("start", "end"), [(0, len(BIG)), (3, 64 * 2**20 + 4), (len(BIG) - 2**24, len(BIG))])
def test_any_long_range_is_exact(public, pid, start, end):
    response = public.at("object", pid, headers={"Range": f"bytes={start}-{end - 1}"})
    assert response.status_code == 206
    assert response.content == BIG[start:end]


@pytest.mark.parametrize("protocol", [b"HTTP/1.1", b"HTTP/1.0"])
def test_the_connection_ends_with_a_long_body_and_not_with_its_description(node, pid, protocol):
    def ask(method):
        headers = {"Connection": "keep-alive"}
        client.send(request(method, f"/mn/v2/object/{segment(pid)}", headers=headers).replace(b"HTTP/1.1", protocol))
        head = client.head()
        return head, [value for name, value in head.headers.items() if name.lower() == "connection"]

    with RawClient(node) as client:
        assert "close" not in ask("HEAD")[1]
        head, said = ask("GET")
        assert said == ["close"] and client.rest(head).body == BIG
        assert client.wait_for_close() == b""


def test_a_client_may_leave_halfway_and_come_back(node, public, pid):
    with public.stream("GET", f"object/{segment(pid)}") as response:
        assert BIG.startswith(next(response.iter_raw()))
    assert public.content(pid) == BIG
    assert "without completing" not in node.log()
