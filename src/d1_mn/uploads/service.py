"""Whose an upload is, how much a writer may hold and for how long, and how an upload begins and ends."""

import asyncio
import hashlib
import json
import logging
import re
import secrets
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress

from d1_mn.auth.caller import Caller
from d1_mn.node.permissions import require_submitter
from d1_mn.node.services import Node
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import DataOneError, InsufficientResources, NotAuthorized, NotFound, excerpt
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.store.backends import Store
from d1_mn.store.blobs import new_blob_key
from d1_mn.store.blobs.held import HeldUpload, adopt
from d1_mn.store.blobs.pending import commit_together
from d1_mn.store.blobs.upload import Upload
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.access import subject_key
from d1_mn.store.catalog.uploads import AT_ONCE, UploadRow
from d1_mn.uploads.tus import parse_metadata

MAX_UPLOADS_PER_WRITER = 250_000
_ADDRESS = re.compile(r"(?:.*/)?([0-9a-f]{32})")
_EXPIRY_CHECK_SECONDS = 30

logger = logging.getLogger(__name__)


def owner_key(subject: str) -> str:
    return subject_key(canonical_subject(subject))


def upload_id(caller: Caller, key: str | None) -> str:
    """The id that a writer's `key` always gives, or a random one."""
    if key is None:
        return secrets.token_hex(16)
    return hashlib.sha256(json.dumps([owner_key(caller.subject), key]).encode()).hexdigest()[:32]


def _algorithm_in(metadata: str) -> str:
    """The checksum to compute beside SHA-256 as the bytes arrive. Most clients' system metadata names MD5."""
    named = parse_metadata(metadata).get("checksumAlgorithm")
    return algorithm_label(named.decode(errors="replace")) if named else "MD5"


async def discard(store: Store, keys: Sequence[str]) -> None:
    """End the uploads of these blobs and remove their bytes. What cannot be removed now is left to the sweeper."""
    await store.catalog.write(lambda transaction: transaction.uploads.drop(keys))
    with suppress(DataOneError):
        for key in keys:
            await store.blobs.resumable.clear(key)


