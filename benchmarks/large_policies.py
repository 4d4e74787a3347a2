"""How long ping and another caller's write wait while the node deals with the largest policies and accounts."""

import argparse
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks.figures import Table, machine, rounded, seconds
from tests.support.api import CONTENT
from tests.support.certificates import Authority
from tests.support.federation import TARGET, Federation
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml
from tests.support.waiting import wait_until

TARGET_SECONDS = 1


def names(count):
    """New each time and not in standard form, so that nothing remembered or quick applies."""
    salt = new_id("")[-4:]
    return [f"cn={salt}{number},dc=a" for number in range(count)]


def unchecked(api):
    """Validating a large reply would hold up this process's own probes."""
    api.event_hooks = {}
    return api


def longest_waits(fed, work):
    done, public, writer = threading.Event(), unchecked(fed.node.api()), unchecked(fed.node.api(OWNER))

    def probe(call):
        waits = [seconds(call)]
        while not done.wait(0.01):
            waits.append(seconds(call))
        return max(waits)

    with ThreadPoolExecutor() as threads:
        calls = (lambda: public.get("monitor/ping").raise_for_status(), writer.create)
        probes = [threads.submit(probe, call) for call in calls]
        try:
            work()
        finally:
            done.set()
    return [waiting.result() for waiting in probes]


def cases(fed, size):
    owner, admin = unchecked(fed.node.api(OWNER)), unchecked(fed.node.admin())
    held = fed.cn.hold(allow=[(names(size), "read")])

    def refused():
        pid = new_id()
        sysmeta = sysmeta_xml(pid, CONTENT, allow=[(names(size), "read")])
        assert owner.try_create(pid, sysmeta=sysmeta).status_code == 400

    def at_the_limit():
        pid = owner.create(allow=[([name + ",c=a" * 21 for name in names(2000)], "read")])
        owner.edit(pid, allow=[([name + ",c=a" * 21 for name in names(2000)], "read")])

    def read():
        for api, status in (
            (fed.node.api(), 401),
            (fed.node.api("CN=a"), 401),
            (fed.node.api(OWNER, version="v1"), 200),
        ):
            for _ in range(10):
                assert unchecked(api).at("meta", held.pid).status_code == status

    def take_over():
        held.fields |= {"authoritativeMemberNode": TARGET, "allow": [(names(size), "read")]}
        fed.notify(held.pid)
        wait_until(lambda: owner.at("archive", held.pid, "PUT").status_code == 200)
        assert admin.at("object", held.pid, "DELETE").status_code == 200

    def many_groups():
        fed.cn.add_account(member := new_id(), groups=names(size))
        api = fed.node.api(member)
        for _ in range(30):
            api.listed(count=1)

    return {
        f"A create with {size:,} subjects is refused": refused,
        "A create and an edit at the limits, oddly spelled": at_the_limit,
        f"A replica with {size:,} subjects arrives": lambda: fed.replicate(held),
        "Its system metadata is asked for 30 times": read,
        "It gets another such policy, and is archived and deleted": take_over,
        f"A member of {size:,} groups lists objects 30 times": many_groups,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=50_000)
    size = parser.parse_args().subjects
    print(machine())
    with tempfile.TemporaryDirectory() as folder, closing(Federation(Path(folder), Authority(Path(folder)))) as fed:
        fed.start()
        table = Table("Meanwhile", "Longest ping", "Longest create", "Target")
        for name, work in cases(fed, size).items():
            waits = longest_waits(fed, work)
            cells = (f"{rounded(wait * 1000)} ms" for wait in waits)
            table.row(name, *cells, f"{TARGET_SECONDS} s", met=max(waits) <= TARGET_SECONDS)
    sys.exit(bool(table.missed))


if __name__ == "__main__":
    main()
