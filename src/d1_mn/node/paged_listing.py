"""listObjects for a harvester, whose pages must join up although objects change between them.

The API pages by offset, so an object that leaves an earlier page would pull an unseen one behind `start`. The node
therefore notes in the catalog where each page ended, and begins the next one there, whichever worker is asked.
"""

import asyncio
import hashlib
from functools import partial
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.protocol.types import ObjectInfo, Slice
from d1_mn.store.catalog import Catalog, Transaction, View
from d1_mn.store.catalog.health import Health
from d1_mn.store.catalog.listing import ObjectFilter
from d1_mn.store.catalog.paging import Place, Window
from d1_mn.store.catalog.span_counts import LATEST

# A prefix to the digest of a subject.
_BOOKMARKS = "bookmarks:"
_MOST_BOOKMARKS = 32
_LIFE: Millis = 3_600_000
_ADMINS_PATIENCE_SECONDS = 1


class _Bookmark(NamedTuple):
    """Where the page of a listing that is asked for with `start` begins: after this date and row."""

    listing: str
    start: int
    date: Millis
    row: int
    made: Millis


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]


async def _bookmarks(view: View, name: str, now: Millis) -> list[_Bookmark]:
    return [mark for mark in map(_Bookmark._make, await view.state.get(name) or ()) if abs(now - mark.made) < _LIFE]


async def _save(name: str, listing: str, marks: list[_Bookmark], transaction: Transaction) -> None:
    others = [mark for mark in await _bookmarks(transaction, name, transaction.clock.now) if mark.listing != listing]
    await transaction.state.set(name, [*others, *marks][-_MOST_BOOKMARKS:])


async def page_of_objects(catalog: Catalog, caller: Caller, wanted: ObjectFilter, window: Window) -> Slice[ObjectInfo]:
    """A page of the listing. Only a CN or an admin that sends `toDate` gets bookmarks, as each costs a commit."""
    async with catalog.snapshot() as view:
        if caller.reader is not None or window.until == LATEST or not window.count:
            return await view.listing.page(caller.reader, wanted, window)
        name, listing = _BOOKMARKS + _digest(caller.subject), _digest((wanted, window.since, window.until))
        _, now = await Health(view.session).clock()
        saved = [mark for mark in await _bookmarks(view, name, now) if mark.listing == listing]
        # The bookmark that is used is kept, in case the same page is asked for again.
        marks = [mark for mark in saved if mark.start == window.start]
        page = await view.listing.page(None, wanted, window, Place(marks[0].date, marks[0].row) if marks else None)
        if window.start and not marks:
            return page
        following = window.start + len(page.entries)
        if following < page.total and (last := await view.objects.find(page.entries[-1].identifier)):
            marks.append(_Bookmark(listing, following, last.modified, last.id, now))
    if [mark[:-1] for mark in marks] != [mark[:-1] for mark in saved if now - mark.made < _LIFE // 2]:
        try:
            async with asyncio.timeout(None if caller.is_cn else _ADMINS_PATIENCE_SECONDS):
                await catalog.write(partial(_save, name, listing, marks))
        except (DataOneError, TimeoutError) as error:
            # A CN repeats a harvest that failed, but never looks back for an entry that it missed.
            if caller.is_cn and following < page.total:
                raise Unavailable(f"the node cannot note where this page ends: {error}") from error
    return page
