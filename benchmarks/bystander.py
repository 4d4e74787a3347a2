"""Another caller, who pings a node and writes to it while it is under trial, and watches its memory."""

import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

from tests.support.documents import EML, eml
from tests.support.sysmeta import new_id
from tests.support.wire import RawClient, creation

BYSTANDER = "CN=bystander,DC=example,DC=org"
# One address has only a share of a worker, so the bystander does not call from the one under trial.
_ADDRESS = "127.0.0.9"
_PAUSE_SECONDS = 0.02


@dataclass
class Worst:
    """The longest ping and write in seconds, and the most memory in MiB. A call that fails takes for ever."""

    ping: float = 0
    write: float = 0
    memory: float = 0


def _watch(node, pipe):
    def seconds_for(client, exchange):
        started = time.perf_counter()
        with suppress(OSError):
            if exchange(client).status == 200:
                return time.perf_counter() - started
        return float("inf")

    def ping(client):
        return client.ask("GET", "/mn/v2/monitor/ping")

    def write(client):
        return client.exchange(creation(new_id(), eml(), client.token, formatId=EML, allow=(), rightsHolder=BYSTANDER))

    def memory():
        total = 0
        for process in node.processes():
            with suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
        return total / 2**20

    def highest(measure):
        found = measure()
        while not pipe.poll(_PAUSE_SECONDS):
            found = max(found, measure())
        return found

    with (
        RawClient(node, address=_ADDRESS) as pinger,
        RawClient(node, address=_ADDRESS, token=node.token(BYSTANDER)) as writer,
        ThreadPoolExecutor(3) as pool,
    ):
        # The first write compiles a schema.
        write(writer)
        worst = pool.map(highest, [lambda: seconds_for(pinger, ping), lambda: seconds_for(writer, write), memory])
        pipe.send("watching")
        pipe.send(list(worst))


@contextmanager
def watching(node):
    """Yields a Worst, which is filled in at the end. It is a process, so that making large input cannot delay it."""
    context, worst = multiprocessing.get_context("fork"), Worst()
    ours, theirs = context.Pipe()
    process = context.Process(target=_watch, args=(node, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        yield worst
        ours.send("stop")
        worst.ping, worst.write, worst.memory = ours.recv()
    finally:
        process.kill()
        process.join()
