"""This node and GMN in turn on the same work, beside what the machine can do at best. Needs wrk and curl."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import psutil

from benchmarks import floor, work
from benchmarks.figures import Figure, Table, machine, rounded, seconds
from benchmarks.nodes import WORKERS, filled_node, mebibytes_in_use
from tests.support.gmn import Gmn
from tests.support.waiting import wait_until

# Work: the least ratio to GMN that counts as met.
TARGETS = {
    "getSystemMetadata": 50,
    "get, 1 KiB, logged": 20,
    "create, 1 KiB": 15,
    "listObjects page, as CN": 100,
    "listObjects page, as the public": 100,
    "listObjects pages, 16 clients": 100,
    "getLogRecords page": 100,
    "upload, MD5": 3,
    "download": 10,
    "download, GMN_CHUNK=1048576": 0.7,
    "memory at rest": 1 / 1.5,
    "restart to first answer": 1,
}
_SHA_256_SHARE = 0.7
_LEAVE_OUT_THE_DATABASE = ("memory at rest", "restart to first answer")


def measure(server, big, options, *, stop, start, processes, slow):
    """Returns the figures, and the PID of a big object. A `slow` server gets fewer pages and longer rounds."""
    # A round leaves its last requests uncounted, which would tell against a slow server in a short one.
    duration = options.seconds * (3 if slow else 1)
    timing = {"rounds": min(options.rounds, 3) if slow else options.rounds, "duration": duration}
    restarts, memory = [], []
    for _ in range(timing["rounds"]):
        stop()
        restarts.append(seconds(start))
        work.check_reads(server)
        time.sleep(1)
        memory.append(mebibytes_in_use(processes()))
    pages = 5 if slow else 51
    figures = {
        "memory at rest": Figure(memory, "MiB"),
        "restart to first answer": Figure(restarts, "s"),
        "listObjects page, as CN": work.page_times(server, "object", server.cn, pages=pages),
        "listObjects page, as the public": work.page_times(server, "object", {}, pages=pages),
        "listObjects pages, 16 clients": work.page_rate(server, "object", server.cn, pages_each=1 if slow else 100),
        "getLogRecords page": work.page_times(server, "log", server.cn, pages=pages),
        "getSystemMetadata": work.request_rate(server, "meta", "meta", **timing),
    }
    logged = server.total("log", server.cn)
    figures["get, 1 KiB, logged"] = gets = work.request_rate(server, "get", "object", **timing)
    time.sleep(1)
    assert server.total("log", server.cn) - logged >= sum(gets.samples) * duration, "reads went unlogged"
    figures["create, 1 KiB"] = work.create_rate(server, **timing)
    uploads = [work.upload(server, big, "MD5") for _ in range(timing["rounds"])]
    figures["upload, MD5"] = Figure([rate for _, rate in uploads], "MB/s")
    figures["download"] = work.download_rate(server, big, uploads[-1][0], rounds=timing["rounds"])
    return figures, uploads[-1][0]


def measure_ours(folder, big, options, *, postgres=False):
    with filled_node(folder, options.objects, postgres=postgres) as (node, server):
        hooks = {"stop": node.stop, "start": node.start, "processes": node.processes}
        figures, _ = measure(server, big, options, slow=False, **hooks)
        figures["download, GMN_CHUNK=1048576"] = figures["download"]
        if not postgres:
            # In turns, because a disk's speed drifts.
            pairs = [(work.upload(server, big, "SHA-256")[1], floor.disk_rate(big)) for _ in range(options.rounds)]
            figures["upload, SHA-256"], figures["write and fsync"] = (
                Figure(r, "MB/s") for r in zip(*pairs, strict=True)
            )
        return figures


def restart_gunicorn(master, server):
    """Without the launcher's preparations or the start of PostgreSQL."""
    command = master.cmdline()
    master.terminate()
    wait_until(lambda: not master.is_running() or master.status() == psutil.STATUS_ZOMBIE)

    def start():
        subprocess.run(command, check=True)
        while True:
            with suppress(ConnectionError), server.connect() as connection:
                return server.get(connection, "monitor/ping")
            time.sleep(0.01)

    return seconds(start)


