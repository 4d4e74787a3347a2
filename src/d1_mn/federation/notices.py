"""What a CN tells this node: systemMetadataChanged and synchronizationFailed."""

from d1_mn.auth.caller import Caller
from d1_mn.federation.jobs import REFRESH_SYSMETA, is_ordered
from d1_mn.node.holdings import event_by
from d1_mn.node.permissions import require_cn
from d1_mn.node.services import Node
from d1_mn.protocol.errors import (
    DataOneError,
)
from d1_mn.protocol.identifiers import identifier_fault
from d1_mn.store.catalog import Transaction


async def note_sysmeta_changed(node: Node, identifier: str, caller: Caller) -> None:
    """Queue a refresh of an object's system metadata from the CN.

    An unknown identifier is ignored, since the CN also notifies a node whose replica failed.
    """
    require_cn(caller)
    if not node.settings.cn_url:
        return

    async def store(transaction: Transaction) -> None:
        record = await transaction.objects.find(identifier) or await transaction.objects.head_of_series(identifier)
        if record or await is_ordered(transaction, identifier):
            await transaction.jobs.enqueue(REFRESH_SYSMETA, record.pid if record else identifier)

    await node.catalog.write(store)


async def note_synchronization_failed(node: Node, error: DataOneError, caller: Caller) -> None:
    require_cn(caller)
    pid = (error.identifier or "").strip()
    pid, detail = ("unknown", f"{pid}: {error.description}") if identifier_fault(pid) else (pid, error.description)
    await node.catalog.write(
        lambda transaction: transaction.events.add(
            event_by(caller, "synchronization_failed", pid, transaction.clock.stamp(), detail)
        )
    )
