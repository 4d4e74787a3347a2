"""Reads of objects, their system metadata and their checksums."""

from collections.abc import AsyncGenerator
from contextlib import aclosing, nullcontext

from d1_mn.auth.caller import Caller
from d1_mn.capacity.turns import Turns
from d1_mn.node.holdings import Holdings, require_intact
from d1_mn.node.lookup import find_object
from d1_mn.node.paged_listing import page_of_objects
from d1_mn.node.permissions import require
from d1_mn.protocol.checksums import Checksum, algorithm_label
from d1_mn.protocol.identifiers import identifier_fault
from d1_mn.protocol.types import ObjectInfo, Permission, Slice, Version
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.protocol.xml.sysmeta import recast_sysmeta
from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.blocks import SMALL_OBJECT
from d1_mn.store.blobs.hashing import digest_of_blob
from d1_mn.store.blobs.proof import Proof
from d1_mn.store.catalog.listing import ObjectFilter
from d1_mn.store.catalog.paging import Window
from d1_mn.store.catalog.records import Record

# The CN audits replicas up to this size with getChecksum, and waits 30 seconds for the answer.
_REHASHED_UP_TO = 1_000_000_000


class Reading:
    def __init__(self, *, settings: Settings, store: Store, holdings: Holdings) -> None:
        self._settings = settings
        self._catalog = store.catalog
        self._checked = store.checked
        self._holdings = holdings
        self._rehashing = Turns("checksums", 2, queue=64, patience=60)

    async def find(
        self, identifier: str, caller: Caller, permission: Permission = Permission.READ, *, series: bool = True
    ) -> Record:
        record = await find_object(self._catalog.lookup, identifier, series=series)
        require(caller, permission, record, identifier)
        return record

    def sysmeta_xml(self, record: Record, version: Version) -> bytes:
        replicas = record.replica_list() if self._settings.show_replicas else ()
        return record.xml if version == "v2" and not replicas else recast_sysmeta(record.xml, version, replicas)

    async def content(self, record: Record) -> bytes:
        """Read a whole object into memory. Use it only where the size is known to be bounded."""
        require_intact(record)
        try:
            return await self._checked.content(record)
        except BlobDamaged as damage:
            await self._holdings.fail_as_damaged(record, damage)

    async def stream(self, record: Record, start: int = 0, end: int | None = None) -> AsyncGenerator[bytes, None]:
        """Yield bytes `start` up to `end`. Damage is marked, and raised before the last of them."""
        require_intact(record)
        end = record.size if end is None else end
        unsent = end - start
        try:
            async with aclosing(self._checked.stream(record, start, end)) as chunks:
                began = False
                async for chunk in chunks:
                    unsent -= len(chunk)
                    # A download can last hours. It must not end as a success if damage was found meanwhile.
                    if began and not unsent and (current := await self._catalog.lookup.objects.find(record.pid)):
                        # A proxy object's blob also changes when good bytes are brought home.
                        is_repaired = current.blob != record.blob and not record.address
                        repaired = "it was replaced during this download" if is_repaired else None
                        require_intact(current._replace(damage=current.damage or repaired))
                    began = True
                    yield chunk
        except BlobDamaged as damage:
            await self._holdings.fail_as_damaged(record, damage)

    async def checksum(self, record: Record, algorithm: str) -> Checksum:
        label = algorithm_label(algorithm)
        require_intact(record)
        # The CN compares letter for letter, so an answer that agrees with the sysmeta is spelled as it is.
        expected = {algorithm_label(one.algorithm): one for one in (record.fixity, record.checksum)}.get(label)
        if expected and record.size > _REHASHED_UP_TO:
            return expected
        # With no recorded checksum to compare it with, the answer is only as good as the bytes.
        proof, place = Proof(record.size, record.fixity), self._checked.source_of(*record.place)
        try:
            async with nullcontext() if record.size <= SMALL_OBJECT else self._rehashing:
                digest = await digest_of_blob(*place, record.size, label, None if expected else proof.feed)
            actual = Checksum(label, digest)
            if not expected:
                proof.require_match()
                return actual
        except BlobDamaged as damage:
            await self._holdings.fail_as_damaged(record, damage)
        if not expected.matches(actual):
            await self._holdings.mark_damaged(record, f"its bytes no longer match their {label}")
            return actual
        return expected

    async def list_objects(self, caller: Caller, wanted: ObjectFilter, window: Window) -> Slice[ObjectInfo]:
        impossible_id = wanted.identifier is not None and identifier_fault(wanted.identifier)
        if impossible_id or (wanted.format_id and clean_text(wanted.format_id) != wanted.format_id):
            return Slice(window.start, 0, [])
        return await page_of_objects(self._catalog, caller, wanted, window)
