import asyncio
import signal
from contextlib import closing

import pytest
from sqlalchemy import insert, select, text

from d1_mn.protocol.errors import ServiceFailure, Unavailable
from d1_mn.settings import ConfigError
from d1_mn.store.schema import state
from d1_mn.store.sql import Now, Statement, binds
from tests.support.api import CONTENT
from tests.support.backends import postgres
from tests.support.cluster import Writers, assert_retryable, at_once
from tests.support.services import Postgres
from tests.support.waiting import wait_until

pytestmark = pytest.mark.cluster

ADD_STATE = Statement(insert(state).values(binds(state)))


def remember(store, name, value=1):
    return store.catalog.write(lambda transaction: transaction.state.set(name, value))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGQUIT], ids=["restart", "crash"])
def test_node_outlives_its_database_and_loses_nothing(start_node, storage, stop):
    with closing(Postgres()) as database:
        node = start_node(**storage | {"database_url": database.create_database("own")}, database_timeout=1, workers=2)
        admin = node.admin()
        with Writers([node.admin() for _ in range(4)]) as writers:
            writers.wait_for_more(20)
            stored = next(iter(writers.acknowledged))
            database.stop(stop)
            for response in (admin.at("object", stored), admin.get("object"), admin.try_create("meanwhile")):
                assert_retryable(response, "database")
            database.start()
            writers.wait_for_more(20)
        for response in writers.refusals:
            assert_retryable(response)
        writers.assert_nothing_lost(admin)
        admin.create("meanwhile")
        node.stop()


def test_bytes_are_kept_when_the_reply_to_a_commit_is_lost(database_relay, start_node, storage):
    admin = start_node(**storage | {"database_url": database_relay.url}).admin()

    def lose_the_next_commit(data):
        if b"in-doubt" in data and b"rightsHolder" in data:
            database_relay.lose_reply_to = b"COMMIT\0"

    database_relay.answer = lose_the_next_commit
    assert_retryable(admin.try_create("in-doubt"), "may or may not")
    database_relay.mend()
    assert admin.content("in-doubt") == CONTENT


def test_silent_database_gives_retryable_errors_and_is_used_again(database_relay, start_node, storage):
    admin = start_node(**storage | {"database_url": database_relay.url}, database_timeout=1).admin()
    stored = admin.create()
    assert admin.listed() == [stored]
    database_relay.freeze()
    calls = [lambda: admin.at("object", stored), lambda: admin.get("object"), lambda: admin.try_create("meanwhile")]
    for response in at_once(lambda call: call(), calls):
        assert_retryable(response)
    database_relay.mend()
    admin.create("meanwhile")
    assert admin.listed() == [stored, "meanwhile"]


async def test_connections_that_died_unnoticed_cost_no_error(open_store, database_relay):
    store = await open_store(database_url=database_relay.url)

    async def scan():
        async with store.catalog.snapshot() as view:
            return await view.state.get("name")

    for call in (lambda: remember(store, "name"), lambda: store.catalog.lookup.state.get("name"), scan):
        expected = await call()
        database_relay.answer = lambda data, replies=iter([b""]): next(replies, None)  # noqa: B008
        assert await call() == expected


@pytest.mark.parametrize("in_a_batch", [False, True], ids=["between statements", "halfway through a batch"])
async def test_cut_off_server_loses_the_write_lock_and_cannot_commit(open_store, database_relay, in_a_batch):
    cut_off = await open_store(database_url=database_relay.url, database_timeout=600 if in_a_batch else 4)
    other = await open_store(database_timeout=8)
    is_cut_off, may_go_on = asyncio.Event(), asyncio.Event()
    loop = asyncio.get_running_loop()

    def freeze_halfway(data):
        if b"row-5000" in data:
            database_relay.freeze()
            loop.call_soon_threadsafe(is_cut_off.set)

    async def hold_the_lock(transaction):
        await transaction.state.set("row-first", 1)
        if in_a_batch:
            database_relay.answer = freeze_halfway
            await transaction.session.many(ADD_STATE, ({"key": f"row-{n}", "value": "1"} for n in range(20_000)))
        else:
            database_relay.freeze()
            is_cut_off.set()
        await may_go_on.wait()

    holding = asyncio.create_task(cut_off.catalog.write(hold_the_lock))
    await is_cut_off.wait()
    try:
        await remember(other, "other")
    finally:
        database_relay.mend()
        may_go_on.set()
    with pytest.raises(Unavailable):
        await holding
    assert await other.catalog.lookup.state.get("row-first") is None
    await remember(cut_off, "afterwards")


async def test_busy_server_keeps_the_lock_and_the_next_reads_the_clock_after_it(open_store):
    first, second = await open_store(), await open_store(database_timeout=4)
    has_lock = asyncio.Event()

    async def work_slowly(transaction):
        has_lock.set()
        await transaction.session.all(Statement(text("SELECT pg_sleep(3.2)")))
        return (await transaction.session.all(Statement(select(Now()))))[0][0]

    async def read_clock(transaction):
        return transaction.clock.now

    slow = asyncio.create_task(first.catalog.write(work_slowly))
    await has_lock.wait()
    while True:
        try:
            later = await second.catalog.write(read_clock)
            break
        except Unavailable as error:
            assert "write lock" in error.description
    assert later >= await slow


async def test_writes_of_several_servers_never_overlap(open_store):
    async def increment(transaction):
        await transaction.state.set("count", (await transaction.state.get("count") or 0) + 1)

    async def count_to_50(store):
        for _ in range(50):
            await store.catalog.write(increment)

    stores = [await open_store() for _ in range(3)]
    await asyncio.gather(*map(count_to_50, stores))
    assert await stores[0].catalog.lookup.state.get("count") == 150


