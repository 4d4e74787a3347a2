import asyncio

from d1_mn.app import open_node
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.cli.shared.progress import progress_bar
from d1_mn.search.reindexing import reindex
from d1_mn.settings import Settings, load_settings


def command(data_dir: DataDir = None) -> None:
    """Read all science metadata and resource maps again, and rebuild search and package membership from them.

    It is safe on a running node, and can be interrupted and repeated.
    """
    asyncio.run(_reindex(load_settings(data_dir=data_dir)))


async def _reindex(settings: Settings) -> None:
    objects = documents = 0
    damaged: dict[str, str] = {}
    async with open_node(settings, create=False) as node:
        with progress_bar("Reindexing", (await node.catalog.lookup.objects.totals()).objects) as advance:
            async for step in reindex(node):
                objects += step.objects
                documents += step.documents
                damaged |= step.damaged
                advance(step.objects)
    print(f"Reindexed {documents:,} of {objects:,} objects: the science metadata and resource maps.")
    if damaged:
        pid, reason = next(iter(damaged.items()))
        raise CommandError(f"skipped {len(damaged):,} with damaged bytes, first {pid} ({reason}); run d1-mn audit")
