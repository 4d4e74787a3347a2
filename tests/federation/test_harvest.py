"""Harvests by the CN's own rules, while objects change."""

import random
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.harvester import Harvester
from tests.support.node import CN_SUBJECT, NodeProcess
from tests.support.records import described, insert
from tests.support.stores import in_transaction
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml

_PAGE = 3


@pytest.fixture(scope="module")
def paged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paged") / "node"
    node = NodeProcess(folder, workers=2, writers=[OWNER], cn_subjects=[CN_SUBJECT], max_page_size=_PAGE)
    yield node.start()
    node.close()
    assert "Traceback" not in node.log()


def harvester_of(node):
    """One that starts from the present, and whose calls each go to either worker."""
    time.sleep(0.01)
    return Harvester(node.api(CN_SUBJECT, headers={"Connection": "close"}), since=datetime.now(UTC))


def dates_of(node, pids):
    admin = node.admin()
    return {pid: admin.sysmeta(pid).findtext("dateSysMetadataModified") for pid in pids}


def slow_create(api, chance):
    pid = new_id()
    sysmeta = sysmeta_xml(pid, CONTENT, allow=chance.choice([[], [("public", "read")]]))
    request = api.build_request("POST", "object", files={"pid": (None, pid), "sysmeta": sysmeta, "object": CONTENT})
    body, pause = request.read(), chance.uniform(0, 0.15)

    def pieces():
        yield body[:-60]
        time.sleep(pause)
        yield body[-60:]

    return xml(api.post("object", content=pieces(), headers={"Content-Type": request.headers["Content-Type"]})).text


def test_harvest_misses_nothing_while_two_workers_take_slow_uploads_and_edits(paged):
    node, harvester = paged, harvester_of(paged)

    def write(seed):
        api, chance, pids = node.api(OWNER), random.Random(seed), []
        for _ in range(15):
            pids.append(slow_create(api, chance))
            if chance.random() < 0.3:
                pids.append(api.update(pids[-1]))
            if chance.random() < 0.4:
                api.edit(chance.choice(pids), fileName=new_id())
        return pids

    with ThreadPoolExecutor(8) as pool:
        writers = [pool.submit(write, seed) for seed in range(8)]
        runs = 0
        while not all(writer.done() for writer in writers):
            harvester.run()
            runs += 1
    time.sleep(0.05)
    harvester.run()
    pids = [pid for writer in writers for pid in writer.result()]
    assert runs > 5 and harvester.later_pages
    assert harvester.seen == dates_of(node, pids)


CHANGES = {
    "edit": lambda admin, pid: admin.edit(pid, fileName=new_id()),
    "access": lambda admin, pid: admin.edit(pid, allow=[(new_id(), "read")]),
    "delete": lambda admin, pid: xml(admin.at("object", pid, "DELETE")),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("chosen", [slice(-3, -2), slice(-1, None), slice(-3, None)], ids=["first", "last", "all"])
def test_harvest_misses_nothing_when_each_page_changes_before_the_next_is_asked_for(paged, change, chosen):
    harvester, admin, changed = harvester_of(paged), paged.admin(), set()
    pids = [admin.create() for _ in range(3 * _PAGE + 1)]

    def disturb(listed):
        for pid in listed[chosen]:
            CHANGES[change](admin, pid)
            changed.add(pid)

    assert harvester.run(between_pages=disturb) == pids
    assert changed
    harvester.run()
    kept = [pid for pid in pids if change != "delete" or pid not in changed]
    assert {pid: harvester.seen[pid] for pid in kept} == dates_of(paged, kept)


def test_pages_join_up_inside_one_date_and_a_new_listing_counts_afresh(paged):
    pids, admin, cn = [new_id() for _ in range(8)], paged.admin(), paged.api(CN_SUBJECT)

    async def add(transaction):
        for pid in pids:
            await insert(transaction, described(pid, 1000))

    def page(start, api=cn):
        found = xml(api.get("object", params={"toDate": "1971-01-01", "start": start}))
        assert (int(found.get("start")), int(found.get("count"))) == (start, len(found))
        return int(found.get("total")), [entry.findtext("identifier") for entry in found]

    in_transaction(paged, add)
    assert page(0) == (8, pids[:3])
    for gone in (pids[2], pids[4]):
        xml(admin.at("object", gone, "DELETE"))
    assert page(3) == page(3) == (7, [pids[3], *pids[5:7]])
    assert page(3, admin) == page(3, paged.api()) == (6, pids[5:])
    assert page(6) == (7, pids[7:])
    assert [page(0), page(3), page(6)] == [(6, [*pids[:2], pids[3]]), (6, pids[5:]), (6, [])]


@pytest.mark.local_store
def test_a_cn_gets_no_page_that_the_next_might_not_join(start_node):
    node = start_node(cn_subjects=[CN_SUBJECT], database_timeout=0.3)
    admin, cn, window = node.admin(), node.api(CN_SUBJECT), {"toDate": "2999-01-01"}
    pids = [admin.create(), admin.create()]
    with closing(sqlite3.connect(node.data_dir / "catalog.sqlite3")) as other_program:
        other_program.execute("BEGIN IMMEDIATE")
        assert_error(cn.get("object", params=window | {"count": 1}), "ServiceFailure", "where this page ends")
        assert cn.listed(**window) == pids
        assert admin.listed(**window, count=1) == pids[:1]
