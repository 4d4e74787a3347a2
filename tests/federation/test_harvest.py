"""A harvester that works as the CN's does, but without its ten seconds of slack."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from tests.support.api import CONTENT, xml
from tests.support.node import CN_SUBJECT
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml

_CAP = 2000


class Harvester:
    def __init__(self, api):
        self.api = api
        self.last_harvested = datetime(1900, 1, 1, tzinfo=UTC)
        self.seen = {}

    def run(self):
        since = self.last_harvested + timedelta(milliseconds=1)
        window = {"fromDate": since.isoformat(), "toDate": datetime.now(UTC).isoformat()}
        total = int(xml(self.api.get("object", params=window | {"start": 0, "count": 0})).get("total"))
        start = 0
        while start < total:
            # A page the size of the probe's total could end inside one date, which the CN's slack rules out.
            page = xml(self.api.get("object", params=window | {"start": start, "count": _CAP}))
            total, start = int(page.get("total")), start + len(page)
            for entry in page:
                self.seen[entry.findtext("identifier")] = date = entry.findtext("dateSysMetadataModified")
                self.last_harvested = max(self.last_harvested, datetime.fromisoformat(date))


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


def test_harvest_misses_nothing_while_two_workers_take_slow_uploads_and_edits(start_node):
    node = start_node(workers=2, writers=[OWNER], cn_subjects=[CN_SUBJECT])
    harvester = Harvester(node.api(CN_SUBJECT))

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
    assert runs > 5
    assert harvester.seen == {pid: harvester.api.sysmeta(pid).findtext("dateSysMetadataModified") for pid in pids}
