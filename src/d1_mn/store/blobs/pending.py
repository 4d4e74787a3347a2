"""Bytes that are about to become an object, and are kept only if a transaction commits."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Literal, TypeVar

from d1_mn.store.blobs import Sink
from d1_mn.store.blobs.blocks import BlockHasher
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.databases import OutcomeUnknown

Result = TypeVar("Result")


class Pending:
    """Always `close` it, which removes the bytes unless they were committed."""

    def __init__(self, key: str, sink: Sink, catalog: Catalog) -> None:
        self.key = key
        self._sink = sink
        self._catalog = catalog
        self._blocks: BlockHasher | None = None
        self._tail = b""
        self._sealed = False
        self._fate: Literal["discard", "abandon", "keep"] = "discard"
        self._step: asyncio.Task[Any] | None = None

    async def commit(self, work: Callable[[Transaction], Awaitable[Result]]) -> Result:
        """Make the bytes durable, then run the transaction that mentions them. Unless it raises, they are kept."""
        return await commit_together(self._catalog, [self], work, "keep")

    async def close(self) -> None:
        if self._step and not self._step.done():
            # A thread may still be using the file, or a commit may still be deciding its fate.
            await asyncio.wait([self._step])
        if self._step and not self._step.cancelled():
            self._step.exception()
        await getattr(self._sink, self._fate)()

    async def _make_durable(self, earlier: Awaitable[Any] | None, *, in_bulk: bool) -> None:
        if earlier:
            await earlier
        if not self._sealed:
            self._sealed = True
            await self._sink.seal(self._tail, in_bulk=in_bulk)

    async def _wait_for_step(self) -> None:
        if self._step:
            await asyncio.shield(self._step)

    async def _seal(self) -> None:
        if not self._sealed:
            self._sealed = True
            self._step = asyncio.create_task(self._sink.seal(self._tail))
        await self._wait_for_step()


async def commit_together(
    catalog: Catalog,
    uploads: Sequence[Pending],
    work: Callable[[Transaction], Awaitable[Result]],
    fate: Literal["keep", "abandon"],
) -> Result:
    """Make finished uploads durable, then run the one transaction that mentions them all.

    `fate` is "abandon" where they do not become objects yet, which leaves their markers in place.
    """
    earlier = [upload._step for upload in uploads]

    async def confirmed(transaction: Transaction) -> Result:
        for upload in uploads:
            await upload._sink.confirm(transaction)
            if upload._blocks:
                await transaction.block_checksums.add(upload.key, upload._blocks.checksums())
        return await work(transaction)

    async def commit() -> Result:
        sealing = [
            upload._make_durable(step, in_bulk=len(uploads) > 1) for upload, step in zip(uploads, earlier, strict=True)
        ]
        if len(sealing) == 1:
            await sealing[0]
        else:
            for failure in filter(None, await asyncio.gather(*sealing, return_exceptions=True)):
                raise failure
        try:
            result = await catalog.write(confirmed)
        except (OutcomeUnknown, asyncio.CancelledError):
            for upload in uploads:
                upload._fate = "abandon"
            raise
        for upload in uploads:
            upload._fate = fate
        return result

    committing = asyncio.create_task(commit())
    for upload in uploads:
        upload._step = committing
    return await asyncio.shield(committing)
