"""The promises that need no failure to show: all or nothing, opaque bytes, dates, jobs as rows, access, text."""

import hashlib
import os
import resource
from concurrent.futures import ThreadPoolExecutor

import pytest

from d1_mn.node.holdings import REMOVE_BYTES_JOB
from d1_mn.protocol.dates import format_date
from tests.support.api import CONTENT, segment, xml
from tests.support.documents import DUBLIN_CORE, dublin_core
from tests.support.node import NodeProcess
from tests.support.stores import file_of, in_transaction, run_clock_ahead
from tests.support.sysmeta import new_id, sysmeta_xml
from tests.support.waiting import wait_until
from tests.support.wire import END, RawClient, multipart, part_head, request


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    node = NodeProcess(tmp_path_factory.mktemp("pair") / "node", workers=2, public_log=True)
    yield node.start()
    node.close()
    assert "Traceback" not in node.log()


def one_client_for_each_worker(node):
    clients = {}

    def connect():
        client = RawClient(node)
        if clients.setdefault(client.ask("GET", "/health").worker, client) is not client:
            client.close()
        return len(clients) == 2

    wait_until(connect)
    return list(clients.values())


def test_an_update_refused_at_its_last_step_leaves_the_old_version_as_it_was(tried):
    admin, taken, pid = tried.admin(), new_id(), new_id()
    admin.create(seriesId=taken)
    old = admin.create()
    before = admin.at("meta", old).content, admin.events(idFilter=old), tried.stored_files()
    # The old version has been marked as obsoleted by the time that the series is found to be another's.
    assert admin.try_update(old, pid, seriesId=taken).status_code in (400, 409)
    assert (admin.at("meta", old).content, admin.events(idFilter=old), tried.stored_files()) == before
    assert admin.update(old, pid) == pid


@pytest.mark.local_store
def test_a_file_holds_the_bytes_alone_under_a_name_that_owes_nothing_to_the_identifier(tried):
    pid = f"../../{new_id()}"
    file = file_of(tried, tried.admin().create(pid, fileName="../escape"))
    assert file.resolve() in tried.stored_files() and pid[6:] not in str(file) and "escape" not in str(file)
    assert file.read_bytes() == CONTENT


@pytest.mark.local_store
def test_an_object_larger_than_the_memory_cap_is_written_once_and_comes_back_exactly(tried, worker_limit):
    pid, block, blocks, worker = new_id(), os.urandom(2**20), 256, tried.processes()[1]
    sent, received = hashlib.sha256(), hashlib.sha256()
    for _ in range(blocks):
        sent.update(block)
    sysmeta = sysmeta_xml(pid, size=blocks * len(block), checksum=sent.hexdigest(), algorithm="SHA-256")
    start = multipart([("pid", pid.encode()), ("sysmeta", sysmeta)]).removesuffix(END) + part_head("object")
    length = {"Content-Length": len(start) + blocks * len(block) + 2 + len(END)}
    written = worker.io_counters().write_chars
    with worker_limit(resource.RLIMIT_DATA, worker.memory_info().data + 160 * 2**20), RawClient(tried) as client:
        client.send(request("POST", "/mn/v2/object", start, token=tried.token(), headers=length))
        for _ in range(blocks):
            client.send(block)
        assert client.exchange(b"\r\n" + END).status == 200
        assert (worker.io_counters().write_chars - written) / (blocks * len(block)) == pytest.approx(1, abs=0.2)
        client.send(request("GET", f"/mn/v2/object/{pid}"))
        assert client.head().status == 200
        for _ in range(blocks):
            received.update(client.file.read(len(block)))
    assert received.digest() == sent.digest()
    assert tried.admin().at("object", pid, "DELETE").status_code == 200


def test_after_the_clock_steps_back_a_harvest_from_its_last_date_still_finds_every_change(pair):
    admin = pair.admin()
    edited, archived, obsoleted = (admin.create() for _ in range(3))
    # What a clock leaves behind when it is set back by an hour: a catalog whose latest date is an hour away.
    position = format_date(run_clock_ahead(pair, 60) + 1)
    with ThreadPoolExecutor(4) as pool:
        created = list(pool.map(lambda _: pair.admin().create(), range(8)))
    admin.edit(edited, allow=())
    admin.at("archive", archived, "PUT")
    successor = admin.update(obsoleted)
    listed = xml(admin.get("object", params={"fromDate": position}))
    pids, dates = ([entry.findtext(name) for entry in listed] for name in ("identifier", "dateSysMetadataModified"))
    assert set(pids[:8]) == set(created) and pids[8:10] == [edited, archived]
    assert set(pids[10:]) == {obsoleted, successor}
    assert dates == sorted(dates) and dates[7] < dates[8] < dates[9] < dates[10]


@pytest.mark.local_store
def test_the_job_of_a_process_that_died_is_taken_over_when_its_lease_ends(tried):
    stray = file_of(tried, tried.admin().create()).with_name("of-a-deleted-object")
    stray.write_bytes(CONTENT)

    async def claim_and_die(transaction):
        await transaction.jobs.enqueue(REMOVE_BYTES_JOB, str(stray.relative_to(tried.data_dir / "objects")))
        assert await transaction.jobs.claim(REMOVE_BYTES_JOB, 100, lease=0.5)

    in_transaction(tried, claim_and_die)
    wait_until(lambda: not stray.exists(), timeout=30)


def test_a_change_of_access_closes_every_way_in_at_once_on_every_worker(pair):
    admin, pid, title = pair.admin(), new_id(), new_id("title").replace("-", "")
    admin.create(pid, dublin_core(title), formatId=DUBLIN_CORE)
    by_status = [f"/mn/{version}/{way}/{pid}" for version in ("v1", "v2") for way in ("object", "meta", "checksum")]
    by_status += [f"/view/{pid}", f"/mn/v2/views/default/{pid}"]
    by_content = ["/mn/v2/object", "/mn/v2/log", f"/mn/v2/query/solr/?q=title:{title}", f"/search?q={title}", "/"]
    clients = one_client_for_each_worker(pair)

    def ways_open():
        found = [(path, client.ask("GET", path).status == 200) for client in clients for path in by_status]
        found += [(path, pid.encode() in client.ask("GET", path).body) for client in clients for path in by_content]
        return [path for path, is_open in found if is_open]

    assert len(ways_open()) == 2 * len(by_status + by_content)
    admin.edit(pid, allow=())
    assert ways_open() == []
    # A page is cut to the number of public objects, which hides the last object whether or not it is filtered out.
    admin.create()
    assert ways_open() == []


def test_text_that_goes_in_comes_out_as_text(tried):
    pid, name = f"<&\"'>]]>%00';--{new_id()}", "a\r\nSet-Cookie: x=1"
    admin = tried.admin()
    admin.create(pid, b"<script>alert(1)</script>", formatId="text/html", fileName=name)
    with RawClient(tried) as client:
        answer = client.ask("GET", f"/mn/v2/object/{segment(pid)}", headers={"User-Agent": "<a>&\xff\xef\xbf\xbf"})
    assert "Set-Cookie" not in answer.headers
    assert answer.headers["Content-Security-Policy"].startswith("sandbox")
    assert answer.headers["Content-Disposition"].startswith("attachment")
    # The client checks each of these replies against the official schemas.
    assert admin.listed(identifier=pid) == [pid]
    assert admin.events(idFilter=pid) == [("create", pid), ("read", pid)]
