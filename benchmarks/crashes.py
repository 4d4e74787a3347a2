"""SIGKILL at seeded moments under mixed concurrent writes. Ends with an error at the first write that is not whole."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import Table, machine
from tests.support.crash_rounds import CrashRounds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, CrashRounds(Path(folder) / "node", options.seed) as crashes:
        for number in range(1, options.rounds + 1):
            crashes.run_round()
            if number % 50 == 0:
                print(f"round {number} after {time.monotonic() - started:.0f} s", file=sys.stderr)
        crashes.check_everything()
    tally = crashes.tally
    print(f"{machine()}; seed {options.seed}; {time.monotonic() - started:.0f} s")
    table = Table("Measure", "Count", "Target")
    table.row("Kills after which every write was whole or absent", tally["rounds"], options.rounds)
    # Without some of each, the kills fell where they prove nothing.
    for name, label in (
        ("acknowledged", "Acknowledged writes, all found whole"),
        ("kept", "Unacknowledged writes found whole"),
        ("lost", "Unacknowledged writes found absent, and then repeated"),
        ("stray uploads", "Interrupted uploads swept"),
    ):
        table.row(label, f"{tally[name]:,}", "some", met=tally[name] > 0)
    sys.exit(bool(table.missed))


if __name__ == "__main__":
    main()
