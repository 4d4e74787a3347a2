"""Finding objects by their names rather than by their metadata."""

import asyncio
import re
from contextlib import suppress
from urllib.parse import unquote

from d1_mn.auth.caller import Caller
from d1_mn.datasets.links import bare_doi, identifier_in
from d1_mn.node.descriptions import summaries_of
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError, NotAuthorized, NotFound
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.search.searching import Hit
from d1_mn.store.catalog import Catalog
from d1_mn.store.search.by_name import FilesByName
from d1_mn.store.search.name_blocks import NameBlocks

_MAX_NAME_PARTS = 8
_BLOCKS_PER_WRITE, _FILLING_SECONDS = 8, 10
_PAGE = re.compile(r"https?://\S+?/view/(\S+)")


async def files_named(node: Node, caller: Caller, text: str, start: int, count: int) -> list[Hit]:
    """A page of the files whose names contain the words of `text`, in order. Blank text finds every file."""
    parts = text.replace("*", " ").split()[:_MAX_NAME_PARTS]
    async with node.catalog.snapshot() as view:
        records = await FilesByName(view.session).page(caller.reader, parts, start, count)
    return [Hit(record, None, score=0, relations={}) for record in records]


async def keep_names_filled(catalog: Catalog) -> None:
    while True:
        with suppress(DataOneError):
            while await NameBlocks(catalog.lookup.session).unfilled(1):
                await catalog.write(lambda transaction: NameBlocks(transaction.session).fill(_BLOCKS_PER_WRITE))
        await asyncio.sleep(_FILLING_SECONDS)


async def identified_by(node: Node, caller: Caller, text: str) -> Hit | None:
    """The object with this PID or SID, even an old or archived one. `text` may also be its DOI's or page's address."""
    for identifier in _spellings(text):
        try:
            record = await node.reading.find(identifier, caller)
        except (NotFound, NotAuthorized):
            continue
        return Hit(record, (await summaries_of(node.catalog.lookup, [record])).get(record.id), score=0, relations={})
    return None


def _spellings(text: str) -> list[str]:
    spellings = [text]
    if doi := bare_doi(text):
        prefixes = ("doi:", "https://doi.org/", "", "http://dx.doi.org/", "DOI:")
        spellings += [prefix + cased for cased in (doi, doi.upper(), doi.lower()) for prefix in prefixes]
    elif page := _PAGE.fullmatch(text):
        spellings.append(unquote(page[1]))
    elif identifier := identifier_in(text):
        spellings.append(identifier)
    return [clean_text(spelling) for spelling in dict.fromkeys(spellings)]
