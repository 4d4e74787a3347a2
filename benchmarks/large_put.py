"""Times `put` of one large file, with this version's client and node and with an earlier release's, in turns."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.figures import seconds
from tests.support.node import COMMAND, NodeProcess, environment

THIS, RELEASE = "this version", "the release"


def put_once(folder, file, client, server):
    """`client` and `server` are the prefixes of their commands."""
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        closing(NodeProcess(Path(scratch) / "node", wrapper=server, warm=False).start()) as node,
    ):
        command = [*client, *COMMAND, "put", file, "--node", node.url, "--token", node.token()]
        os.sync()
        return seconds(lambda: subprocess.run(command, env=environment(), check=True, stdout=subprocess.DEVNULL))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--size", type=int, default=1024, metavar="MIB", help="size of the file (default: 1024)")
    parser.add_argument("--runs", type=int, default=5, help="runs of each pair (default: 5)")
    parser.add_argument("--folder", help="where the file and the nodes are kept (default: the temporary folder)")
    options = parser.parse_args()
    if not (source := options.release.resolve() / "src").is_dir():
        sys.exit(f"{options.release} has no src folder")
    prefixes = {THIS: (), RELEASE: ("env", f"PYTHONPATH={source}")}
    times = {(client, server): [] for client in prefixes for server in prefixes}
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        with (file := Path(folder) / "large.bin").open("wb") as content:
            content.writelines([os.urandom(2**20)] * options.size)
        for _ in range(options.runs):
            for (client, server), taken in times.items():
                taken.append(put_once(folder, file, prefixes[client], prefixes[server]))
    medians = {pair: statistics.median(taken) for pair, taken in times.items()}
    for (client, server), taken in times.items():
        spread = f"{min(taken):.2f} to {max(taken):.2f}"
        print(f"client of {client}, node of {server}: {medians[client, server]:.2f} s ({spread})")
    sys.exit(0 if medians[THIS, THIS] <= medians[RELEASE, RELEASE] else "put is slower than in the release")


if __name__ == "__main__":
    main()
