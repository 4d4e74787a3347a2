"""Checking stored bytes, and keeping each record's damage mark true to them."""

import time
from contextlib import suppress
from functools import partial

from d1_mn.client.failures import Unreachable, host_of
from d1_mn.client.proxy_servers import AddressRefused
from d1_mn.node.services import Node
from d1_mn.preserve.reporting import PreservationError
from d1_mn.protocol.errors import InsufficientResources, Unavailable
from d1_mn.settings.addresses import site_of
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.blocks import SMALL_OBJECT, blocks_of
from d1_mn.store.blobs.hashing import Consume
from d1_mn.store.blobs.proof import Proof
from d1_mn.store.catalog.bulk import Bulk
from d1_mn.store.catalog.records import Record

_SAMPLE = 32
# Below this, an absent volume cannot be told from a few lost files.
_FEWEST_MISSING = 4
# Or every object on a silent server would cost a timeout of its own.
_FAILURES_OF_A_SERVER, _SERVER_LEFT_ALONE_SECONDS = 3, 300


class StoreAbsent(PreservationError):
    """Raised when so many files are missing that the volume or bucket is more likely unmounted than lost."""


class ServerAbsent(Unavailable):
    """The same of a proxy object's server, which is no reason to stop checking the other objects."""


class Fixity:
    """Checks objects' bytes against their SHA-256, and marks the damaged ones.

    `accept_loss` is the operator's word that missing files are gone for good, so neither of those errors is raised.
    """

    def __init__(self, node: Node, *, accept_loss: bool = False) -> None:
        self._node = node
        self._checked = node.store.checked
        self._accept_loss = accept_loss
        # By server: its latest failures in a row, each with its time.
        self._outages: dict[str, list[tuple[float, Unavailable]]] = {}

    async def check(self, record: Record, consume: Consume | None = None) -> str | None:
        """Re-hash an object, set or clear its mark, and return what is wrong with it.

        Bytes that match their SHA-256 overrule their block checksums, which are written afresh if they differ.
        """
        if not record.address:
            return await self._check(record, consume)
        try:
            return await self._check_at_address(record, site_of(record.address), consume)
        except (Unreachable, AddressRefused) as outage:
            # Or a server that is gone for good would keep its objects from being repaired.
            if not (self._accept_loss or record.damage):
                raise
            reason = record.damage or f"its server is lost: {outage}"
            return reason if await self._node.holdings.mark_damaged(record, reason) else None

    async def _check_at_address(self, record: Record, site: str, consume: Consume | None) -> str | None:
        failures = self._outages.setdefault(site, [])
        if len(failures) >= _FAILURES_OF_A_SERVER and time.monotonic() - failures[-1][0] < _SERVER_LEFT_ALONE_SECONDS:
            raise type(latest := failures[-1][1])(f"its server was not asked again after: {latest}")
        try:
            damage = await self._check(record, consume)
        except (Unreachable, ServerAbsent) as outage:
            failures.append((time.monotonic(), outage))
            raise
        failures.clear()
        return damage

    async def _check(self, record: Record, consume: Consume | None) -> str | None:
        try:
            proof = await self._checked.prove(record, consume)
        except BlobDamaged as damage:
            return str(damage) if await self.mark(record, str(damage)) else None
        await self.accept(record, proof)
        return None

    async def accept(self, record: Record, proof: Proof) -> None:
        """Record that an object's bytes have been found right."""
        catalog = self._node.catalog
        if not record.sha256:
            await catalog.write(partial(proof.record, record.blob))
        elif record.size > SMALL_OBJECT:
            kept = await catalog.lookup.block_checksums.find(record.blob, blocks_of(0, record.size))
            if kept != proof.blocks.checksums():
                # A full disk is no reason to stop checking. The next audit tries again.
                with suppress(InsufficientResources):
                    await catalog.write(partial(proof.record, record.blob))
        if record.damage:
            await self._node.holdings.mark_intact(record)

    async def mark(self, record: Record, reason: str) -> bool:
        """Mark an object as damaged. Returns False if its bytes were deleted or replaced meanwhile."""
        await self.require_store(record)
        return await self._node.holdings.mark_damaged(record, reason)

    async def require_store(self, suspect: Record) -> None:
        """Raise if `suspect` is missing along with most of a sample from all over the same store or server.

        Repairing then would report every replica as lost, and write the new copies under the mount point.
        """
        if self._accept_loss or await self._is_there(suspect):
            return
        site = site_of(suspect.address) if suspect.address else ""
        async with self._node.catalog.snapshot() as view:
            highest, sample, position = await Bulk(view.session).highest_id("objects"), list[Record](), 0
            for step in range(_SAMPLE):
                position = max(position, highest * step // _SAMPLE)
                if not (
                    found := await view.objects.after(position, 1, only="proxies" if site else "stored", under=site)
                ):
                    break
                sample += found
                position = found[0].id
        missing = sum([not await self._is_there(record) for record in sample])
        if missing >= _FEWEST_MISSING and 2 * missing > len(sample):
            settings = self._node.settings
            finding = f"{missing} of {len(sample)} sampled objects are missing from"
            remedy = "If the files are gone for good, run d1-mn audit --accept-loss"
            if site:
                raise ServerAbsent(f"{finding} {host_of(site)}; if they have moved, see d1-mn proxies. {remedy}")
            raise StoreAbsent(
                f"{finding} {settings.object_store_url or settings.data_dir / 'objects'}; is it mounted? {remedy}"
            )

    async def _is_there(self, record: Record) -> bool:
        try:
            await self._checked.probe(record)
        except BlobDamaged:
            return False
        return True
