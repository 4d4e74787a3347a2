"""Giving proxy objects other addresses, and bringing their bytes home. The node may be running."""

from d1_mn.node.permissions import proxy_address
from d1_mn.node.services import Node
from d1_mn.preserve.audit.fixity import Fixity
from d1_mn.protocol.checksums import FIXITY_ALGORITHM
from d1_mn.protocol.errors import Unavailable
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record


async def _as_it_was(transaction: Transaction, record: Record) -> Record:
    current = await transaction.objects.find(record.pid)
    if not current or current.place != record.place:
        raise Unavailable("it was deleted, moved or repaired meanwhile")
    return current


async def move(node: Node, record: Record, address: str, *, trusted: bool) -> None:
    """Change the address once the right bytes, or if `trusted` a file of their size, have been found at the new one."""
    moved, checked = record._replace(address=proxy_address(node.settings, address)), node.store.checked
    # Only its bytes can clear an object of damage.
    if trusted and not record.damage:
        await checked.probe(moved)
        proof = None
    else:
        proof = await checked.prove(moved)

    async def store(transaction: Transaction) -> Record:
        return await transaction.objects.set_bytes(await _as_it_was(transaction, record), address=moved.address)

    stored = await node.catalog.write(store)
    if proof:
        await Fixity(node).accept(stored, proof)


async def bring_home(node: Node, record: Record) -> None:
    """Make an ordinary object of a proxy object. The file at its address is left as it is."""

    async def store(transaction: Transaction) -> Record:
        current = await _as_it_was(transaction, record)
        await transaction.block_checksums.remove(current.blob)
        return await transaction.objects.set_bytes(current, blob=upload.key, sha256=upload.sha256, address=None)

    async with node.holdings.upload(FIXITY_ALGORITHM, expected_size=record.size) as upload:
        await node.store.checked.prove(record, upload.write)
        await upload.finish()
        stored = await upload.commit(store)
    if stored.damage:
        await node.holdings.mark_intact(stored)
