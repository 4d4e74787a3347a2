"""The life of two objects, from reserving their identifiers to outliving their first node."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from d1_mn.client.base import BaseClient
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.http import Http
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.node.writing.mutability import FIELDS
from d1_mn.protocol.checksums import checksum_of
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.errors import NotFound, ServiceFailure
from d1_mn.protocol.types import PUBLIC, AccessRule, Permission, ReplicationPolicy, ReplicationStatus, SystemMetadata
from d1_mn.sandbox.cn.holds import STAGES
from d1_mn.sandbox.federation import Federation
from d1_mn.sandbox.home import USER
from d1_mn.sandbox.timing import Timing

Found = TypeVar("Found")

TIMING = Timing(retry=0.1, ping=0.1, offline=0.3)
NODE_SETTINGS = {"show_replicas": True}

_PATIENCE_SECONDS = 90
_DATA_ID = "sciD.1"
_DATA = b"site,date,temperature\nupstream,2024-07-01,11.5\ndownstream,2024-07-01,13.25\n"
_METADATA = b"""<?xml version="1.0" encoding="UTF-8"?>
<eml:eml xmlns:eml="eml://ecoinformatics.org/eml-2.1.0" packageId="sciM.1" system="sandbox">
  <dataset>
    <title>Made-up water temperatures at two sites</title>
    <creator><organizationName>Example Field Station</organizationName></creator>
    <contact><organizationName>Example Field Station</organizationName></contact>
  </dataset>
</eml:eml>
"""
_OBJECTS = {_DATA_ID: ("text/csv", _DATA), "sciM.1": ("eml://ecoinformatics.org/eml-2.1.0", _METADATA)}


def _fields(sysmeta: SystemMetadata) -> dict[str, str]:
    values = {
        field.element: format_date(value) if name.startswith("date_") else str(value)
        for name, field in FIELDS.items()
        if name != "replicas" and (value := getattr(sysmeta, name))
    }
    return values | {f"replica {r.node_id}": f"{r.status} at {format_date(r.verified)}" for r in sysmeta.replicas}


async def _eventually(look: Callable[[], Awaitable[Found | None]], what: str) -> Found:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(NotFound):
            if (found := await look()) is not None:
                return found
        await asyncio.sleep(0.05)
    raise ServiceFailure(f"the demonstration waited {_PATIENCE_SECONDS} s in vain for {what}")


class _Story:
    def __init__(self, federation: Federation, http: Http, say: Callable[[str], None]) -> None:
        self._federation = federation
        self._http = http
        self._say = say
        self._first, self._second = federation.nodes[:2]
        self._origin, self._target = (federation.home.settings(node.name).node_id for node in federation.nodes[:2])
        self._cn = CoordinatingNodeClient(http, federation.cn.url)
        self._places: dict[str, BaseClient] = {node.name: BaseClient(http, node.url) for node in federation.nodes}
        self._places["CN"] = self._cn
        self._seen: dict[tuple[str, str], dict[str, str]] = {}
        self._latest: dict[str, dict[str, str]] = {}

    async def play(self) -> None:
        first, second = self._first.name, self._second.name
        await self._federation.control.hold(STAGES)
        self._say(f"1. {USER} reserves two identifiers on the CN")
        for pid in _OBJECTS:
            await self._cn.reserve_identifier(pid)
            await self._cn.has_reservation(pid, USER)
            self._say(f"   {pid} is reserved")

        self._say(f"\n2. The data and its metadata go to {first}, asking for one replica, preferably on {second}")
        for pid, (format_id, content) in _OBJECTS.items():
            await self._upload(pid, format_id, content)
        await self._show(first)

        await self._step("3. The CN harvests both, and keeps a copy of the metadata", "harvest")
        await self._show("CN", self._origin, ReplicationStatus.COMPLETED)
        await self._step(f"4. The CN chooses {second} for the replicas", "queue")
        await self._show("CN", self._target, ReplicationStatus.QUEUED)
        await self._step("5. The CN requests them", "request")
        await self._show("CN", self._target, ReplicationStatus.REQUESTED)
        await self._step(f"6. {second} fetches and verifies the bytes, and the CN tells both nodes", "order")
        for place in ("CN", first, second):
            await self._show(place, self._target, ReplicationStatus.COMPLETED)

        self._say(f"\n7. {first} stops, and the data is fetched through resolve")
        await asyncio.to_thread(self._first.stop)
        await self._fetch(await _eventually(self._surviving_copy, f"the CN to notice that {first} is down"))

    async def _step(self, title: str, stage: str) -> None:
        self._say(f"\n{title}")
        await self._federation.control.hold(STAGES[STAGES.index(stage) + 1 :])

    async def _upload(self, pid: str, format_id: str, content: bytes) -> None:
        sysmeta = SystemMetadata(
            identifier=pid,
            format_id=format_id,
            size=len(content),
            checksum=checksum_of(content, "SHA-1"),
            rights_holder=USER,
            access_policy=(AccessRule((PUBLIC,), (Permission.READ,)),),
            replication_policy=ReplicationPolicy(allowed=True, number_replicas=1, preferred_nodes=(self._target,)),
        )
        await MemberNodeClient(self._http, self._first.url).create(sysmeta, content)
        self._latest[pid] = _fields(sysmeta)

    async def _show(self, place: str, node_id: str = "", status: ReplicationStatus | None = None) -> None:
        """Wait until `place` lists the node's replica with `status`, then print what has changed in each object."""

        async def reached(pid: str) -> SystemMetadata | None:
            sysmeta = await self._places[place].get_sysmeta(pid)
            listed = {replica.node_id: replica.status for replica in sysmeta.replicas}
            return sysmeta if listed.get(node_id) is status else None

        for pid in _OBJECTS:
            fields = _fields(await _eventually(partial(reached, pid), f"{place} to list {pid} as {status}"))
            # A place's first copy is compared with the last one read anywhere.
            before = self._seen.get((place, pid), self._latest[pid])
            changes = [f"     {name:<25}{value}" for name, value in fields.items() if before.get(name) != value]
            self._say("\n".join([f"   {pid} on {place}" + ("" if changes else ": the same"), *changes]))
            self._seen[place, pid] = self._latest[pid] = fields

    async def _surviving_copy(self) -> str | None:
        locations = await self._cn.resolve(_DATA_ID)
        return None if any(location.node_id == self._origin for location in locations) else locations[0].url

    async def _fetch(self, url: str) -> None:
        expected = (await self._cn.get_sysmeta(_DATA_ID)).checksum
        content = await self._http.call("GET", url)
        if not expected.matches(checksum_of(content, expected.algorithm)):
            raise ServiceFailure(f"{url} sent bytes that do not match {expected}")
        self._say(f"   {_DATA_ID} resolves to {url}\n   {len(content)} bytes came from there, and match {expected}")


async def play(federation: Federation, say: Callable[[str], None]) -> None:
    async with federation.home.http(token=federation.home.token(USER)) as http:
        await _Story(federation, http, say).play()
