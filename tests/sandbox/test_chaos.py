"""Three nodes and the CN are killed at seeded random moments while 500 objects spread."""

import os
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import httpx
import pytest

from tests.support.documents import EML, eml
from tests.support.sandbox import Sandbox, policy
from tests.support.sysmeta import OWNER, PUBLIC_READ
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

SEED = int(os.environ.get("CHAOS_SEED", "9"))
OBJECTS = 500
KILLS_EACH = 2


class Planned(NamedTuple):
    pid: str
    content: bytes
    format_id: str
    is_public: bool
    home: object
    number: int
    blocked: list


def plan(chance, nodes, index):
    home, *others = chance.sample(nodes, len(nodes))
    is_public, is_metadata = chance.random() < 0.5, index % 25 == 0
    pid = f"{'public' if is_public else 'private'}-{index}"
    content = eml(pid) if is_metadata else chance.randbytes(chance.choice([0, 100, 5000, 5000, 400_000]))
    number = chance.choice([0, 1, 1, 2])
    blocked = others[:1] if number == 1 and chance.random() < 0.5 else []
    return Planned(pid, content, EML if is_metadata else "text/csv", is_public, home, number, blocked)


def upload(api, item):
    """True once the node has it. A reply may have been lost, and then the identifier is taken."""
    fields = {"formatId": item.format_id, "replicationPolicy": policy(item.number, blocked=item.blocked)}
    with suppress(httpx.TransportError):
        response = api.try_create(item.pid, item.content, allow=PUBLIC_READ if item.is_public else (), **fields)
        assert response.status_code in (200, 409, 503), response.text
        return response.status_code != 503


def pry(members, private, finished):
    """Ask every member for private objects as the public, and count the answers by status."""
    chance, answers = random.Random(SEED), Counter()
    clients = [member.api() for member in members]
    for client in clients:
        client.event_hooks = {}
    while not finished.wait(0.03):
        client, resource = chance.choice(clients), chance.choice(["object", "meta", "replica", "checksum", "resolve"])
        with suppress(httpx.TransportError):
            # Those being replicated just now are the most exposed.
            recent = private[-20:] if chance.random() < 0.7 else private
            response = client.at(resource, chance.choice(recent or ["private-none"]))
            assert response.status_code >= 400, response.url
            answers[response.status_code] += 1
            if chance.random() < 0.05:
                assert "private-" not in client.get("object").text
    return answers


def test_every_object_ends_with_its_replicas_and_stays_as_private_as_it_was(tmp_path):
    chance, finished, private = random.Random(SEED), threading.Event(), []
    with Sandbox(tmp_path / "federation", 3, retry=0.5, ping=1, harvest=2) as sandbox, ThreadPoolExecutor() as pool:
        nodes, members = sandbox.nodes, [sandbox.cn, *sandbox.nodes]
        items = [plan(chance, nodes, index) for index in range(OBJECTS)]
        owners = {node: node.api(OWNER) for node in nodes}
        # The kills are tied to the uploads, so that they fall amid the work on a machine of any speed.
        victims = chance.sample(members * KILLS_EACH, len(members) * KILLS_EACH)
        kills = dict(zip(sorted(chance.sample(range(10, OBJECTS), len(victims))), victims, strict=True))
        restarts = {}

        def crash(member, delay, downtime):
            time.sleep(delay)
            member.kill()
            time.sleep(downtime)
            member.start()

        prying = pool.submit(pry, members, private, finished)
        try:
            for index, item in enumerate(items):
                if victim := kills.get(index):
                    if victim in restarts:
                        restarts[victim].result()
                    restarts[victim] = pool.submit(crash, victim, chance.uniform(0, 0.3), chance.uniform(0, 1.5))
                wait_until(lambda item=item: upload(owners[item.home], item), item.pid, 120)
                if not item.is_public:
                    private.append(item.pid)
            for restart in restarts.values():
                restart.result()
            holders = {item.pid: wait_until(lambda item=item: settled(sandbox, item), item.pid, 300) for item in items}
        finally:
            finished.set()
            for restart in restarts.values():
                restart.exception()
        assert prying.result()[401] > 100

        public = {node: node.api() for node in nodes}
        for item in items:
            assert holders[item.pid].isdisjoint(node.node_id for node in item.blocked)
            assert item.number or holders[item.pid] == {item.home.node_id}
            for node in nodes:
                if node.node_id in holders[item.pid]:
                    assert owners[node].content(item.pid) == item.content
                    assert public[node].at("object", item.pid, "HEAD").status_code == (200 if item.is_public else 401)
            if item.format_id == EML:
                assert sandbox.admin.content(item.pid) == item.content
        assert sandbox.admin.events(event="synchronization_failed") == []


def settled(sandbox, item):
    """The Member Nodes that hold it, once there are enough and nothing is under way."""
    listed = sandbox.replicas(item.pid)
    holders = {node_id for node_id, status in listed.items() if status == "completed"} - {"urn:node:CN"}
    enough = item.home.node_id in holders and len(holders) > item.number
    return holders if enough and {"queued", "requested"}.isdisjoint(listed.values()) else None
