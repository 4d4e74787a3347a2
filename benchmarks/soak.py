"""A long run of mixed requests, good and bad, over which memory, threads and file handles must level off."""

import argparse
import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks.figures import Table, machine
from d1_mn.auth.tokens import issue_token, load_signing_key
from tests.support.documents import DUBLIN_CORE, dublin_core
from tests.support.node import NodeProcess
from tests.support.sysmeta import sysmeta_xml
from tests.support.wire import RawClient, creation, multipart, request

CLIENTS = 8
STAGES = 20
MIB = 2**20
# How much each may grow from the middle of the run to its end, over both workers. Caches and pools fill early.
ALLOWED_GROWTH = {"Memory (MiB)": 8, "Threads": 2, "File handles": 4, "Catalog's write-ahead log (MiB)": 64}


class Visitor:
    """Each kind of visit returns the reply's status, if it waits for one."""

    def __init__(self, node, number):
        self._node, self._number = node, number
        self._random = random.Random(number)
        self._token, self._key = node.token(), load_signing_key(node.data_dir)
        self._pids, self._made = [], 0
        # The weight of each kind, and the status that it should get.
        self._mix = {
            self.get: (280, 200),
            self.get_sysmeta: (250, 200),
            self.describe: (100, 200),
            self.ping: (60, 200),
            self.absent: (60, 404),
            self.as_new_subject: (40, 200),
            self.with_bad_token: (20, 401),
            self.reconnect: (40, 200),
            self.list_objects: (30, 200),
            self.read_log: (10, 200),
            self.search: (10, 200),
            self.view: (10, 200),
            self.get_range: (15, 206),
            self.create: (25, 200),
            self.update: (10, 200),
            self.delete: (15, 200),
            self.refused_create: (10, 400),
            self.vanish_sending: (2, None),
            self.vanish_receiving: (2, None),
            self.scrape: (1, 200),
        }

    def visit(self, count):
        """Returns the statuses that should not have been."""
        wrong = Counter()
        self._client = RawClient(self._node, token=self._token)
        for kind in self._random.choices(list(self._mix), [weight for weight, _ in self._mix.values()], k=count):
            kind = kind if len(self._pids) > 5 else self.create
            if (status := kind()) != self._mix[kind][1]:
                wrong[f"{kind.__name__}: {status}"] += 1
        self._client.close()
        return wrong

    def _ask(self, target, method="GET", body=None, **options):
        return self._client.ask(method, target, body, **options).status

    def _any(self):
        return self._random.choice(self._pids)

    def _fresh(self):
        self._made += 1
        return f"soak-{self._number}-{self._made}"

    def get(self):
        return self._ask(f"/mn/v2/object/{self._any()}", token=None)

    def get_sysmeta(self):
        return self._ask(f"/mn/{self._random.choice(['v1', 'v2'])}/meta/{self._any()}")

    def describe(self):
        return self._ask(f"/mn/v2/object/{self._any()}", "HEAD")

    def ping(self):
        return self._ask("/mn/v2/monitor/ping")

    def absent(self):
        return self._ask(f"/mn/v2/meta/{self._fresh()}")

    def as_new_subject(self):
        return self._ask(f"/mn/v2/meta/{self._any()}", token=issue_token(self._key, f"CN={self._fresh()}", 600))

    def with_bad_token(self):
        return self._ask("/mn/v2/object", token=self._fresh())

    def reconnect(self):
        self._client.close()
        self._client = RawClient(self._node, token=self._token)
        return self._ask("/ready")

    def list_objects(self):
        return self._ask(f"/mn/v2/object?start={self._random.randrange(len(self._pids))}&count=50")

    def read_log(self):
        return self._ask(f"/mn/v2/log?start={self._random.randrange(self._made)}&count=50")

    def search(self):
        return self._ask(f"/mn/v2/query/solr/?q=title:site{self._random.randrange(1000)}&wt=json")

    def view(self):
        return self._ask(f"/view/{self._any()}")

    def get_range(self):
        return self._ask("/mn/v2/object/large", headers={"Range": f"bytes={self._random.randrange(100)}-300000"})

    def create(self):
        self._pids.append(pid := self._fresh())
        if self._random.random() < 0.2:
            document = dublin_core(f"Temperature at site{self._random.randrange(1000)}")
            return self._client.exchange(creation(pid, document, self._token, formatId=DUBLIN_CORE)).status
        return self._client.exchange(creation(pid, self._random.randbytes(2000), self._token)).status

    def update(self):
        old = self._pids.pop()
        self._pids.append(pid := self._fresh())
        parts = [("newPid", pid.encode()), ("object", b"a,b\n"), ("sysmeta", sysmeta_xml(pid, b"a,b\n"))]
        return self._ask(f"/mn/v2/object/{old}", "PUT", multipart(parts))

    def delete(self):
        return self._ask(f"/mn/v2/object/{self._pids.pop(0)}", "DELETE")

    def refused_create(self):
        return self._client.exchange(creation(self._fresh(), b"a,b\n", self._token, checksum="0" * 32)).status

    def vanish_sending(self):
        with RawClient(self._node) as client:
            client.send(creation(self._fresh(), bytes(3 * MIB), self._token, checksum="0" * 32)[:-2000])

    def vanish_receiving(self):
        client = RawClient(self._node)
        client.send(request("GET", "/mn/v2/object/large"))
        client.head()
        client.vanish()

    def scrape(self):
        return self._ask("/metrics")


def measure(node):
    """In the order of ALLOWED_GROWTH."""
    workers, log = node.processes()[1:], node.data_dir / "catalog.sqlite3-wal"
    return (
        sum(worker.memory_info().rss for worker in workers) / MIB,
        sum(worker.num_threads() for worker in workers),
        sum(worker.num_fds() for worker in workers),
        log.stat().st_size / MIB if log.exists() else 0,
    )


def soak(node, requests):
    node.admin().create("large", bytes(16 * MIB))
    visitors, samples, wrong = [Visitor(node, number) for number in range(CLIENTS)], [], Counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        for stage in range(1, STAGES + 1):
            wrong += sum(pool.map(lambda visitor: visitor.visit(requests // STAGES // CLIENTS), visitors), Counter())
            # For the last connections to close.
            time.sleep(0.3)
            samples.append(measure(node))
            print(f"{stage * requests // STAGES:>9,} requests:", *map(round, samples[-1]), file=sys.stderr)
    return samples, wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=500_000)
    requests, started = parser.parse_args().requests, time.monotonic()
    with tempfile.TemporaryDirectory() as folder, closing(NodeProcess(Path(folder) / "node", workers=2)) as node:
        samples, wrong = soak(node.start(), requests)
        faults = node.log().count("Traceback") + node.log().count("starting another")
    print(f"{machine()}; {requests:,} requests to 2 workers in {time.monotonic() - started:.0f} s")
    table = Table("Measure", "Early", "Middle", "End", "Target")
    for (name, allowed), series in zip(ALLOWED_GROWTH.items(), zip(*samples, strict=True), strict=True):
        early, middle, end = (statistics.median(series[at : at + 5]) for at in (0, STAGES // 2 - 2, STAGES - 5))
        figures = map(round, (early, middle, end))
        table.row(name, *figures, f"at most {allowed} more than in the middle", met=end - middle <= allowed)
    table.row("Wrong statuses", "", "", dict(wrong) or 0, 0, met=not wrong)
    table.row("Tracebacks and dead workers", "", "", faults, 0, met=not faults)
    sys.exit(bool(table.missed))


if __name__ == "__main__":
    main()
