"""The first half of a harvest: finding out from listObjects what has changed on a node."""

import asyncio
import logging
import time
from functools import partial

from d1_mn.client.base import BaseClient
from d1_mn.protocol.dates import Millis, format_date, now, parse_date, to_datetime
from d1_mn.protocol.errors import DataOneError, InvalidRequest, ServiceFailure
from d1_mn.protocol.identifiers import identifier_fault
from d1_mn.protocol.types import NodeDocument, ObjectInfo
from d1_mn.protocol.xml.replies import read_object_list
from d1_mn.protocol.xml.syntax import XmlError
from d1_mn.sandbox.cn.harvest.schedule import Firings
from d1_mn.sandbox.cn.job_names import HARVEST_OBJECT, copy_key
from d1_mn.sandbox.cn.peers import Peers
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.timing import Timing
from d1_mn.store.catalog import Catalog, Transaction

CAP = 2000
_NEVER_HARVESTED = parse_date("1900-01-01")
_MAX_BISECTIONS = 27
_BATCH = 100

logger = logging.getLogger(__name__)


async def changes_on(node: BaseClient, since: Millis, until: Millis, cap: int = CAP) -> list[ObjectInfo]:
    """List the oldest changes in the window: `cap` at most, plus any that share the last one's date."""
    try:
        total = (await node.list_objects(since=since, until=until, count=0)).total
    except InvalidRequest:
        entries = await _in_one_reply(node, since, until)
    else:
        if total >= cap:
            until, total = await _narrowed(node, since, until, total, cap)
        entries = []
        page_size = min(cap, total)
        while len(entries) < total:
            page = await node.list_objects(since=since, until=until, start=len(entries), count=page_size)
            if not page.entries:
                break
            entries += page.entries
            total = page.total
    ordered = sorted((e for e in entries if since <= e.date_modified <= until), key=lambda e: e.date_modified)
    if len(ordered) <= cap:
        return ordered
    return [entry for entry in ordered if entry.date_modified <= ordered[cap - 1].date_modified]


async def _narrowed(node: BaseClient, since: Millis, until: Millis, total: int, cap: int) -> tuple[Millis, int]:
    """Bisect for an earlier end of the window that leaves one to two times `cap` entries, if there is one.

    Returns the end and the number of entries up to it.
    """
    too_early = since
    for _ in range(_MAX_BISECTIONS):
        middle = (too_early + until) // 2
        if total <= 2 * cap or middle == too_early:
            break
        count = (await node.list_objects(since=since, until=middle, count=0)).total
        if count < cap:
            too_early = middle
        else:
            until, total = middle, count
    return until, total


async def _in_one_reply(node: BaseClient, since: Millis, until: Millis) -> list[ObjectInfo]:
    """List the window without paging, for a node that refuses `start` and `count`, and perhaps `toDate` too."""
    dates = {"fromDate": since, "toDate": until}
    query = {name: format_date(date).replace("Z", "+00:00") for name, date in dates.items()}
    try:
        body = await node.http.call("GET", node.url("object"), query=query)
    except InvalidRequest:
        body = await node.http.call("GET", node.url("object"), query={"fromDate": query["fromDate"]})
    try:
        page = read_object_list(body)
    except XmlError as error:
        raise ServiceFailure(f"the object list is not valid: {error}") from None
    if len(page.entries) < page.total:
        raise ServiceFailure(f"the node cannot page, yet sent only {len(page.entries)} of {page.total} entries")
    return list(page.entries)


def is_harvested(node: NodeDocument) -> bool:
    return node.state == "up" and node.synchronize and node.offers("MNCore") and node.offers("MNRead")


class Listing:
    def __init__(self, *, catalog: Catalog, registry: Registry, peers: Peers, timing: Timing) -> None:
        self._catalog = catalog
        self._registry = registry
        self._peers = peers
        self._timing = timing

    async def keep_polling(self) -> None:
        runs: dict[str, asyncio.Task[None]] = {}
        checked = int(time.time())
        async with asyncio.TaskGroup() as group:
            while True:
                seconds = range(checked + 1, int(time.time()) + 1)
                for node_id, node in self._registry.members.items():
                    idle = node_id not in runs or runs[node_id].done()
                    if idle and is_harvested(node) and self._is_due(node, seconds):
                        runs[node_id] = group.create_task(self._poll(node))
                checked = seconds.stop - 1
                await asyncio.sleep(self._timing.harvest or 1)

    def _is_due(self, node: NodeDocument, seconds: range) -> bool:
        if self._timing.harvest is not None:
            return node.identifier not in self._registry.silent
        firings = Firings(node.schedule) if node.schedule else None
        return firings is not None and any(firings.include(to_datetime(1000 * second)) for second in seconds)

    async def _poll(self, node: NodeDocument) -> None:
        since = (_NEVER_HARVESTED if node.last_harvested is None else node.last_harvested) + 1
        until = now() - int(1000 * self._timing.harvest_lag)
        if since >= until:
            return
        try:
            entries = await changes_on(self._peers.client(node), since, until)
            for start in range(0, len(entries), _BATCH):
                await self._catalog.write(partial(_queue, node.identifier, entries[start : start + _BATCH]))
            if entries:
                await self._registry.set_last_harvested(node.identifier, entries[-1].date_modified)
        except DataOneError as error:
            logger.warning("the listing of %s failed: %s", node.identifier, error)


async def _queue(node_id: str, entries: list[ObjectInfo], transaction: Transaction) -> None:
    for entry in entries:
        if not identifier_fault(entry.identifier) and not await _is_old_news(node_id, entry, transaction):
            await transaction.jobs.enqueue(HARVEST_OBJECT, copy_key(node_id, entry.identifier))


async def _is_old_news(node_id: str, entry: ObjectInfo, transaction: Transaction) -> bool:
    """Whether fetching the system metadata could change nothing, as after `synchronize` or for a known replica."""
    record = await transaction.objects.find(entry.identifier)
    if not record or record.checksum_value != entry.checksum_value:
        return False
    if record.authoritative_node == node_id and record.modified != entry.date_modified:
        return False
    return any(replica.node_id == node_id for replica in record.sysmeta().replicas)
