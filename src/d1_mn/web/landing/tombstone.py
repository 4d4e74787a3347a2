"""What stands at a DOI's address when its visitor may not see the object."""

from starlette.responses import Response

from d1_mn.datasets.links import doi_address
from d1_mn.doi.ledger import entry_of
from d1_mn.http.calls import ApiCall
from d1_mn.node.citing import latest_public
from d1_mn.protocol.errors import Deleted, NotAuthorized
from d1_mn.store.catalog.records import Record
from d1_mn.web.rendering import render


async def object_or_tombstone(call: ApiCall) -> Record | Response:
    """A tombstone shows only what was sent to the registrar while the dataset was public."""
    try:
        return await call.object()
    except (Deleted, NotAuthorized) as refusal:
        entry = await entry_of(call.node.catalog.lookup, call.id)
        if not (entry and entry.citation and entry.identifier == call.id):
            raise
        is_deleted = isinstance(refusal, Deleted)
    # A series' next version may be private for a while.
    return await latest_public(call.node.catalog.lookup, call.id) or render(
        "tombstone.html",
        call.node.settings,
        call.caller,
        status=410,
        entry=entry,
        address=doi_address(entry.identifier),
        is_deleted=is_deleted,
    )
