"""Finding objects by their names rather than by their metadata."""

from d1_mn.auth.caller import Caller
from d1_mn.node.services import Node
from d1_mn.protocol.errors import NotAuthorized, NotFound
from d1_mn.search.searching import Hit, Search
from d1_mn.store.search.by_name import FilesByName

_MAX_NAME_PARTS = 8


async def files_named(node: Node, caller: Caller, text: str, start: int, count: int) -> list[Hit]:
    """A page of the files whose names contain the words of `text`, in order. Blank text finds every file."""
    parts = text.replace("*", " ").split()[:_MAX_NAME_PARTS]
    async with node.catalog.snapshot() as view:
        records = await FilesByName(view.session).page(caller.reader, parts, start, count)
    return [Hit(record, None, score=0, relations={}) for record in records]


async def identified_by(node: Node, caller: Caller, text: str) -> Hit | None:
    """The object with this PID or SID, even an old or archived one."""
    try:
        record = await node.reading.find(text, caller)
    except (NotFound, NotAuthorized):
        return None
    return Hit(record, await Search(node).description(record), score=0, relations={})
