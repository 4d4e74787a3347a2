"""Going through a package of any size."""

from collections.abc import AsyncIterator, Sequence

from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Member, Packages


async def member_pages(
    catalog: Catalog, package: Record, size: int = 500
) -> AsyncIterator[tuple[Sequence[Member], dict[str, Record]]]:
    """Yield members, with their stored objects by name. No connection is held while the caller works on a page."""
    for start in range(0, await Packages(catalog.lookup.session).count(package.id), size):
        async with catalog.snapshot() as view:
            packages = Packages(view.session)
            members = await packages.members(package.id, start, size)
            stored = await packages.stored(members)
        yield members, stored
