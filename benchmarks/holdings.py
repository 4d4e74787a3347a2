"""Fills a node with what many creates and reads would have left, far faster than they could."""

import asyncio
import hashlib
import random
from pathlib import Path

from sqlalchemy import insert, text, update

from d1_mn.protocol.access import grants_of
from d1_mn.protocol.checksums import checksum_of
from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog.access import AccessSets
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.objects import OBJECT_SPANS
from d1_mn.store.catalog.records import columns_of
from d1_mn.store.catalog.span_counts import Tally
from d1_mn.store.schema import counters, objects
from d1_mn.store.sql import Statement, binds
from tests.support.records import described
from tests.support.sysmeta import OWNER

FIRST_DATE = 1_500_000_000_000
OBJECT_INTERVAL = 60_000
USERS = 500
_BATCH = 20_000
_NODE = "urn:node:LOCAL"
_INSERT = Statement(insert(objects).values(binds(objects, without=["id"])).inline())


def name(number):
    return f"load-{number:07}"


def content(number):
    return name(number).encode().ljust(1024, b".")


def user(number):
    return f"CN=user {number % USERS},DC=example,DC=org"


def readers(number, mixed):
    """With `mixed`, six in ten are public, three are shared with one of many users, and one is private."""
    share = number * 7 % 10
    return ["public"] if not mixed or share < 6 else [user(number // 10)] if share < 9 else []


async def _add_objects(transaction, numbers, mixed, folder):
    rows, access = [], {}
    for number in numbers:
        body, allowed = content(number), tuple(readers(number, mixed))
        fields = {"size": len(body), "checksum": checksum_of(body, "MD5"), "serial_version": 1, "submitter": OWNER}
        fields |= {"origin_node": _NODE, "authoritative_node": _NODE, "format_id": "application/octet-stream"}
        sysmeta = described(name(number), FIRST_DATE + number * OBJECT_INTERVAL, allowed, **fields)
        if allowed not in access:
            access[allowed] = await AccessSets(transaction.session).intern(grants_of(sysmeta))
        sha256 = hashlib.sha256(body).hexdigest()
        blob = f"2017/07/14/{number // 1000:04}/{sha256[:32]}"
        row = {"blob": blob, "sha256": sha256, "damage": None, "is_replica": False, "access_id": access[allowed]}
        rows.append(columns_of(sysmeta) | row | {"is_public": "public" in allowed, "grant_list": None, "address": None})
        if folder:
            (folder / blob).parent.mkdir(parents=True, exist_ok=True)
            (folder / blob).write_bytes(body)
        if number % 1000 == 0:
            # PostgreSQL ends a transaction that stays silent for long.
            await transaction.objects.totals()
    await transaction.session.many(_INSERT, rows)
    await OBJECT_SPANS.record(transaction.session, [Tally(row["modified"], 1, row["is_public"]) for row in rows])
    public = sum(row["is_public"] for row in rows)
    more = {"objects": len(rows), "bytes": 1024 * len(rows), "public_objects": public, "public_bytes": 1024 * public}
    await transaction.session.all(Statement(update(counters).values({k: counters.c[k] + n for k, n in more.items()})))


def _events(numbers, per_object, chance):
    for number in numbers:
        for step in range(per_object):
            date = FIRST_DATE + number * OBJECT_INTERVAL + step * OBJECT_INTERVAL // per_object
            event, about = ("read", chance.randint(0, number)) if step else ("create", number)
            yield Event(date, event, name(about), OWNER, "127.0.0.1", "load")


async def _fill(settings, count, events_per_object, mixed, with_bytes):
    folder, chance = Path(settings.data_dir, "objects") if with_bytes else None, random.Random(0)
    async with Store(settings) as store:
        for low in range((await store.catalog.lookup.objects.totals()).objects, count, _BATCH):
            numbers = range(low, min(low + _BATCH, count))
            events = list(_events(numbers, events_per_object, chance))
            await store.catalog.write(lambda t, numbers=numbers: _add_objects(t, numbers, mixed, folder))
            for start in range(0, len(events), 5 * _BATCH):
                await store.catalog.write(lambda t, some=events[start : start + 5 * _BATCH]: t.events.add(*some))
        if settings.database_url:
            await store.catalog.write(lambda transaction: transaction.session.all(Statement(text("ANALYZE"))))


def fill(data_dir, count, *, events_per_object=1, mixed=False, with_bytes=True, **storage):
    asyncio.run(_fill(Settings(data_dir=data_dir, **storage), count, events_per_object, mixed, with_bytes))