def measure_gmn(big, options):
    with Gmn(workers=WORKERS) as gmn:

        def processes():
            files = (gmn.folder / "web.pid", gmn.folder / "pg" / "postmaster.pid")
            parents = [psutil.Process(int(path.read_text().split()[0])) for path in files]
            return [process for parent in parents for process in (parent, *parent.children(recursive=True))]

        gmn.load(options.objects)
        server = work.Server(f"{gmn.url}/v2", options.objects, gmn.writer_header, gmn.cn_header)
        figures, pid = measure(server, big, options, stop=gmn.stop, start=gmn.start, processes=processes, slow=True)
        web_restarts = [restart_gunicorn(processes()[0], server) for _ in range(3)]
        figures["restart, GMN's web server alone"] = Figure(web_restarts, "s")
        gmn.stop()
        with mock.patch.dict(os.environ, GMN_CHUNK="1048576"):
            gmn.start()
        return figures | {"download, GMN_CHUNK=1048576": work.download_rate(server, big, pid, rounds=options.rounds)}


def compare_downloads(folder, big, rounds):
    """The row of tuned GMN alone. The servers take turns, as the machine's speed drifts."""
    name = "download, GMN_CHUNK=1048576"
    with (
        mock.patch.dict(os.environ, GMN_CHUNK="1048576"),
        Gmn(workers=WORKERS) as gmn,
        filled_node(folder, 1) as (_, server),
    ):
        servers = (server, work.Server(f"{gmn.url}/v2", 0, gmn.writer_header, gmn.cn_header))
        downloads = [work.downloader(each, big, work.upload(each, big, "MD5")[0]) for each in servers]
        turns = [[big.rate(download) for download in downloads] for _ in range(rounds)]
    ours, theirs = (Figure(rates, "MB/s") for rates in zip(*turns, strict=True))
    ratio, table = ours.times_better_than(theirs), Table("Work", "d1-mn", "GMN", "Times better", "Target")
    table.row(name, ours, theirs, rounded(ratio), TARGETS[name], met=ratio >= TARGETS[name])
    return f"missed: {name}" if table.missed else 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=100_000)
    parser.add_argument("--mebibytes", type=int, default=1024, help="size of the big object")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=4, help="length of a round of requests")
    parser.add_argument("--postgres", action="store_true", help="also measure this node on PostgreSQL")
    parser.add_argument("--download", action="store_true", help="measure only the download against tuned GMN")
    options = parser.parse_args()
    held = "" if options.download else f"{options.objects:,} objects, "
    print(f"{machine()}; {held}{WORKERS} workers, {options.mebibytes} MiB big object")
    with tempfile.TemporaryDirectory() as folder:
        big = work.BigFile(Path(folder, "big"), options.mebibytes)
        if options.download:
            sys.exit(compare_downloads(Path(folder, "sqlite"), big, options.rounds))
        best = {
            "empty FastAPI route": floor.empty_route_rate(WORKERS, rounds=options.rounds, duration=options.seconds),
            "MD5": floor.hash_rate(big, "md5", options.rounds),
            "SHA-256": floor.hash_rate(big, "sha256", options.rounds),
        }
        ours = measure_ours(Path(folder, "sqlite"), big, options)
        best["write and fsync"] = ours["write and fsync"]
        theirs = measure_gmn(big, options)
        on_postgres = measure_ours(Path(folder, "postgres"), big, options, postgres=True) if options.postgres else None
    sys.exit(report(ours, theirs, best, on_postgres))


def report(ours, theirs, best, on_postgres):
    table = Table("Work", "d1-mn", "GMN", "Times better", "Target")
    for name, target in TARGETS.items():
        ratio = ours[name].times_better_than(theirs[name])
        table.row(name, ours[name], theirs[name], rounded(ratio), rounded(target), met=ratio >= target)
    name, restart = "restart, GMN's web server alone", ours["restart to first answer"]
    table.row(name, restart, theirs[name], rounded(restart.times_better_than(theirs[name])), "none")
    share = ours["upload, SHA-256"].median / min(best["SHA-256"].median, best["write and fsync"].median)
    cells = (ours["upload, SHA-256"], "not supported", f"{share:.0%} of the floor", f"{_SHA_256_SHARE:.0%}")
    table.row("upload, SHA-256", *cells, met=share >= _SHA_256_SHARE)
    floors = Table("Floor", "Rate")
    for name, figure in best.items():
        floors.row(name, figure)
    if on_postgres:
        others = Table("Work", "d1-mn on PostgreSQL", "Times better than GMN")
        for name in [name for name in TARGETS if name not in _LEAVE_OUT_THE_DATABASE]:
            others.row(name, on_postgres[name], rounded(on_postgres[name].times_better_than(theirs[name])))
    return f"missed: {'; '.join(table.missed)}" if table.missed else 0


if __name__ == "__main__":
    main()
