"""What a reviewer's link costs on a big dataset, alone and nested in a small one, beside its owner's login."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.holdings import fill, name
from benchmarks.packages import map_of
from tests.support.documents import RESOURCE_MAP
from tests.support.node import NodeProcess
from tests.support.signing_in import Reviewer, make_review_link, signed_in
from tests.support.sysmeta import OWNER

RUNS = 3


def median_ms(session, path):
    times = []
    for _ in range(RUNS):
        started = time.perf_counter()
        session.fetch(path).raise_for_status()
        times.append((time.perf_counter() - started) * 1000)
    return statistics.median(times)


def measure(node, members):
    api, owner = node.api(OWNER), signed_in(node, OWNER)
    api.timeout = 600
    for pid, inside in (("big", list(map(name, range(members)))), ("outer", ["big"])):
        if api.at("meta", pid).status_code == 404:
            api.create(pid, map_of(pid, inside), formatId=RESOURCE_MAP, allow=())
        reviewer = Reviewer(node, make_review_link(owner, pid))
        # That member is private.
        for path in (f"/view/{pid}", f"/view/{name(7)}", f"/mn/v2/object/{name(7)}"):
            by_link, by_login = median_ms(reviewer, reviewer.under + path), median_ms(owner, path)
            print(f"link to {pid:<6} {path:<28}{by_link:>8.0f} ms, and {by_login:.0f} ms for the owner")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=100_000)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the node for the next run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        fill(data_dir := (options.keep or Path(folder)) / "node", options.members, mixed=True)
        node = NodeProcess(data_dir, writers=[OWNER]).start()
        try:
            measure(node, options.members)
        finally:
            node.close()


if __name__ == "__main__":
    main()
