"""Every hash that an object needs, computed in one pass over its bytes."""

import json
from collections.abc import Iterable

from d1_mn.protocol.checksums import FIXITY_ALGORITHM, new_hasher
from d1_mn.store.blobs.blocks import SMALL_OBJECT, BlockHasher
from d1_mn.store.blobs.hashing import HashingThreads, feed
from d1_mn.store.catalog import Transaction


class Digests:
    """`feed` it, then `settle` before asking for results. It can be fed again after that."""

    def __init__(self, algorithms: Iterable[str]) -> None:
        self.size = 0
        self._hashers = {label: new_hasher(label) for label in (FIXITY_ALGORITHM, *algorithms)}
        self._blocks = BlockHasher()
        self._threads: HashingThreads | None = None

    async def feed(self, data: bytes) -> None:
        self.size += len(data)
        self._blocks.update(data)
        if self._threads or len(data) > SMALL_OBJECT:
            self._threads = self._threads or HashingThreads(self._hashers.values())
            await self._threads.feed(data)
        else:
            for hasher in self._hashers.values():
                await feed(hasher, data)

    async def settle(self) -> None:
        if threads := self._threads:
            self._threads = None
            try:
                await threads.catch_up()
            finally:
                threads.close()

    def by_algorithm(self) -> dict[str, str]:
        return {label: hasher.hexdigest() for label, hasher in self._hashers.items()}

    async def record(self, transaction: Transaction, key: str) -> None:
        """Keep the hashes of a whole upload, unless it has gone."""
        if await transaction.uploads.set_digests(key, json.dumps(self.by_algorithm())) and self.size > SMALL_OBJECT:
            await transaction.block_checksums.remove(key)
            await transaction.block_checksums.add(key, self._blocks.checksums())
