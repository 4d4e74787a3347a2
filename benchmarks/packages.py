"""The first byte of a package, the ingest of a big resource map, and the validation of a big EML document."""

import argparse
import statistics
import sys
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from d1_mn.datasets.resource_map import MapMember, ResourceMap, write_map
from tests.support.documents import EML, EXAMPLE_DATASET, RESOURCE_MAP
from tests.support.node import NodeProcess
from tests.support.sysmeta import OWNER, new_id

FIRST_BYTE_TARGET_MS = 200
INGEST_TARGET_SECONDS = 10
# Ten times the members may cost this much more for each. Quadratic growth would give 10.
GROWTH_TARGET = 1.5
EML_TARGET_SECONDS = 1.5
RUNS = 3


def map_of(pid, members):
    """As `put` writes it: the first member documents the rest."""
    listed = [MapMember(member, f"site {number // 100}/{number}.csv") for number, member in enumerate(members)]
    return write_map(pid, ResourceMap(listed, [(0, number) for number in range(1, len(listed))]))


def create_seconds(node, content_for, format_id):
    """Medians on the clock, and of the server's CPU time."""
    api, on_clock, on_cpu = node.api(OWNER), [], []
    # A slow create should show as a miss, not as a timeout.
    api.timeout = 600

    def cpu_seconds():
        return sum(sum(process.cpu_times()[:2]) for process in node.processes())

    for _ in range(RUNS):
        content = content_for(pid := new_id())
        started, cpu_before = time.perf_counter(), cpu_seconds()
        api.create(pid, content, formatId=format_id)
        on_clock.append(time.perf_counter() - started)
        on_cpu.append(cpu_seconds() - cpu_before)
    return statistics.median(on_clock), statistics.median(on_cpu)


def package_times(node, members):
    """The slowest first byte in ms, and the median whole bag in seconds. Members are private, the slower case."""
    api, pid, first, whole = node.api(OWNER), new_id(), [], []
    with ThreadPoolExecutor(8) as pool:
        pids = list(pool.map(lambda n: api.create(content=b"%d,1.5\n" % n * 200, allow=()), range(members)))
    api.create(pid, map_of(pid, pids), formatId=RESOURCE_MAP)
    for _ in range(RUNS):
        started = time.perf_counter()
        with api.stream("GET", f"packages/application%2Fbagit-1.0/{pid}") as response:
            chunks = response.raise_for_status().iter_raw()
            bag = next(chunks)
            first.append((time.perf_counter() - started) * 1000)
            bag += b"".join(chunks)
        whole.append(time.perf_counter() - started)
        if bag.count(b"/data/site ") != 2 * members:
            sys.exit("the bag lacks members")
    return max(first), statistics.median(whole)


def big_eml(size):
    """The example's first table over and over, each with an id and a reference."""
    head, opening, rest = (EXAMPLE_DATASET / "metadata.xml").read_text().partition('<dataTable id="sites">')
    table = rest.partition("</dataTable>")[0]
    tables = "".join(
        f'<dataTable id="t{n}">{table}</dataTable><dataTable><references>t{n}</references></dataTable>'
        for n in range(size // len(table))
    )
    return (head + tables + opening + rest).encode()


def report(name, figure, target, unit, remark=""):
    print(f"{name:<44}{figure:>8.2f} {unit:<3} target {target} {unit}{'  MISSED' * (figure > target)}  {remark}")
    return figure <= target


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--package-members", type=int, default=1000)
    parser.add_argument("--map-members", type=int, default=100_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        node = NodeProcess(Path(folder) / "node", writers=[OWNER]).start()
        try:
            met = measure(node, options.package_members, options.map_members)
        finally:
            node.close()
    sys.exit(0 if all(met) else 1)


def measure(node, package_members, map_members):
    def ingest(count):
        return create_seconds(node, lambda pid: map_of(pid, [uuid.uuid4().urn for _ in range(count)]), RESOURCE_MAP)

    first, whole = package_times(node, package_members)
    (tenth, tenth_cpu), (full, full_cpu) = ingest(map_members // 10), ingest(map_members)
    eml, eml_cpu = create_seconds(node, lambda pid: big_eml(5_000_000), EML)
    return [
        report(
            f"first byte, {package_members:,} members", first, FIRST_BYTE_TARGET_MS, "ms", f"whole bag {whole:.2f} s"
        ),
        report(f"create a map of {map_members:,} members", full, INGEST_TARGET_SECONDS, "s", f"CPU {full_cpu:.2f} s"),
        report(
            f"time per member, against {map_members // 10:,}",
            full / tenth / 10,
            GROWTH_TARGET,
            "x",
            f"{tenth:.2f} s, CPU {tenth_cpu:.2f} s",
        ),
        report("create a 5 MB EML document", eml, EML_TARGET_SECONDS, "s", f"CPU {eml_cpu:.2f} s"),
    ]


if __name__ == "__main__":
    main()
