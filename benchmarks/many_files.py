"""`put`, `get` and `share` of many small files and of one large one, beside the first release.

Each side runs its own commands against its own node. Every file that comes back is compared with the one that went.
"""

import argparse
import filecmp
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.bystander import BYSTANDER, watching
from benchmarks.figures import Table, machine
from benchmarks.nodes import WORKERS
from tests.support.documents import eml
from tests.support.node import COMMAND, NodeProcess, environment
from tests.support.sysmeta import OWNER

RELEASE = "c5015d7"
ROOT = Path(__file__).parents[1]
TIMES_AS_FAST = {"put": 4, "get": 4, "share": 5}
# Ten times the files may cost this much more for each. Quadratic growth would give 10.
GROWTH_TARGET = 1.5
MEMORY_TARGET_MB = 500
WAIT_TARGET_SECONDS = 1


class Run(NamedTuple):
    seconds: float
    client_cpu: float
    node_cpu: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s (CPU: client {self.client_cpu:.1f}, node {self.node_cpu:.1f})"


class Side:
    def __init__(self, node, source, scratch):
        self.node, self._scratch = node, scratch
        self._env = environment(node=node.url, token=node.token(OWNER)) | {"PYTHONPATH": str(source)}

    def _node_cpu(self):
        return sum(sum(process.cpu_times()[:4]) for process in self.node.processes())

    def run(self, *arguments):
        """Returns the cost, and the first line printed."""
        os.sync()
        before, started = self._node_cpu(), time.perf_counter()
        with subprocess.Popen(
            [*COMMAND, *map(str, arguments)], env=self._env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as process:
            printed = process.stdout.read().decode()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        assert status == 0, printed
        cpu = usage.ru_utime + usage.ru_stime
        return Run(seconds, cpu, self._node_cpu() - before, usage.ru_maxrss * 1024 / 1e6), printed.partition("\n")[0]

    def round_trip(self, path):
        put, pid = self.run("put", path)
        get, _ = self.run("get", pid, copy := self._scratch / f"copy of {path.name}")
        share, _ = self.run("share", pid, "--public")
        files = [file.relative_to(path) for file in path.rglob("*") if file.is_file()] if path.is_dir() else [""]
        assert all(filecmp.cmp(path / name, copy / name, shallow=False) for name in files)
        listed = self.node.api().get("query/solr/", params={"q": f'resourceMap:"{pid}"', "rows": 0, "wt": "json"})
        assert listed.json()["response"]["numFound"] == (len(files) if path.is_dir() else 0)
        return {"put": put, "get": get, "share": share}


@contextmanager
def side(source):
    with tempfile.TemporaryDirectory() as scratch:
        options = {"workers": WORKERS, "writers": [OWNER, BYSTANDER], "wrapper": ["env", f"PYTHONPATH={source}"]}
        with closing(NodeProcess(Path(scratch, "node"), **options)) as node:
            yield Side(node.start(), source, Path(scratch))


def released_source(into):
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(into, filter="data")
    return into


def small_files(folder, count):
    for number in range(count - 1):
        (site := folder / f"site {number // 1000}").mkdir(parents=True, exist_ok=True)
        (site / f"{number}.dat").write_bytes(os.urandom(1000))
    (folder / "metadata.xml").write_bytes(eml())
    return folder


def large_file(path, mebibytes):
    with path.open("wb") as file:
        for _ in range(mebibytes):
            file.write(os.urandom(2**20))
    return path


def compare(table, what, path, release, targets):
    with side(release / "src") as released:
        theirs = released.round_trip(path)
    with side(ROOT / "src") as current:
        ours = current.round_trip(path)
    for command, target in targets.items():
        ratio = theirs[command].seconds / ours[command].seconds
        table.row(f"`{command}`, {what}", theirs[command], ours[command], f"{ratio:.2f}", met=ratio >= target)


def beside_another_caller(folder):
    with side(ROOT / "src") as current, watching(current.node) as worst:
        return current.round_trip(folder), worst


def grow(folder, count, smaller_folder, smaller_count):
    """The other caller takes a share of the cores, so both sizes run beside it."""
    smaller, _ = beside_another_caller(smaller_folder)
    runs, worst = beside_another_caller(small_files(folder, count))
    table = Table(f"{count:,} files", "Time", f"For each file, against {smaller_count:,}", "Client's memory")
    for command, run in runs.items():
        growth = run.seconds / count / (smaller[command].seconds / smaller_count)
        met = growth <= GROWTH_TARGET and run.megabytes < MEMORY_TARGET_MB
        table.row(f"`{command}`", run, f"{growth:.2f}", f"{run.megabytes:.0f} MB", met=met)
    table.row("Another caller's longest write", f"{worst.write:.2f} s", "", "", met=worst.write < WAIT_TARGET_SECONDS)
    print(f"\nThe node's processes held up to {worst.memory:,.0f} MiB.")
    return table.missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help=f"a checkout of the release; by default {RELEASE} from git")
    parser.add_argument("--files", type=int, default=10_000)
    parser.add_argument("--many", type=int, default=100_000, help="files for this version alone; 0 skips")
    parser.add_argument("--mebibytes", type=int, default=1024, help="of the large file; 0 skips")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = options.release or released_source(scratch / "release")
        table = Table("", RELEASE, "This version", "Times as fast")
        folder = small_files(scratch / "files", options.files)
        compare(table, f"{options.files:,} files of 1 KB", folder, release, TIMES_AS_FAST)
        if options.mebibytes:
            file = large_file(scratch / "large.bin", options.mebibytes)
            compare(table, f"{options.mebibytes:,} MiB", file, release, dict.fromkeys(("put", "get"), 1))
        missed = table.missed + (grow(scratch / "many", options.many, folder, options.files) if options.many else [])
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
