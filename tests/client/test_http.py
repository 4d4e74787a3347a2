"""The client against servers that frame their replies in each legal way, and in some broken ones."""

import asyncio
import socket
import ssl
import struct
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import psutil
import pytest
import uvloop

from d1_mn.client.failures import Unreachable
from d1_mn.client.http import Content, Http, client_tls
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized
from tests.support.records import described

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
HANG_UP = None


@asynccontextmanager
async def serving(*replies, tls=None):
    """Sends `replies` in turn, one for each request head. Yields the address and the connections made."""
    remaining, connections = list(replies), []

    async def answer(reader, writer):
        connections.append(writer)
        while remaining and await reader.readuntil(b"\r\n\r\n"):
            reply = remaining.pop(0)
            writer.write(reply or b"")
            if not reply or b"Content-Length" not in reply or b"cut" in reply:
                return writer.close()
        return None

    async with await asyncio.start_server(answer, "127.0.0.1", 0, ssl=tls) as server:
        yield f"{'https' if tls else 'http'}://127.0.0.1:{server.sockets[0].getsockname()[1]}/", connections
        for writer in connections:
            writer.transport.abort()


@pytest.mark.parametrize(
    "reply",
    [
        b"HTTP/1.1 100 Continue\r\n\r\n" + OK,
        b"HTTP/1.1 200\r\nTransfer-Encoding: chunked\r\n\r\n1\r\no\r\n1\r\nk\r\n0\r\n\r\n",
        b"HTTP/1.0 200 OK\r\n\r\nok",
        pytest.param(OK.replace(b"OK\r\n", b"OK\r\nX-Folded: one\r\n two\r\n"), id="folded header"),
        pytest.param(OK.replace(b"\r\n", b"\n"), id="bare LF"),
        pytest.param(OK.replace(b"OK\r\n", b"OK\r\n" + b"X-Many: 1\r\n" * 150), id="150 headers"),
    ],
)
async def test_every_framing_is_read(reply):
    async with serving(reply) as (url, _), Http() as http:
        assert await http.call("GET", url) == b"ok"


@pytest.mark.parametrize("reply", [HANG_UP, b"not HTTP\r\n\r\n", b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\ncut"])
async def test_broken_reply_is_an_outage(reply):
    async with serving(reply) as (url, _), Http() as http:
        with pytest.raises(Unreachable):
            await http.call("GET", url)


async def test_connection_is_reused():
    async with serving(OK, OK, OK) as (url, connections), Http() as http:
        assert [await http.call("GET", url) for _ in range(3)] == [b"ok"] * 3
        assert len(connections) == 1


async def test_connections_left_by_a_burst_are_closed(node, monkeypatch):
    def connections():
        return sum(bool(found.raddr) and found.raddr.port == node.port for found in psutil.Process().net_connections())

    url, before = f"{node.url}/v2/monitor/ping", connections()
    async with Http() as http:
        await asyncio.gather(*(http.call("GET", url) for _ in range(10)))
        assert connections() == before + 10
        monkeypatch.setattr("d1_mn.client.http._IDLE_SECONDS", 0)
        await http.call("GET", url)
        assert connections() == before + 1


async def test_refusal_ends_an_upload_early(node):
    sent = []

    async def chunks():
        for _ in range(1000):
            sent.append(2**20)
            yield bytes(2**20)

    async with Http() as http:
        with pytest.raises(NotAuthorized):
            await MemberNodeClient(http, node.url).create(
                described("big", None, size=1000 * 2**20), Content(1000 * 2**20, chunks())
            )
    assert len(sent) < 100


async def test_interim_reply_does_not_end_an_upload():
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        await reader.readuntil(b"--\r\n")
        writer.write(OK)
        writer.close()

    async def chunks():
        for _ in range(5):
            await asyncio.sleep(0.01)
            yield b"x"

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server, Http(timeout=2) as http:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
        assert await http.call("POST", url, parts=[("object", Content(5, chunks()))]) == b"ok"


async def test_silent_address_leaves_time_for_the_next(monkeypatch):
    # With its queue full, a listener ignores further callers, as a host without a route does.
    async with serving(OK) as (url, _), Http(timeout=2) as http:
        port = urlsplit(url).port
        with socket.create_server(("127.0.0.2", port), backlog=0) as full, socket.create_connection(full.getsockname()):
            found = [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (host, port)) for host in ("127.0.0.2", "127.0.0.1")]
            monkeypatch.setattr(socket, "getaddrinfo", lambda *_: found)
            assert await http.call("GET", f"http://localhost:{port}/") == b"ok"


@pytest.mark.parametrize("url", ["http://127.0.0.1:99999/", "http://a..invalid/"])
async def test_impossible_address_is_named(url, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: pytest.fail("it was looked up"))
    async with Http() as http:
        with pytest.raises(InvalidRequest, match="not a usable address"):
            await http.call("GET", url)


async def test_server_certificate_must_be_trusted_and_name_the_host(authority):
    def presenting(issued):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(issued.path)
        return context

    async with Http(tls=client_tls(server_ca=authority.path)) as trusting, Http() as wary:
        async with serving(OK, OK, tls=presenting(authority.issue("CN=server"))) as (url, _):
            with pytest.raises(Unreachable, match="certificate verify failed"):
                await wary.call("GET", url)
            assert await trusting.call("GET", url) == b"ok"
        async with serving(OK, tls=presenting(authority.root)) as (url, _):
            with pytest.raises(Unreachable, match="mismatch"):
                await trusting.call("GET", url)


def test_server_that_resets_before_the_handshake_is_an_outage_and_no_crash():
    async def call_repeatedly(listener):
        loop, crashes = asyncio.get_running_loop(), []
        loop.set_exception_handler(lambda _, context: crashes.append(context))

        def close_after(turns, connection):
            loop.call_soon(close_after, turns - 1, connection) if turns else connection.close()

        def reset():
            connection, _ = listener.accept()
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            close_after(next(delays), connection)

        delays = iter(range(10))
        loop.add_reader(listener, reset)
        async with Http(timeout=5) as http:
            for _ in range(10):
                with pytest.raises(Unreachable, match="failed"):
                    await http.call("GET", f"https://127.0.0.1:{listener.getsockname()[1]}/")
        loop.remove_reader(listener)
        return crashes

    with socket.create_server(("127.0.0.1", 0)) as listener:
        assert uvloop.run(call_repeatedly(listener)) == []
