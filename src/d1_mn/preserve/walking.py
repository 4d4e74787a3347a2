"""Going through every record without holding a snapshot open."""

from collections.abc import AsyncGenerator

from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.records import Record

_BATCH = 200


async def all_records(catalog: Catalog, *, after: int = 0, damaged_only: bool = False) -> AsyncGenerator[Record, None]:
    """In order of arrival. By the time that a record is handled, it may have changed or gone."""
    while True:
        async with catalog.snapshot() as view:
            records = await view.objects.after(after, _BATCH, damaged_only=damaged_only)
        if not records:
            return
        for record in records:
            yield record
        after = records[-1].id
