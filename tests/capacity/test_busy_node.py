"""Callers that leave, and callers that crowd, on a real server whose searches and checksums are made to last."""

import asyncio
import io
import os
import socket
import sqlite3
import threading
import zipfile
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import uvicorn
from sqlalchemy import text

import d1_mn
from d1_mn.auth.tokens import issue_token, load_signing_key
from d1_mn.datasets.bag import Bag
from d1_mn.http.server.connection import connection_factory
from d1_mn.node import reading
from d1_mn.node.packages import bags
from d1_mn.store.catalog.listing import Listing
from d1_mn.store.search import searches
from d1_mn.store.sql import Statement
from tests.support.api import CONTENT, Api
from tests.support.backends import storage_settings
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.node import CN_SUBJECT
from tests.support.records import described, insert
from tests.support.stores import in_transaction
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until
from tests.support.wire import RawClient, creation, request

ENDLESS = Statement(
    text("WITH RECURSIVE endless(n) AS (SELECT 1 UNION ALL SELECT n FROM endless) SELECT count(*) FROM endless")
)
ENDLESS_IN_POSTGRESQL = Statement(text("SELECT pg_sleep(600) AS endless"))
STILL_RUNNING = Statement(
    text("SELECT 1 FROM pg_stat_activity WHERE state = 'active' AND query LIKE 'SELECT pg_sleep(600%'")
)
COSTLY = "/mn/v2/query/solr/?q=*therm*&rows=1"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@contextmanager
def serving(folder, *, stock=False, tls=None, **options):
    """The application in this process, under the node's own protocol or a `stock` uvicorn's."""
    given = {"admins": [OWNER], "cn_subjects": [CN_SUBJECT], "max_requests_in_flight": 64} | options
    settings = d1_mn.Settings(data_dir=folder, **storage_settings(folder), **given)
    app, own = d1_mn.create_app(settings), {} if stock else {"http": connection_factory(settings)}
    config = uvicorn.Config(app, log_config=None, ws="none", date_header=False, timeout_graceful_shutdown=1, **own)
    server, loops = uvicorn.Server(config), []

    async def serve(listener):
        loops.append(asyncio.get_running_loop())
        await server.serve([listener])

    def run(listener):
        with asyncio.Runner(loop_factory=config.get_loop_factory()) as runner:
            runner.run(serve(listener))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, thread = listener.getsockname()[1], threading.Thread(target=run, args=(listener,))
        thread.start()
        try:
            wait_until(lambda: server.started)
            tokens = {who: issue_token(load_signing_key(folder), who, 3600) for who in (OWNER, CN_SUBJECT, "CN=user")}
            with Api(f"http{'s' * bool(tls)}://127.0.0.1:{port}/mn", token=tokens[OWNER], tls=tls) as admin:
                yield SimpleNamespace(
                    port=port,
                    tls=tls,
                    tokens=tokens,
                    admin=admin,
                    large=admin.create(content=bytes(2**20)),
                    requests=server.server_state.tasks,
                    settings=settings,
                    node=app.state.node,
                    ask_catalog=lambda statement: asyncio.run_coroutine_threadsafe(
                        app.state.node.catalog.lookup.session.all(statement), loops[0]
                    ).result(),
                )
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("plain")) as served:
        yield served


@pytest.fixture(scope="module")
def roomy(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("roomy"), max_requests_in_flight=512) as served:
        yield served


@pytest.fixture(scope="module", params=["plain", "tls", "stock uvicorn"])
def served(request, tmp_path_factory, authority, plain):
    if request.param == "plain":
        yield plain
        return
    secure = authority.node_settings("urn:node:LOCAL") | {"tls": authority.client_context(None)}
    with serving(tmp_path_factory.mktemp("other"), **secure if request.param == "tls" else {"stock": True}) as other:
        yield other


@pytest.fixture
def endless(monkeypatch):
    """Makes the listings and costly searches of all but admins, and all hashing by SHA-512, go on for ever.

    Returns a list that gains an entry as each begins.
    """
    began, page, details, digest = [], Listing.page, searches._details, reading.digest_of_blob

    async def for_ever(session):
        began.append(True)
        await session.all(ENDLESS if session.dialect.name == "sqlite" else ENDLESS_IN_POSTGRESQL)

    async def endless_page(self, reader, *rest):
        return await (page(self, reader, *rest) if reader is None else for_ever(self.session))

    async def endless_details(session, scored, wanted, reader, *rest, **options):
        return await (
            details(session, scored, wanted, reader, *rest, **options) if reader is None else for_ever(session)
        )

    async def endless_digest(blobs, key, size, algorithm, *rest):
        if algorithm == "SHA-512":
            began.append(True)
            await asyncio.Event().wait()
        return await digest(blobs, key, size, algorithm, *rest)

    monkeypatch.setattr(Listing, "page", endless_page)
    monkeypatch.setattr(searches, "_details", endless_details)
    monkeypatch.setattr(reading, "digest_of_blob", endless_digest)
    return began


