"""Uploads and downloads one big object in each part order, watching the worker's memory and its answers to ping."""

import argparse
import hashlib
import os
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from tests.support.api import xml
from tests.support.node import NodeProcess
from tests.support.sysmeta import new_id, sysmeta_xml
from tests.support.wire import END, FORM_DATA, part_head

MEMORY_TARGET_MB = 50
PING_TARGET_MS = 100
BLOCK = os.urandom(2**20)


def upload(api, pid, mebibytes, checksum, order):
    sysmeta = sysmeta_xml(pid, size=mebibytes * len(BLOCK), checksum=checksum)
    contents = {"pid": [pid.encode()], "sysmeta": [sysmeta], "object": [BLOCK] * mebibytes}
    pieces = [*(piece for name in order for piece in (part_head(name), *contents[name], b"\r\n")), END]
    headers = {"Content-Type": FORM_DATA, "Content-Length": str(sum(map(len, pieces)))}
    xml(api.post("object", content=iter(pieces), headers=headers, timeout=600))


def download(api, pid, checksum):
    hasher = hashlib.md5()
    with api.stream("GET", f"object/{pid}") as response:
        for chunk in response.iter_raw():
            hasher.update(chunk)
    if hasher.hexdigest() != checksum:
        sys.exit("the downloaded bytes differ from the uploaded ones")


@contextmanager
def watching(node):
    """Yields lists that fill with the worker's growth in MB, and with ping times in ms."""
    worker, api, done = node.processes()[1], node.api(), threading.Event()
    baseline, growth, pings = worker.memory_info().rss, [], []

    def watch():
        while True:
            started = time.perf_counter()
            api.get("monitor/ping").raise_for_status()
            pings.append((time.perf_counter() - started) * 1000)
            growth.append((worker.memory_info().rss - baseline) / 1e6)
            if done.wait(0.01):
                return

    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watch)
        try:
            yield growth, pings
        finally:
            done.set()
        watcher.result()


def measure(data_dir, mebibytes, checksum, order):
    """Whether the targets are met, on a worker of its own so that no earlier run has grown it."""
    node = NodeProcess(data_dir).start()
    try:
        api, pid = node.admin(), new_id()
        api.content(api.create())
        with watching(node) as (growth, pings):
            started = time.perf_counter()
            upload(api, pid, mebibytes, checksum, order)
            uploaded = time.perf_counter()
            download(api, pid, checksum)
            downloaded = time.perf_counter()
    finally:
        node.close()
    slow_ping = sorted(pings)[len(pings) * 99 // 100]
    print(f"{mebibytes} MiB, parts in the order {', '.join(order)}")
    print(f"  upload {mebibytes / (uploaded - started):.0f} MiB/s")
    print(f"  download {mebibytes / (downloaded - uploaded):.0f} MiB/s")
    print(f"  worker memory grew by {max(growth):.1f} MB (target: under {MEMORY_TARGET_MB})")
    print(f"  ping, 99th percentile: {slow_ping:.1f} ms (target: under {PING_TARGET_MS}); slowest {max(pings):.1f} ms")
    return max(growth) < MEMORY_TARGET_MB and slow_ping < PING_TARGET_MS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2048, metavar="MIB", help="size of the object (default: 2048)")
    parser.add_argument("--folder", help="where the node keeps its data (default: the temporary folder)")
    options = parser.parse_args()
    hasher = hashlib.md5()
    for _ in range(options.size):
        hasher.update(BLOCK)
    met = []
    for order in (("pid", "object", "sysmeta"), ("pid", "sysmeta", "object")):
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            met.append(measure(Path(folder) / "node", options.size, hasher.hexdigest(), order))
    sys.exit(0 if all(met) else "a target was missed")


if __name__ == "__main__":
    main()