async def test_failed_statement_undoes_its_own_write_and_no_other_in_the_commit(open_store):
    store = await open_store()

    async def add_twice(transaction):
        await transaction.session.many(ADD_STATE, [{"key": "twice", "value": "1"}] * 2)

    writes = remember(store, "before"), store.catalog.write(add_twice), remember(store, "after")
    outcomes = await asyncio.gather(*writes, return_exceptions=True)
    assert [type(outcome) for outcome in outcomes] == [type(None), ServiceFailure, type(None)]
    assert [await store.catalog.lookup.state.get(name) for name in ("before", "twice", "after")] == [1, None, 1]


@pytest.mark.parametrize("long", [False, True])
async def test_snapshot_sees_no_later_commit(open_store, long):
    store = await open_store()
    await remember(store, "name", "old")
    async with store.catalog.snapshot(long=long) as view:
        await remember(store, "name", "new")
        assert await view.state.get("name") == "old"
        assert await store.catalog.lookup.state.get("name") == "new"


async def test_cancelled_calls_use_up_no_connections(open_store):
    store = await open_store(database_connections=3)
    sleep = Statement(text("SELECT pg_sleep(5)"))

    async def scan():
        async with store.catalog.snapshot() as view:
            await view.session.all(sleep)

    for call in (scan, lambda: store.catalog.lookup.session.all(sleep)) * 2:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(call(), 0.2)
    async with store.catalog.snapshot() as view:
        assert await view.objects.totals() == await store.catalog.lookup.objects.totals()


async def test_commits_are_flushed_even_where_the_database_is_set_not_to(open_store, sql):
    sql(f"ALTER DATABASE {sql('SELECT current_database()')} SET synchronous_commit = off")
    store = await open_store()
    rows = await store.catalog.write(lambda t: t.session.all(Statement(text("SHOW synchronous_commit"))))
    assert rows[0][0] == "on"


async def test_catalog_of_a_newer_release_is_refused(open_store, sql):
    await open_store()
    sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(ConfigError, match="newer than this d1-mn"):
        await open_store()


async def test_database_that_cannot_hold_every_identifier_is_refused(open_store):
    url = postgres().create_database("latin", "ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    with pytest.raises(ConfigError, match="encoding LATIN1"):
        await open_store(database_url=url)


ROWS = 60_000
FILL = f"""
    INSERT INTO objects (pid, sid, format_id, size, checksum_algorithm, checksum, sha256, blob, serial_version,
        uploaded, modified, archived, is_public, is_replica, access_id, rights_holder, xml)
    SELECT 'filler-' || n, 'series-' || n, 'text/plain', 0, 'MD5', '0', '0', n, 1, n, n, false, true, false, 1, 'x', ''
    FROM generate_series(1, {ROWS}) n;
    INSERT INTO events (id, date, event, in_v1, pid, subject, ip_address, user_agent)
    SELECT n + (SELECT max(id) FROM events), n, 'read', true, 'filler-' || n, 'x', '', ''
    FROM generate_series(1, {ROWS}) n;
    INSERT INTO retired (identifier, date) SELECT 'gone-' || n, n FROM generate_series(1, {ROWS}) n;
    INSERT INTO spans SELECT timeline, n, 1000, 1000
    FROM generate_series(1, {ROWS}, 1000) n, unnest(ARRAY['objects', 'events']) timeline;
    INSERT INTO spans SELECT timeline, {ROWS} + 1, total, marked FROM spans WHERE start < 0;
    UPDATE spans SET total = 0, marked = 0 WHERE start < 0
"""
ROWS_READ = """
    SELECT (SELECT sum(seq_tup_read) FROM pg_stat_user_tables) + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes)
"""


@pytest.mark.parametrize("analysed", [False, True], ids=["plans made while it was small", "fresh statistics"])
def test_everyday_calls_read_a_few_rows_of_a_big_catalog(start_node, storage, sql, analysed):
    node = start_node(**storage, writers=["authenticatedUser"], audit_interval_seconds=0)
    admin, public, user = node.admin(), node.api(), node.api("CN=reader")

    def everyday_calls(round_number):
        series = f"series.{round_number}"
        pid = admin.update(admin.create(seriesId=series), seriesId=series)
        admin.edit(pid, fileName="renamed.csv")
        assert public.content(series) == CONTENT
        for client in (admin, public, user):
            assert len(client.listed(identifier=series)) == 2
            # That this format has become rare, only statistics can tell.
            assert not analysed or pid in client.listed(formatId="text/csv")
        for client in (admin, user):
            assert ("create", pid) in client.events(idFilter=pid) or ("update", pid) in client.events(idFilter=pid)
        assert admin.at("object", pid, "DELETE").status_code == 200

    for table in ("objects", "events", "retired"):
        sql(f"ALTER TABLE {table} SET (autovacuum_enabled = false)")
    everyday_calls("first")
    sql("ANALYZE")
    for number in range(6):
        everyday_calls(number)
    sql(FILL)
    if analysed:
        sql("ANALYZE")
    before = int(sql(ROWS_READ))
    everyday_calls("last")
    assert len(public.listed(start=ROWS - 500, count=100)) == len(admin.events(start=ROWS - 500, count=100)) == 100
    node.stop()
    # A connection reports its counts at the latest when it ends.
    others = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND usename = 'node'"
    wait_until(lambda: sql(others) == "0")
    assert 200 < int(sql(ROWS_READ)) - before < ROWS / 3
