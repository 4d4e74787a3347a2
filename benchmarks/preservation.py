"""Backup, audit and restore of a large node, whose memory must not grow with it."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.figures import Table, machine, rounded
from benchmarks.holdings import fill
from tests.support.node import COMMAND, environment

_MOST_MEBIBYTES = 300


def measure(*arguments):
    """Seconds, seconds of CPU, and the most memory seen, in MiB."""
    started, cpu, peak = time.perf_counter(), 0, 0
    with psutil.Popen([*COMMAND, *map(str, arguments)], env=environment(), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                cpu, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.05)
    assert process.returncode == 0, arguments
    return time.perf_counter() - started, cpu, peak / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=100_000)
    parser.add_argument("--events-per-object", type=int, default=70)
    options = parser.parse_args()
    print(f"{machine()}\n{options.objects:,} objects, {options.objects * options.events_per_object:,} log rows")
    table = Table("Work", "Seconds", "Seconds of CPU", "Memory", "Target")
    with tempfile.TemporaryDirectory() as scratch:
        node, backup, copy = (Path(scratch, name) for name in ("node", "backup", "copy"))
        fill(node, options.objects, events_per_object=options.events_per_object, mixed=True)
        for name, arguments in {
            "audit": ("audit", "--data-dir", node),
            "first backup": ("backup", backup, "--data-dir", node),
            "second backup": ("backup", backup, "--data-dir", node),
            "restore": ("restore", backup, "--data-dir", copy),
        }.items():
            seconds, cpu, memory = measure(*arguments)
            cells = rounded(seconds), rounded(cpu), f"{rounded(memory)} MiB", f"under {_MOST_MEBIBYTES} MiB"
            table.row(name, *cells, met=memory < _MOST_MEBIBYTES)
    sys.exit(f"missed: {'; '.join(table.missed)}" if table.missed else 0)


if __name__ == "__main__":
    main()
