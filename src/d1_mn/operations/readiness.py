"""Whether a server can answer reads. A full disk or a locked catalog stops only writes, so neither counts."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from d1_mn.protocol.errors import DataOneError
from d1_mn.store.backends import Store
from d1_mn.store.blobs import BlobDamaged

PATIENCE_SECONDS = 3
_ABSENT_BLOB = "0000/00/00/0000/probe"


async def _probe_catalog(store: Store) -> None:
    await store.catalog.lookup.objects.totals()


async def _probe_objects(store: Store) -> None:
    # Raises if the folder has gone.
    store.blobs.free_space()
    # A store that says that a blob is missing has answered.
    with suppress(BlobDamaged):
        await store.blobs.read(_ABSENT_BLOB, 1)


async def _fault(probe: Callable[[Store], Awaitable[None]], store: Store) -> str | None:
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            await probe(store)
    except TimeoutError:
        return f"no answer in {PATIENCE_SECONDS} seconds"
    except (DataOneError, OSError) as error:
        return str(error)
    return None


async def faults_of(store: Store) -> dict[str, str | None]:
    """What is wrong, if anything, with each part of the store."""
    catalog, objects = await asyncio.gather(_fault(_probe_catalog, store), _fault(_probe_objects, store))
    return {"catalog": catalog, "objects": objects}
