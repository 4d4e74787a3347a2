"""A node's store, opened beside its server as a command would open it."""

import asyncio

from d1_mn.settings import Settings
from d1_mn.store.backends import Store


def with_store(node, use):
    async def run():
        async with Store(Settings(**node.settings)) as store:
            return await use(store)

    return asyncio.run(run())


def in_transaction(node, work):
    return with_store(node, lambda store: store.catalog.write(work))


def file_of(node, pid):
    record = with_store(node, lambda store: store.catalog.lookup.objects.find(pid))
    return node.data_dir / "objects" / record.blob


def unfinished_uploads(node):
    return sorted((node.data_dir / "objects" / "incoming").iterdir())


def run_clock_ahead(node, minutes):
    """Leave the catalog as a clock that was `minutes` fast would. Returns the date that it reached."""

    async def advance(transaction):
        for _ in range(minutes):
            date = transaction.clock.stamp(after=transaction.clock.stamp() + 59_999)
        return date

    return in_transaction(node, advance)