class Uploads:
    def __init__(self, node: Node) -> None:
        self._settings = node.settings
        self._catalog = node.catalog
        self._blobs = node.store.blobs
        self.lifetime: Millis = int(node.settings.upload_expiry * 1000)

    def held(self, row: UploadRow) -> HeldUpload:
        return HeldUpload(row, blobs=self._blobs, catalog=self._catalog, algorithm=_algorithm_in(row.metadata))

    def address(self, upload: HeldUpload) -> str:
        return f"{self._settings.api_url}/v2/uploads/{upload.id}"

    async def create(self, caller: Caller, size: int, metadata: str = "", key: str | None = None) -> HeldUpload:
        """Begin an upload, or return the one of this size that the caller has begun under the same `key`."""
        require_submitter(self._settings, caller)
        _algorithm_in(metadata)
        if (limit := self._settings.max_object_size) is not None and size > limit:
            raise InsufficientResources(f"the upload has {size} bytes, and max_object_size is {limit}")
        name, owner = upload_id(caller, key), owner_key(caller.subject)

        async def begin(transaction: Transaction) -> UploadRow:
            if (earlier := await transaction.uploads.find([name])) and earlier[0].size == size:
                if rest := size - earlier[0].received:
                    self._blobs.resumable.check_room(rest)
                return earlier[0]
            self._blobs.resumable.check_room(size)
            now = transaction.clock.now
            row = UploadRow(name, owner, new_blob_key(), size, 0, now, now + self.lifetime, metadata, pieces="{}")
            await self._add(transaction, caller, [row])
            return row

        # The row comes first, or a sweeper could take the marker for a dead upload's.
        row = await self._catalog.write(begin)
        if not row.received and row.pieces is not None:
            await self._blobs.resumable.begin(row.blob)
        return self.held(row)

    async def hold(
        self,
        caller: Caller,
        uploads: Sequence[Upload],
        keys: Sequence[str | None] | None = None,
        also: Callable[[Transaction, list[HeldUpload]], Awaitable[None]] | None = None,
    ) -> list[HeldUpload]:
        """Keep objects that have each arrived whole as finished uploads, with shared flushes and one transaction.

        An earlier upload under one of the `keys` is replaced. `also` runs in the same transaction.
        """
        require_submitter(self._settings, caller)
        owner = owner_key(caller.subject)
        names = [upload_id(caller, key) for key in keys] if keys else [upload_id(caller, None) for _ in uploads]
        for upload in uploads:
            await upload.digest(upload.algorithm)

        async def record(transaction: Transaction) -> list[HeldUpload]:
            now, until = transaction.clock.now, transaction.clock.now + self.lifetime
            rows = [
                UploadRow(name, owner, one.key, one.size, one.size, now, until, digests=json.dumps(one.digests))
                for name, one in zip(names, uploads, strict=True)
            ]
            await self._add(transaction, caller, rows)
            held = [self.held(row) for row in rows]
            if also:
                await also(transaction, held)
            return held

        return await commit_together(self._catalog, uploads, record, "abandon")

    async def _add(self, transaction: Transaction, caller: Caller, rows: Sequence[UploadRow]) -> None:
        await self.drop(transaction, [row.id for row in rows])
        count, size = await transaction.uploads.used_by(owner_key(caller.subject))
        advice = "publish or delete some, or wait until they expire"
        if count + len(rows) > MAX_UPLOADS_PER_WRITER:
            raise InsufficientResources(f"a writer may have {MAX_UPLOADS_PER_WRITER} unpublished uploads; {advice}")
        if size + (more := sum(row.size for row in rows)) > (quota := self._settings.upload_quota):
            raise InsufficientResources(
                f"{caller.subject} has {size} bytes of unpublished uploads, and {more} more would exceed "
                f"upload_quota, {quota}; {advice if more <= quota else 'the operator can raise it'}"
            )
        await transaction.uploads.add({row.id: row for row in rows}.values())

    async def find(self, address: str, caller: Caller | None) -> HeldUpload:
        if not (found := await self.find_many([address], caller)):
            raise NotFound(f"you have no upload {excerpt(address)}; it may have been published, or have expired")
        return found[address]

    async def find_many(self, addresses: Iterable[str], caller: Caller | None) -> dict[str, HeldUpload]:
        """Look uploads up by address or id, leaving out those that are not the caller's. None is the node itself."""
        if caller and caller.is_anonymous:
            raise NotAuthorized("an upload is shown only to its writer; send a token or a client certificate")
        owners = {owner_key(caller.subject), *map(subject_key, caller.subjects)} if caller else None
        names = {address: found[1] for address in addresses if (found := _ADDRESS.fullmatch(address.strip()))}
        wanted, held = list(names.values()), {}
        for first in range(0, len(wanted), AT_ONCE):
            if first:
                await asyncio.sleep(0)
            for row in await self._catalog.lookup.uploads.find(wanted[first : first + AT_ONCE]):
                if owners is None or row.owner in owners:
                    held[row.id] = self.held(row)
        return {address: held[name] for address, name in names.items() if name in held}

    async def adopt(self, transaction: Transaction, uploads: Sequence[HeldUpload]) -> None:
        """The same transaction must add their objects. Call `release` after its commit."""
        await adopt(transaction, uploads)

    async def release(self, uploads: Sequence[HeldUpload]) -> None:
        await self._blobs.resumable.release([upload.key for upload in uploads])

    async def extend(self, transaction: Transaction, ids: Sequence[str], until: Millis) -> None:
        """Keep uploads until then at least."""
        await transaction.uploads.extend(ids, until)

    async def drop(self, transaction: Transaction, ids: Sequence[str]) -> None:
        """End uploads, and leave their bytes to the sweeper."""
        await transaction.uploads.drop(await transaction.uploads.blobs_of(ids))

    async def keep_expiring(self) -> None:
        async def drop_some(transaction: Transaction) -> None:
            await transaction.uploads.drop(await transaction.uploads.some_expired())

        while True:
            try:
                while await self._catalog.lookup.uploads.some_expired():
                    await self._catalog.write(drop_some)
            except DataOneError as error:
                logger.warning("could not end expired uploads: %s", error)
            await asyncio.sleep(_EXPIRY_CHECK_SECONDS)
