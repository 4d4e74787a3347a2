import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from tests.support.api import xml
from tests.support.front import Front
from tests.support.gmn import WRITER, Gmn
from tests.support.node import CN_SUBJECT, COMMAND, environment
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


def test_an_interrupted_import_from_gmn_matches_it_object_by_object(new_node, authority):
    with Gmn(workers=4) as gmn, Front(gmn.port, authority) as front:
        gmn.load(OBJECTS)
        writer, theirs = gmn.api(gmn.writer_header), gmn.api(gmn.cn_header)
        own = {"rightsHolder": WRITER, "submitter": WRITER}
        writer.update(writer.create("v1", seriesId="series", **own), "v2", seriesId="series", **own)
        writer.create("private/é", b"secret", allow=(), fileName="secret.csv", algorithm="SHA-1", **own)
        new = new_node(node_id=gmn.node_id, audit_interval_seconds=0)
        assert held(new) == 0
        command = ["import", front.url, "--cert", authority.issue(CN_SUBJECT).path, "--ca", authority.path]

        with subprocess.Popen([*COMMAND, *command], env=environment(**new.settings)) as first:
            try:
                wait_until(lambda: first.poll() is not None or len(front.requests) > OBJECTS, timeout=1800)
            finally:
                first.kill()
        assert first.returncode == -signal.SIGKILL
        before = held(new)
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
