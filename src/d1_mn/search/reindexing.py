"""Reads stored documents again, to rebuild what the catalog knows of their content."""

from collections.abc import AsyncIterator, Sequence
from functools import partial
from typing import NamedTuple

from d1_mn.node.changes import Recorder
from d1_mn.node.services import Node
from d1_mn.protocol.errors import Unavailable
from d1_mn.protocol.formats import DOCUMENT_FORMATS
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record

_PAGE = 1000
# Other writes wait for each transaction, so it is kept short.
_DOCUMENTS_PER_WRITE = 32
_BYTES_PER_WRITE = 2**20


class Step(NamedTuple):
    objects: int
    documents: int
    # The documents skipped as damaged or out of reach, with the reason, by PID. Their old entries are kept.
    damaged: dict[str, str]


async def reindex(node: Node) -> AsyncIterator[Step]:
    """Rebuild the index entries of every stored document, yielding the progress after each page of objects.

    Each entry is replaced in one transaction, so searches of a running node never miss an object.
    """
    after = 0
    while True:
        async with node.catalog.snapshot() as view:
            records = await view.objects.after(after, _PAGE)
        if not records:
            return
        after = records[-1].id
        yield await reindex_records(node, records)


async def reindex_records(node: Node, records: Sequence[Record]) -> Step:
    documents = 0
    damaged = {}
    batch: list[tuple[Record, list[Recorder]]] = []
    for record in records:
        if record.format_id not in DOCUMENT_FORMATS:
            continue
        try:
            if record.damage:
                raise BlobDamaged(record.damage)
            # Nothing is marked, as the volume may be away.
            read = partial(node.store.checked.content, record)
            batch.append((record, await node.holdings.inspect(record.sysmeta(), read, strict=False)))
        except BlobDamaged as damage:
            # Its bytes are also gone if it has just been deleted.
            if await node.catalog.lookup.objects.find(record.pid):
                damaged[record.pid] = str(damage)
        except Unavailable as outage:
            if not record.address:
                raise
            damaged[record.pid] = str(outage)
        if len(batch) == _DOCUMENTS_PER_WRITE or sum(held.size for held, _ in batch) > _BYTES_PER_WRITE:
            documents += await node.catalog.write(partial(_replace, node, batch))
            batch = []
    if batch:
        documents += await node.catalog.write(partial(_replace, node, batch))
    return Step(len(records), documents, damaged)


async def _replace(node: Node, batch: Sequence[tuple[Record, list[Recorder]]], transaction: Transaction) -> int:
    replaced = 0
    for read, recorders in batch:
        current = await transaction.objects.find(read.pid)
        # If its format has changed since it was read, that edit has reindexed it already.
        if current and current.format_id == read.format_id:
            await node.holdings.reindex(transaction, current, recorders)
            replaced += 1
    return replaced
