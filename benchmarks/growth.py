"""A node of a million objects with mixed access rules and ten million log rows, against one a tenth of that."""

import argparse
import re
import sys
import tempfile
from pathlib import Path

from benchmarks import work
from benchmarks.figures import Figure, Table, machine, rounded, seconds
from benchmarks.holdings import FIRST_DATE, OBJECT_INTERVAL, user
from benchmarks.nodes import bearer, filled_node, mebibytes_in_use
from d1_mn.protocol.dates import format_date, now, parse_date

_EVENTS_PER_OBJECT = 10
_CAP, _MAX_PROBES = 2000, 27
_WINDOW_OBJECTS = 5000


def harvest(server):
    """As the CN does it: probe, bisect toDate until the window holds one to two times the cap, and page."""
    last_harvested, harvested = parse_date("1900-01-01"), 0
    with server.connect() as connection:

        def listing(until, start, count):
            window = f"fromDate={format_date(last_harvested + 1)}&toDate={format_date(until)}"
            return server.get(connection, f"object?{window}&start={start}&count={count}", server.cn)

        while total := work.total_of(listing(until := now() - 10_000, 0, 0)):
            low, high = last_harvested, until
            for _ in range(_MAX_PROBES if total >= _CAP else 0):
                if _CAP <= total <= 2 * _CAP:
                    break
                low, high = (low, until) if total > _CAP else (until, high)
                total = work.total_of(listing(until := (low + high) // 2, 0, 0))
            dates = []
            while len(dates) < total:
                dates += re.findall(rb"<dateSysMetadataModified>([^<]+)", listing(until, len(dates), _CAP))
            harvested += len(dates[:_CAP])
            last_harvested = parse_date(dates[:_CAP][-1].decode())
    assert harvested == server.objects


def measure(folder, objects, options):
    # These objects have no bytes, which the audit would take for damage.
    holdings = {"events_per_object": _EVENTS_PER_OBJECT, "mixed": True, "with_bytes": False}
    given = {"postgres": options.postgres, "settings": {"audit_interval_seconds": 0}}
    with filled_node(folder, objects, **given, **holdings) as (node, server):
        timing, someone = {"rounds": options.rounds, "duration": options.seconds}, bearer(node, user(1))
        since = FIRST_DATE + objects // 2 * OBJECT_INTERVAL
        window = f"fromDate={format_date(since)}&toDate={format_date(since + _WINDOW_OBJECTS * OBJECT_INTERVAL)}"
        pages = {
            "listing page in a window, as CN": (f"object?{window}", server.cn),
            "listing page in a window, as a user": (f"object?{window}", someone),
            "log page in a window": (f"log?{window}", server.cn),
            "listing page at any depth, as CN": ("object", server.cn),
            "listing page at any depth, as the public": ("object", {}),
            "listing page at any depth, as a user": ("object", someone),
            "log page at any depth": ("log", server.cn),
        }
        figures = {name: work.page_times(server, path, headers, pages=31) for name, (path, headers) in pages.items()}
        figures["full harvest"] = Figure([seconds(lambda: harvest(server))], "s")
        firsts = {name: work.page_times(server, *pages[name], pages=9, depth=0) for name in pages}
        figures["getSystemMetadata"] = work.request_rate(server, "meta", "meta", headers=server.cn, **timing)
        figures["create"] = work.create_rate(server, **timing)
        figures["server memory after all this"] = Figure([mebibytes_in_use(node.processes())], "MiB")
        return figures, firsts


def verdict(name, small, large, first_page):
    """The target, and whether it is met."""
    growth = large.median / small.median
    if large.unit == "/s":
        return "0.8 or more", growth >= 0.8
    if "any depth" in name:
        worst = max(large.samples) / first_page.median
        target, met = f"slowest page under 10 times the first: {rounded(worst)}", worst <= 10
        return (f"2 or less; {target}", met and growth <= 2) if "user" in name else (target, met)
    limit = 15 if name == "full harvest" else 1.5
    return f"{limit} or less", growth <= limit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--folder", type=Path, help="use or make the two SQLite nodes here; a run uses them up")
    options = parser.parse_args()
    sizes = (options.objects // 10, options.objects)
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        (small, _), (large, firsts) = (
            measure(Path(options.folder or scratch, str(size)), size, options) for size in sizes
        )
    table = Table("Work", *(f"{size:,} objects" for size in sizes), "Ratio", "Target")
    for name in small:
        target, met = verdict(name, small[name], large[name], firsts.get(name))
        table.row(name, small[name], large[name], rounded(large[name].median / small[name].median), target, met=met)
    sys.exit(f"missed: {'; '.join(table.missed)}" if table.missed else 0)


if __name__ == "__main__":
    main()