@contextmanager
def calling(served, data, count, *, address="127.0.0.1"):
    """Sends `data` on each of `count` connections, and leaves at the end."""
    with ExitStack() as stack:
        connections = []
        for _ in range(count):
            connection = socket.create_connection(("127.0.0.1", served.port), 30, (address, 0))
            if served.tls:
                connection = served.tls.wrap_socket(connection, server_hostname="127.0.0.1")
            stack.enter_context(connection).sendall(data)
            connections.append(connection)
        yield connections


def come_to_rest(served):
    wait_until(lambda: not served.requests, "the abandoned requests to end", timeout=20)
    if served.settings.database_url:
        wait_until(lambda: not served.ask_catalog(STILL_RUNNING), "PostgreSQL to stop the statement", timeout=20)


def checksum(served, algorithm):
    return f"/mn/v2/checksum/{served.large}?checksumAlgorithm={algorithm}"


@pytest.mark.parametrize("kind", ["checksum", "listing", "search", "posted search", "search page"])
def test_a_read_stops_when_its_caller_leaves_whether_it_runs_or_waits(served, endless, kind, caplog):
    data = {
        "checksum": request("GET", checksum(served, "SHA-512")),
        "listing": request("GET", "/mn/v2/object"),
        "search": request("GET", COSTLY),
        "posted search": request("POST", "/mn/v2/query/solr", b"q=*therm*", headers=FORM),
        "search page": request("GET", "/search?q=kelp"),
    }[kind]
    with calling(served, data, 6):
        wait_until(lambda: endless and len(served.requests) == 6)
    come_to_rest(served)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@pytest.mark.local_store
