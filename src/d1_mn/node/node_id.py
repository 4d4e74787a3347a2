"""Keeps the catalog and `node_id` in agreement. Under a wrong id, the node's own objects would pass for replicas."""

from dataclasses import replace
from functools import partial

from d1_mn.settings import ConfigError, Settings
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.state import LAST_HARVEST, NODE_ID, UNFINISHED_RESTORE

_BATCH = 200


async def require_finished_restore(catalog: Catalog) -> None:
    """Refuse a partly restored node, which would otherwise pass for a sound, smaller one."""
    if await catalog.lookup.state.get(UNFINISHED_RESTORE):
        raise ConfigError("this node is only partly restored; run the same d1-mn restore again to finish it")


async def require_own_node_id(catalog: Catalog, node_id: str) -> None:
    """Refuse settings under which a change would turn the node's own objects into replicas."""
    if (own := await catalog.lookup.state.get(NODE_ID)) not in (None, node_id):
        raise ConfigError(f"these holdings belong to {own}, but node_id is {node_id}; use the server's settings")


async def adopt_node_id(catalog: Catalog, node_id: str) -> None:
    """Record `node_id` in the catalog and, if it has changed, reassign the node's own objects to it.

    A node that holds objects cannot change its id once a CN has harvested it, nor go back to the default id.
    """
    await require_finished_restore(catalog)
    previous = await catalog.lookup.state.get(NODE_ID)
    if previous == node_id:
        return
    if previous and (await catalog.lookup.objects.totals()).objects:
        if node_id == Settings.model_fields["node_id"].default:
            raise ConfigError(f'these holdings belong to {previous}; set node_id = "{previous}"')
        if await catalog.lookup.state.get(LAST_HARVEST):
            raise ConfigError(f"a CN has harvested these holdings as {previous}, so node_id cannot become {node_id}")
        position = 0
        while position := await catalog.write(partial(_rename_after, position, previous, node_id)):
            pass
    await catalog.write(lambda transaction: transaction.state.set(NODE_ID, node_id))


async def _rename_after(position: int, previous: str, node_id: str, transaction: Transaction) -> int:
    records = await transaction.objects.after(position, _BATCH)
    for record in records:
        if record.authoritative_node == node_id:
            # Imported before the node took its source's id, so its system metadata stays as it is, date and all.
            await transaction.objects.update(record, record.sysmeta(), is_replica=False)
        elif record.authoritative_node == previous:
            renamed = replace(
                record.sysmeta(),
                origin_node=node_id if record.origin_node == previous else record.origin_node,
                authoritative_node=node_id,
                date_modified=transaction.clock.stamp(after=record.modified),
            )
            await transaction.objects.update(record, renamed, is_replica=False)
    return records[-1].id if records else 0
