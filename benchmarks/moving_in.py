"""The objects a second that an import takes over, by link and by download, from GMN and from a d1-mn."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.figures import Table, machine, rounded, seconds
from benchmarks.holdings import content, name
from benchmarks.nodes import filled_node
from tests.support.gmn import Gmn
from tests.support.node import run_command
from tests.support.old_stores import hashstore, new_disk_bytes

LARGEST_NODE = 1_100_000
WAYS = {"`--link --verify later`": ("--verify", "later"), "`--link`": (), "download": None}


def measure(table, source, url, node_id, store, objects):
    for way, options in WAYS.items():
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["import", url, "--no-log", *(() if options is None else ("--link", store, *options))]
            outputs = []

            def run(arguments=arguments, folder=folder, outputs=outputs):
                outputs.append(run_command(*arguments, data_dir=folder, node_id=node_id, timeout=86400).stdout)

            rate, again = objects / seconds(run), objects / seconds(run)
            assert f"Objects: {objects:,} {'copied' if options is None else 'linked'}." in outputs[0], outputs[0]
            assert f"Objects: {objects:,} unchanged." in outputs[1], outputs[1]
            disk = new_disk_bytes(Path(folder), store) / objects
            cells = f"{rounded(rate)}/s", f"{rounded(again)}/s", f"{rounded(disk)} bytes"
            table.row(source, way, *cells, f"{rounded(LARGEST_NODE / rate / 3600)} hours")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=5000)
    objects = parser.parse_args().objects
    print(f"{machine()}\n{objects:,} objects of 1 KiB, without the log")
    table = Table("Source", "Way", "Objects", "A second run", "New disk an object", "Estimate for 1.1 million")
    with Gmn() as gmn:
        gmn.load(objects)
        measure(table, "GMN", gmn.url, gmn.node_id, gmn.folder / "objects", objects)
    with tempfile.TemporaryDirectory() as scratch, filled_node(Path(scratch, "node"), objects) as (node, _):
        hashstore(store := Path(scratch, "hashstore"), {name(number): content(number) for number in range(objects)})
        measure(table, "d1-mn, with a HashStore", node.url, "urn:node:LOCAL", store, objects)


if __name__ == "__main__":
    main()