def test_a_write_that_has_been_received_outlasts_its_caller(plain):
    pid = new_id()
    with closing(sqlite3.connect(plain.settings.data_dir / "catalog.sqlite3", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with RawClient(plain) as client:
            client.send(creation(pid, CONTENT, plain.tokens[OWNER]))
            wait_until(lambda: plain.requests)
            (write,) = plain.requests
        # A read would be stopped well within this time.
        with pytest.raises(AssertionError):
            wait_until(write.done, timeout=0.4)
    come_to_rest(plain)
    assert plain.admin.content(pid) == CONTENT


@pytest.mark.parametrize("kind", ["checksum", "listing", "search"])
def test_the_cn_and_an_admin_are_served_while_the_public_holds_every_slot(plain, endless, kind):
    blocking = {"checksum": checksum(plain, "SHA-512"), "listing": "/mn/v2/object", "search": COSTLY}[kind]
    slots = {"checksum": 2, "listing": 3 if plain.settings.database_url else 4, "search": 1}[kind]
    with ExitStack() as stack:
        for address in ("127.0.0.1", "127.0.0.2"):
            stack.enter_context(calling(plain, request("GET", blocking), 5, address=address))
        wait_until(lambda: len(endless) == slots and len(plain.requests) == 10)
        for subject in (CN_SUBJECT, OWNER):
            with RawClient(plain, token=plain.tokens[subject]) as client:
                assert client.ask("GET", blocking.replace("SHA-512", "MD5")).status == 200
        assert len(endless) == slots
    come_to_rest(plain)


def test_one_caller_cannot_take_every_slot_and_hears_at_once_when_its_queue_is_full(roomy, endless):
    with calling(roomy, request("GET", checksum(roomy, "SHA-512")), 65):
        # A request that has arrived may still be at its look-up, and be overtaken.
        wait_until(lambda: sum(map(len, roomy.node.reading._rehashing._waiting.copy().values())) == 64 and endless)
        with RawClient(roomy) as client:
            refusal = client.ask("GET", checksum(roomy, "MD5"))
            assert client.ask("GET", checksum(roomy, "MD5"), token=roomy.tokens["CN=user"]).status == 200
    assert (refusal.status, refusal.headers["Retry-After"]) == (503, "2")
    assert "too many checksums are waiting" in refusal.reason
    come_to_rest(roomy)


@pytest.mark.parametrize(
    ("path", "count"),
    [("/mn/v2/object", 300), ("/mn/v2/query/solr/?q=kelp", 300), (COSTLY, 64), ("/mn/v2/checksum/{large}", 64)],
)
def test_a_burst_of_quick_calls_from_one_client_is_served_whole(roomy, path, count):
    with calling(roomy, request("GET", path.format(large=roomy.large)), count) as connections:
        assert {connection.recv(12)[9:] for connection in connections} == {b"200"}
    come_to_rest(roomy)


def test_bags_that_hold_all_their_threads_hold_up_no_write_and_no_search(plain, monkeypatch):
    began, release, closing_files = [], threading.Event(), Bag.closing

    def held(bag, date):
        began.append(True)
        release.wait()
        return closing_files(bag, date)

    monkeypatch.setattr(Bag, "closing", held)
    plain.admin.create(pid := new_id(), resource_map(pid, data=[plain.admin.create()]), formatId=RESOURCE_MAP)
    with calling(plain, request("GET", f"/mn/v2/packages/{pid}"), 32), RawClient(plain) as client:
        try:
            wait_until(lambda: len(began) == min(32, os.cpu_count() + 4))
            client.socket.settimeout(10)
            for content in (CONTENT, bytes(3 * 2**20)):
                assert client.exchange(creation(new_id(), content, plain.tokens[OWNER])).status == 200
            assert client.ask("GET", "/mn/v2/query/solr/?q=kelp").status == 200
        finally:
            release.set()
    come_to_rest(plain)


def test_one_address_cannot_fill_a_worker_and_a_full_worker_serves_the_cn_and_admins(plain):
    def status(subject=None, address="127.0.0.1"):
        data = request("GET", "/mn/v2/node", token=plain.tokens.get(subject, subject))
        with calling(plain, data, 1, address=address) as (connection,):
            return int(connection.recv(12)[9:])

    unfinished = request("POST", "/mn/v2/query/solr", b"q=kelp", headers=FORM)[:-1]
    with calling(plain, unfinished, 48):
        wait_until(lambda: len(plain.requests) == 48)
        assert (status(), status(address="127.0.0.2")) == (503, 200)
        with calling(plain, unfinished, 16, address="127.0.0.2"):
            wait_until(lambda: len(plain.requests) == 64)
            assert [status(who, "127.0.0.3") for who in (None, "CN=user", "a bad token")] == [503] * 3
            assert [status(who) for who in (CN_SUBJECT, OWNER)] == [200] * 2
    come_to_rest(plain)


def three_unread_replies_hold_up_only_their_own_caller(served, path):
    """Returns the reply that another caller gets meanwhile."""
    with ExitStack() as stack:
        *unread, fourth = (stack.enter_context(RawClient(served, window=4096)) for _ in range(4))
        for client in unread:
            client.send(request("GET", f"/mn/v2/{path}"))
            assert client.head().status == 200
        fourth.send(request("GET", f"/mn/v2/{path}"))
        with RawClient(served, token=served.tokens["CN=user"]) as other:
            answer = other.ask("GET", f"/mn/v2/{path}")
        fourth.socket.settimeout(0.2)
        with pytest.raises(TimeoutError):
            fourth.socket.recv(1)
    come_to_rest(served)
    return answer.body


def test_large_replies_take_turns_and_arrive_whole(plain):
    pids, format_id = [f"{number:04}".ljust(800, "&") for number in range(2000)], "f" * 512

    async def add(transaction):
        for pid in pids:
            await insert(transaction, described(pid, transaction.clock.stamp(), format_id=format_id))

    in_transaction(SimpleNamespace(settings=plain.settings.model_dump()), add)
    body = three_unread_replies_hold_up_only_their_own_caller(plain, f"object?count=2000&formatId={format_id}")
    assert [entry.findtext("identifier") for entry in ElementTree.fromstring(body)] == pids


def test_large_bags_take_turns_and_hold_their_whole_map(plain, monkeypatch):
    monkeypatch.setattr(bags, "_MANY_MEMBERS", 0)
    content = resource_map(pid := new_id(), data=[plain.admin.create(content=bytes(16 * 2**20))]) + b" " * 2**21
    plain.admin.create(pid, content, formatId=RESOURCE_MAP)
    with zipfile.ZipFile(
        io.BytesIO(three_unread_replies_hold_up_only_their_own_caller(plain, f"packages/{pid}"))
    ) as bag:
        assert [bag.read(name) for name in bag.namelist() if name.endswith("/oai-ore.txt")] == [content]
