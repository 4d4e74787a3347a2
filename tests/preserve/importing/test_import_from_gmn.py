import os
import random
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from tests.support.api import xml
from tests.support.file_server import proxy
from tests.support.front import Front
from tests.support.gmn import WRITER, Gmn
from tests.support.node import CN_SUBJECT, COMMAND, environment
from tests.support.old_stores import new_disk_bytes, state_of
from tests.support.preservation import d1_mn, everything_in, in_store
from tests.support.sysmeta import digest
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.interop, pytest.mark.timeout(3600)]

OBJECTS = int(os.environ.get("TEST_IMPORT_OBJECTS", "10000"))


def meaning(element):
    """GMN keeps microseconds, and DataONE only milliseconds."""
    text = (element.text or "").strip()
    if element.tag.startswith("date"):
        text = datetime.fromisoformat(text).isoformat(timespec="milliseconds")
    return element.tag, element.attrib, text, [meaning(child) for child in element]


def log_of(api):
    entries, total = [], 1
    while len(entries) < total:
        page = xml(api.get("log", params={"start": len(entries), "count": 1000}))
        entries += map(meaning, page)
        total = int(page.get("total"))
    return [entry for entry in entries if "d1-mn-import" not in str(entry)]


def held(node):
    return in_store(node, lambda store: store.catalog.lookup.objects.totals()).objects


def interrupt(node, command, condition):
    """Kill an import once `condition` holds, and return how many objects it had taken."""
    assert held(node) == 0
    with subprocess.Popen([*COMMAND, *command], env=environment(**node.settings)) as first:
        try:
            wait_until(lambda: first.poll() is not None or condition(), timeout=1800)
        finally:
            first.kill()
    assert first.returncode == -signal.SIGKILL
    return held(node)


def test_an_interrupted_import_from_gmn_matches_it_object_by_object(new_node, authority):
    with Gmn(workers=4) as gmn, Front(gmn.port, authority) as front:
        gmn.load(OBJECTS)
        writer, theirs = gmn.api(gmn.writer_header), gmn.api(gmn.cn_header)
        own = {"rightsHolder": WRITER, "submitter": WRITER}
        writer.update(writer.create("v1", seriesId="series", **own), "v2", seriesId="series", **own)
        writer.create("private/é", b"secret", allow=(), fileName="secret.csv", algorithm="SHA-1", **own)
        new = new_node(node_id=gmn.node_id, audit_interval_seconds=0)
        command = ["import", front.url, "--cert", authority.issue(CN_SUBJECT).path, "--ca", authority.path]

        before = interrupt(new, command, lambda: len(front.requests) > OBJECTS)
        assert 0 < before < OBJECTS
        assert f"{OBJECTS + 3 - before:,} copied, {before:,} unchanged." in d1_mn(new, *command)

        assert writer.at("archive", "load-0000001", "PUT").status_code == 200
        writer.update("v2", "v3", seriesId="series", **own)
        assert f"1 copied, 2 updated, {OBJECTS + 1:,} unchanged." in d1_mn(new, *command)

        ours = new.start().admin()
        assert log_of(ours) == log_of(theirs)
        pids = [f"load-{number:07}" for number in range(OBJECTS)] + ["v1", "v2", "v3", "private/é"]
        assert set(everything_in(new).objects) == set(pids)

        def compare(pid):
            sysmeta = theirs.sysmeta(pid)
            assert meaning(ours.sysmeta(pid)) == meaning(sysmeta)
            assert digest(ours.content(pid), sysmeta.find("checksum").get("algorithm")) == sysmeta.findtext("checksum")

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(compare, [*pids, "series"]))


def test_gmns_files_and_proxy_objects_are_adopted_in_place(new_node, authority, files):
    with Gmn(workers=4) as gmn, Front(gmn.port, authority) as front:
        gmn.load(500)
        writer, theirs, chance = gmn.api(gmn.writer_header), gmn.api(gmn.cn_header), random.Random(0)
        own = {"rightsHolder": WRITER, "submitter": WRITER}
        pids = [f"load-{number:07}" for number in range(500)]
        pids += [writer.create(f"large/é{number}", chance.randbytes(25_000_000), **own) for number in range(4)]
        pids.append(writer.create("private", b"secret", allow=(), algorithm="SHA-1", **own))
        for pid, path, size in [("near", "/kept/a.csv", 20), ("big", "/kept/b%20c", 5_000_000), ("far", "/other", 30)]:
            pids.append(proxy(writer, files.hold(content := chance.randbytes(size), path), content, pid, **own))
        store = gmn.folder / "objects"
        before = state_of(store)
        new = new_node(node_id=gmn.node_id, proxy_url_prefixes=[f"{files.site}/kept"], audit_interval_seconds=0)
        command = ["import", front.url, "--cert", authority.issue(CN_SUBJECT).path, "--ca", authority.path]
        command += ["--link", store]

        assert "would be: 505 linked, 2 proxied, 1 copied." in d1_mn(new, *command, "--dry-run")
        front.requests.clear()
        taken = interrupt(new, command, lambda: len(front.requests) > 250)
        assert 0 < taken < 500
        output = d1_mn(new, *command, "--verify", "later")
        assert f"{505 - taken} linked, 2 proxied, 1 copied, {taken} unchanged." in output
        assert output.index("are copied here as ordinary objects") < output.index("Objects: ")
        assert f"Unverified: {507 - taken} objects" in output
        assert new_disk_bytes(new.data_dir, store) < 3_000_000

        ours = new.start().admin()
        assert log_of(ours) == log_of(theirs)
        assert set(everything_in(new).objects) == set(pids)
        for pid in pids:
            assert meaning(ours.sysmeta(pid)) == meaning(theirs.sysmeta(pid))
            here, there = ours.at("object", pid), theirs.at("object", pid)
            assert (here.status_code, here.content) == (200, there.content)
            assert here.headers.get("DataONE-Proxy") == (None if pid == "far" else there.headers.get("DataONE-Proxy"))
        assert "no damage found" in d1_mn(new, "audit")
        assert state_of(store) == before
