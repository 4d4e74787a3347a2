"""Bytes that become an object where they are: another node's file, or one at an HTTP address."""

from collections.abc import Iterator
from contextlib import contextmanager

from d1_mn.client.proxy_servers import AddressRefused
from d1_mn.protocol.errors import InvalidRequest, InvalidSystemMetadata
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.blobs import CHUNK_SIZE, BlobDamaged, BlobSource, Sink
from d1_mn.store.blobs.blocks import SMALL_OBJECT
from d1_mn.store.blobs.pending import Pending
from d1_mn.store.blobs.proof import Proof, WrongChecksum, probe
from d1_mn.store.blobs.proxied import OtherSize
from d1_mn.store.catalog import Catalog, Transaction


class Mismatch(InvalidSystemMetadata):
    wire_name = "InvalidSystemMetadata"


class Nowhere:
    """The sink of bytes that the node does not keep."""

    async def append(self, data: bytes) -> None: ...

    async def seal(self, last: bytes, *, in_bulk: bool = False) -> None: ...

    async def confirm(self, transaction: Transaction) -> None: ...

    async def keep(self) -> None: ...

    async def discard(self) -> None: ...

    async def abandon(self) -> None: ...


class Adopted(Pending):
    """Bytes that should be those of `sysmeta`, under `key` in `source` once `sink` is sealed, or at `address`.

    If they are `trusted`, only their size is looked at, and `sha256` stays empty unless something reads them.
    """

    is_large = False

    def __init__(
        self,
        sysmeta: SystemMetadata,
        *,
        key: str,
        sink: Sink,
        source: BlobSource,
        catalog: Catalog,
        address: str | None = None,
        trusted: bool = False,
    ) -> None:
        super().__init__(key, sink, catalog)
        self.size, self.sha256, self.address = sysmeta.size, "", address
        self._sysmeta = sysmeta
        self._place = source, address or key
        self._trusted = trusted
        self._content: bytes | None = None

    async def verify(self, sysmeta: SystemMetadata) -> None:
        await self._seal()
        with self._refusing():
            if self._trusted:
                await probe(*self._place, self.size)
            elif self.size <= CHUNK_SIZE:
                await self.read()
            else:
                await (proof := Proof(self.size, sysmeta.checksum)).read(*self._place)
                self._learn(proof)

    async def read(self) -> bytes:
        """Read the whole content into memory. Use it only where the size is known to be bounded."""
        if self._content is None:
            with self._refusing():
                self._content = await (proof := Proof(self.size, self._sysmeta.checksum)).content(*self._place)
            self._learn(proof)
        return self._content

    def _learn(self, proof: Proof) -> None:
        self.sha256 = proof.sha256
        self._blocks = proof.blocks if self.size > SMALL_OBJECT else None

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        """The true checksum is left unsaid, or a writer could take over any file that only the node may fetch."""
        pid = self._sysmeta.identifier
        try:
            yield
        except WrongChecksum:
            where = f"the file at {self.address}" if self.address else "its file"
            raise Mismatch(
                f"checksum mismatch for {pid}: {where} does not hash to {str(self._sysmeta.checksum)[:140]}",
                identifier=pid,
            ) from None
        except OtherSize as damage:
            raise Mismatch(f"size mismatch for {pid}: {damage}", identifier=pid) from None
        except (BlobDamaged, AddressRefused) as failure:
            raise InvalidRequest(f"the bytes of {pid} cannot be read: {failure}", identifier=pid) from None
