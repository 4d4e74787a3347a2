"""Replication from order to `completed`, with source, target and the sandbox's CN all on this machine, over TLS."""

import argparse
import asyncio
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import work
from benchmarks.figures import Figure, Table, machine
from benchmarks.nodes import bearer
from d1_mn import Settings
from d1_mn.client.http import Http
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.protocol.checksums import checksum_of
from d1_mn.protocol.types import ReplicationPolicy
from tests.support.api import xml
from tests.support.records import described
from tests.support.sandbox import Sandbox, policy
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until

SMALL_TARGET = 70
BIG_TARGET = 0.6
_PATIENCE = 3600
# The defaults, in place of the sandbox's impatient settings.
_NODE = {name: Settings.model_fields[name].default for name in ("cn_cache_seconds", "audit_interval_seconds")}


async def create_small_objects(sandbox, source, count):
    async def create(client, pids):
        for pid in pids:
            body = pid.encode().ljust(1024, b".")
            fields = {"size": len(body), "checksum": checksum_of(body, "MD5")}
            one_copy = ReplicationPolicy(allowed=True, number_replicas=1)
            await client.create(described(pid, None, replication_policy=one_copy, **fields), body)

    pids = [new_id() for _ in range(count)]
    async with Http(tls=sandbox.tls, token=source.token(OWNER)) as http:
        await asyncio.gather(*(create(MemberNodeClient(http, source.url), pids[lane::8]) for lane in range(8)))
    return pids


def total(api, resource="object", **query):
    return int(xml(api.get(resource, params={"count": 0} | query)).get("total"))


def seconds_to_replicate(sandbox, target, count):
    """From letting the CN go on until it lists `count` completed copies on the target."""
    wait_until(lambda: total(sandbox.admin) == count, "the harvest", _PATIENCE)
    held = target.admin()
    started = time.perf_counter()
    sandbox.hold()
    wait_until(lambda: total(held) == count, "the copies", _PATIENCE)
    wait_until(lambda: total(sandbox.admin, "log", event="replicate") == count, "the reports", _PATIENCE)
    elapsed = time.perf_counter() - started
    sandbox.hold("queue")
    return elapsed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=10_000)
    parser.add_argument("--mebibytes", type=int, default=1024)
    parser.add_argument("--rounds", type=int, default=3, help="of the big object")
    options = parser.parse_args()
    print(machine())
    table = Table("Work", "Rate", "Target")
    with tempfile.TemporaryDirectory() as folder, Sandbox(Path(folder, "small"), _NODE, _NODE, ping=5) as sandbox:
        source, target = sandbox.nodes
        sandbox.hold("queue")
        pids = asyncio.run(create_small_objects(sandbox, source, options.objects))
        rate = options.objects / seconds_to_replicate(sandbox, target, options.objects)
        for pid in pids[:: max(len(pids) // 200, 1)]:
            assert sandbox.replicas(pid)[target.node_id] == "completed"
            assert target.api().content(pid) == pid.encode().ljust(1024, b".")
        table.row(f"{options.objects:,} objects of 1 KiB", Figure([rate], "/s"), SMALL_TARGET, met=rate >= SMALL_TARGET)

    with tempfile.TemporaryDirectory() as folder, Sandbox(Path(folder, "big"), _NODE, _NODE) as sandbox:
        source, target = sandbox.nodes
        sandbox.hold("queue")
        big = work.BigFile(Path(folder, "content"), options.mebibytes)
        server = work.Server(f"{source.url}/v2", 0, bearer(source, OWNER), {})
        uploads, copies = Figure([], "MB/s"), Figure([], "MB/s")
        for count in range(1, options.rounds + 1):
            pid, rate = work.upload(server, big, "MD5", "--cacert", sandbox.home.ca, replicationPolicy=policy(1))
            uploads.samples.append(rate)
            copies.samples.append(big.size / 1e6 / seconds_to_replicate(sandbox, target, count))
            assert sandbox.replicas(pid)[target.node_id] == "completed"
        share = copies.median / uploads.median
        table.row(f"upload of {options.mebibytes} MiB, MD5", uploads, "")
        table.row("its replication", f"{copies}: {share:.0%} of that", f"{BIG_TARGET:.0%}", met=share >= BIG_TARGET)
    sys.exit(f"missed: {'; '.join(table.missed)}" if table.missed else 0)


if __name__ == "__main__":
    main()
