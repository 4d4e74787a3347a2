"""What the index has read from science metadata. Access is not checked here."""

from collections.abc import Sequence

from d1_mn.capacity.threads import compute
from d1_mn.datasets.description import Description
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.search.entries import Entries

# Unpacking details of more characters than this would hold up the event loop.
_DETAILS_INLINE = 4096


def name_of(record: Record) -> str:
    """What to call an object that no metadata gives a title."""
    ending = ".rdf" if record.format_id == RESOURCE_MAP else ""
    return (record.file_name or "").removesuffix(ending) or record.pid


async def description_of(view: View, document: Record | None) -> Description:
    """A document's description with its details. It is empty for anything but science metadata that could be read."""
    if not document:
        return Description()
    summary, details = await Entries(view.session).json_and_details_of(document.id)
    if len(details) <= _DETAILS_INLINE:
        return Description.from_json(summary, details)
    return await compute(Description.from_json, summary, details)


async def summaries_of(view: View, records: Sequence[Record]) -> dict[int, Description]:
    """The summaries of those of the objects that are science metadata, by `Record.id`."""
    found = await Entries(view.session).json_of([record.id for record in records]) if records else {}
    return {row_id: Description.from_json(text) for row_id, text in found.items()}
