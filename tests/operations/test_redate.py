"""A node that has run under a clock a year ahead, and runs under a right one again."""

import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from email.utils import formatdate
from unittest import mock

import pytest

from d1_mn.operations import redating
from d1_mn.preserve.audit.history import Audit, last_audit, save_audit
from d1_mn.preserve.backup import layout
from d1_mn.protocol.dates import format_date, now, parse_date
from d1_mn.store.catalog import span_counts
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.state import BYTE_HOLDS, KEEP_BYTES_UNTIL, LAST_HARVEST
from tests.support.api import xml
from tests.support.harvester import Harvester
from tests.support.node import NodeProcess
from tests.support.preservation import d1_mn, everything_in, in_store, job_of, record_of, stock, write
from tests.support.records import described, insert
from tests.support.sandbox import Sandbox
from tests.support.solr import create_metadata, found
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until

YEAR = 365 * 86_400_000
# The real server, with Python's clock and the database's both a year ahead.
A_YEAR_AHEAD = f"""
import sys, time
from sqlalchemy.ext.compiler import compiles
from d1_mn.cli.main import main
from d1_mn.store import sql
true_time_ns = time.time_ns
time.time_ns = lambda: true_time_ns() + {YEAR} * 10**6
for dialect, true_now in (("sqlite", sql._sqlite_now), ("postgresql", sql._postgresql_now)):
    compiles(sql.Now, dialect)(lambda *a, true_now=true_now, **k: f"({{true_now(*a, **k)}} + {YEAR})")
sys.argv[1:] = sys.argv[4:]
main()
"""


@contextmanager
def a_year_ahead(node):
    node.stop()
    node.wrapper = [sys.executable, "-c", A_YEAR_AHEAD]
    node.start()
    yield
    node.stop()
    node.wrapper = ()
    node.start()


@pytest.fixture
def idle(tmp_path):
    node = NodeProcess(tmp_path / "node", writers=[OWNER], max_page_size=4)
    yield node
    node.close()
    assert not node.process or "Traceback" not in node.log()


def date_of(api, pid, field="dateUploaded"):
    return parse_date(api.sysmeta(pid).findtext(field))


def is_present(date):
    return abs(date - now()) < 600_000


def leave_in_the_future(node, pids, **fields):
    async def leave(transaction):
        ahead = transaction.clock.last_stamp = transaction.clock.now + YEAR
        for pid in pids:
            await insert(transaction, described(pid, ahead, **fields))
            await transaction.events.add(Event(ahead, "create", pid, OWNER))

    write(node, leave)


def test_redate_mends_a_running_node_so_that_the_next_harvest_finds_every_change(idle):
    stock(idle, {"untouched": b"a", "edited": b"b"}, dateUploaded="2020-01-01T00:00:00Z")
    with a_year_ahead(idle):
        owner, admin = idle.api(OWNER), idle.admin()
        owner.update(owner.create("v1", seriesId="series"), "v2", seriesId="series")
        create_metadata(owner, "Glacier", pid="eml")
        owner.edit("edited", fileName="b.csv")
        xml(admin.at("object", owner.create("gone"), "DELETE"))
        owner.content("v1")
    owner.update("v2", "v3", seriesId="series")
    owner.create("later")
    assert is_present(date_of(owner, "v3")) and is_present(date_of(owner, "later"))
    assert owner.sysmeta("series").findtext("identifier") == "v3"
    harvester = Harvester(admin)
    assert harvester.run() == ["untouched"]
    assert "run d1-mn redate" in d1_mn(idle, "doctor", fails=True)
    assert "seconds ahead of it" in d1_mn(idle, "status")

    before = everything_in(idle)
    assert re.search("Would redate 6 objects, .* log entries, 1 deleted .* counter", d1_mn(idle, "redate", "--dry-run"))
    unchanged = everything_in(idle)
    assert (unchanged.objects, unchanged.log, unchanged.clock) == (before.objects, before.log, before.clock)

    since = format_date(now())
    assert "Redated 6 objects" in d1_mn(idle, "redate")
    owner.create("afterwards")
    assert sorted(harvester.run()) == ["afterwards", "edited", "eml", "later", "v1", "v2", "v3"]
    uploads = [date_of(owner, pid) for pid in ("v1", "v2", "v3")]
    assert uploads == sorted(set(uploads)) and all(map(is_present, uploads))
    assert found(owner, "title:glacier AND dateUploaded:[NOW-1HOUR TO NOW+1HOUR]") == ["eml"]
    after = everything_in(idle)
    assert after.objects["untouched"] == before.objects["untouched"]
    assert after.objects["edited"].uploaded == before.objects["edited"].uploaded
    assert [entry | {"date": 0} for entry in after.log[: len(before.log)]] == [e | {"date": 0} for e in before.log]
    assert int(xml(admin.get("log", params={"fromDate": since})).get("total")) == len(after.log) - 2
    assert all(is_present(row["date"]) for row in after.log + after.retired)
    assert is_present(job_of(idle, "audit", "").created)
    d1_mn(idle, "doctor")
    assert "Nothing needs a new date" in d1_mn(idle, "redate")


