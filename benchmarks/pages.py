"""How long the pages take on a big node that holds a big package.

The catalog is filled by copying the rows of two real objects, a table and its metadata, so the copies have no bytes.
"""

import argparse
import sqlite3
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from d1_mn.store.data_dir import CATALOG_FILE
from d1_mn.store.search.name_blocks import NameBlocks
from tests.support.documents import EML, eml
from tests.support.node import NodeProcess
from tests.support.pages import Visitor, publish_package
from tests.support.preservation import in_store
from tests.support.waiting import wait_until

RUNS = 5
OBJECTS_PER_DATASET = 10


def copy_rows(catalog, table, original, first, count, **changes):
    """`changes` are SQL expressions by column, in which `n` is the id of the copy."""
    columns = [row[1] for row in catalog.execute(f"PRAGMA table_info({table})")]
    values = ", ".join(({"id": "n"} | changes).get(column, f'"{column}"') for column in columns)
    catalog.execute(
        f"WITH RECURSIVE ids(n) AS (SELECT ? UNION ALL SELECT n + 1 FROM ids WHERE n < ?) "
        f"INSERT INTO {table} SELECT {values} FROM ids CROSS JOIN {table} WHERE id = ?",
        [first, first + count - 1, original],
    )


def fill(node, objects, members):
    """Returns the package's PID and one member's."""
    admin = node.admin()
    admin.create(fileName="table.csv")
    metadata = admin.create(None, eml(), formatId=EML)
    node.stop()
    datasets = objects // OBJECTS_PER_DATASET
    unique = {"pid": "'urn:uuid:' || lower(hex(randomblob(16)))", "blob": "'copy/' || n"}
    with closing(sqlite3.connect(node.data_dir / CATALOG_FILE)) as catalog, catalog:
        catalog.execute("PRAGMA cache_size = -500000")
        copy_rows(catalog, "objects", 2, 3, datasets, **unique)
        for table in ("descriptions", "description_texts", "description_values"):
            copy_rows(catalog, table, 2, 3, datasets)
        binary = {"format_id": "'application/octet-stream'", "file_name": "'scan-' || n || '.bin'"}
        copy_rows(catalog, "objects", 1, 3 + datasets, objects - datasets, **unique, **binary)
        pids = [pid for (pid,) in catalog.execute("SELECT pid FROM objects ORDER BY id DESC LIMIT ?", [members])]
    node.start()
    wait_until(lambda: not in_store(node, lambda store: NameBlocks(store.catalog.lookup.session).unfilled(1)))
    return publish_package(node.admin(), metadata, pids), pids[0]


def median_milliseconds(node, path):
    """On the clock, and of the server's CPU time."""
    visitor, on_clock, on_cpu = Visitor(node), [], []

    def cpu_seconds():
        return sum(sum(process.cpu_times()[:2]) for process in node.processes())

    for _ in range(RUNS):
        cpu, started = cpu_seconds(), time.perf_counter()
        visitor.fetch(path).raise_for_status()
        on_clock.append(time.perf_counter() - started)
        on_cpu.append(cpu_seconds() - cpu)
    return statistics.median(on_clock) * 1000, statistics.median(on_cpu) * 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=1_000_000, help="a tenth of them are in the package")
    objects = parser.parse_args().objects
    members = objects // 10
    with tempfile.TemporaryDirectory() as scratch, closing(NodeProcess(Path(scratch) / "node").start()) as node:
        package, member = fill(node, objects, members)
        targets = [
            ("home", "/", 100),
            ("all datasets, with facets", "/search", 100),
            ("all files", "/search?kind=files", 100),
            ("a file name that is absent", "/search?kind=files&q=absent", 100),
            ("the name of the oldest file", "/search?kind=files&q=table.csv", 100),
            ("a name in two parts", "/search?kind=files&q=scan+499999", 100),
            ("a name with accents", "/search?kind=files&q=%C3%A9t%C3%A9", 100),
            ("the package", f"/view/{package}", 500),
            ("its last page of files", f"/view/{package}?page={max(members // 50, 1)}", 500),
            ("its citation", f"/cite/bibtex/{package}", 500),
            ("its link set", f"/linkset/{package}", 10_000),
            ("one of its members", f"/view/{member}", 100),
            ("sitemap index", "/sitemap.xml", 1000),
            ("one part of the sitemap", "/sitemap-0.xml", 500),
        ]
        print(f"{objects:,} objects, a package of {members:,}; median of {RUNS}")
        missed = False
        for name, path, target in targets:
            on_clock, on_cpu = median_milliseconds(node, path)
            missed |= on_clock > target
            print(f"{name:28} {on_clock:6.0f} ms (CPU {on_cpu:4.0f} ms)   target {target} ms")
    sys.exit(missed)


if __name__ == "__main__":
    main()