@pytest.mark.slow
def test_redate_can_be_interrupted_and_keeps_the_counts_right_while_others_write(idle):
    pids = [f"p{number}" for number in range(120)]
    with mock.patch.object(span_counts, "SPAN_ROWS", 8), mock.patch.object(redating, "_LOG_ENTRIES_AT_ONCE", 7):
        leave_in_the_future(idle, pids)
        real, batches = redating.Redating._mend_objects, iter([True])

        async def fail_after_one(self, rows, transaction):
            if not next(batches, False):
                raise OSError(5, "the power failed")
            return await real(self, rows, transaction)

        with mock.patch.object(redating.Redating, "_mend_objects", fail_after_one):
            d1_mn(idle, "redate", fails=True)
        assert re.search("dated in the future.*\n.*d1-mn redate", d1_mn(idle, "doctor", fails=True))
        admin = idle.start(max_page_size=50).admin()
        harvester = Harvester(admin)
        assert len(harvester.run()) == 50
        with ThreadPoolExecutor() as pool:
            command = pool.submit(idle.command, "redate")
            while not command.done():
                pids.append(admin.create())
                admin.try_edit(pids[len(pids) % 70], fileName="edited")
                harvester.run()
        command.result()
    harvester.run()
    held = everything_in(idle)
    assert harvester.seen == {pid: format_date(held.objects[pid].modified) for pid in pids}
    for resource, total in (("object", len(pids)), ("log", len(held.log))):
        window = {"toDate": format_date(now() + 60_000), "start": total - 1}
        assert [int(xml(admin.get(resource, params=window)).get(name)) for name in ("total", "count")] == [total, 1]


def test_redate_brings_back_jobs_schedules_and_holds_but_no_replica(idle):
    ahead = now() + YEAR

    async def leave(transaction):
        await insert(transaction, described("replica", ahead), is_replica=True)
        await transaction.jobs.enqueue("leased", "a")
        await transaction.jobs.claim("leased", 1, YEAR / 1000)
        await transaction.jobs.enqueue("late", "a", delay=YEAR / 1000)
        await transaction.jobs.enqueue("backing off", "a", delay=3000)
        for name, value in ((LAST_HARVEST, ahead), (KEEP_BYTES_UNTIL, ahead), (BYTE_HOLDS, {"backup": ahead})):
            await transaction.state.set(name, value)
        transaction.clock.now = ahead
        await save_audit(transaction, Audit(started=ahead, finished=ahead, bytes=10**14))

    write(idle, leave)
    backing_off = job_of(idle, "backing off", "a")
    assert "jobs or schedules are dated in the future" in d1_mn(idle, "doctor")
    output = d1_mn(idle, "redate")
    assert "Redated 2 jobs, 4 schedules." in output and "of which 1 are in the future" in output
    assert record_of(idle, "replica").modified == ahead
    assert job_of(idle, "late", "a").run_at <= now()
    assert job_of(idle, "late", "a").run_at + 15_000 == job_of(idle, "leased", "a").run_at
    assert job_of(idle, "backing off", "a") == backing_off
    audit = in_store(idle, lambda store: last_audit(store.catalog.lookup))
    assert is_present(audit.started) and is_present(audit.finished) and audit.bytes == 10**14
    assert is_present(in_store(idle, lambda store: store.catalog.lookup.state.get(KEEP_BYTES_UNTIL)) - 600_000)
    assert "future" not in d1_mn(idle, "doctor")


def test_a_restore_names_the_remedy_and_a_backup_follows_a_redate(idle, tmp_path):
    def restored(name):
        copy = NodeProcess(tmp_path / name)
        return copy, d1_mn(copy, "restore", tmp_path / "backup")

    leave_in_the_future(idle, [])
    stock(idle, dict.fromkeys("abc", b""))
    with mock.patch.object(layout, "ROWS_PER_PART", 2):
        d1_mn(idle, "backup", tmp_path / "backup")
        assert "run d1-mn redate" in restored("faulty")[1]
        d1_mn(idle, "redate")
        d1_mn(idle, "backup", tmp_path / "backup")
    copy, output = restored("sound")
    assert "redate" not in output
    assert everything_in(copy).log == everything_in(idle).log


def test_redate_refuses_a_clock_that_the_cn_does_not_confirm_and_another_nodes_settings(own_fed):
    def a_year_later(call):
        call.handler.date_time_string = lambda: formatdate(time.time() + YEAR / 1000, usegmt=True)
        call.reply()

    node = own_fed.node
    stock(node, {})
    leave_in_the_future(node, ["a"])
    before = record_of(node, "a")
    own_fed.cn.script("monitor", "ping", a_year_later, then=lambda call: call.error("NotFound", 404))
    assert "set it right first" in d1_mn(node, "redate", fails=True)
    assert "add --trust-clock" in d1_mn(node, "redate", fails=True)
    assert "use the server's settings" in d1_mn(node, "redate", fails=True, node_id="urn:node:OTHER")
    assert record_of(node, "a") == before
    assert "Each dateUploaded stays" in d1_mn(node, "redate", "--trust-clock")
    assert record_of(node, "a").uploaded == before.uploaded and is_present(record_of(node, "a").modified)
    assert job_of(node, "synchronize", "a")
    node.log_path.touch()


@pytest.mark.slow
def test_the_cn_still_takes_edits_of_an_object_that_it_learnt_of_under_the_wrong_clock(tmp_path):
    with Sandbox(tmp_path / "federation", 1) as sandbox:
        [node] = sandbox.nodes
        owner = node.api(OWNER)
        leave_in_the_future(node, [])
        own = {"originMemberNode": node.node_id, "authoritativeMemberNode": node.node_id, "submitter": OWNER}
        stock(node, {"early": b"a"}, dateUploaded=format_date(now() + YEAR), **own)
        sandbox.wait_for_copies("early", node)
        assert "Redated 1 object" in d1_mn(node, "redate")
        owner.edit("early", allow=[("CN=reader", "read")])
        wait_until(lambda: b"CN=reader" in sandbox.admin.at("meta", "early").content)
        assert is_present(date_of(sandbox.admin, "early", "dateSysMetadataModified"))
