"""What stands at a DOI's address when its visitor may not see the object."""

from starlette.responses import Response

from d1_mn.datasets.links import doi_address
from d1_mn.doi.ledger import entry_of
from d1_mn.http.calls import ApiCall
from d1_mn.node.citing import public_dataset
from d1_mn.node.packages.contents import Contents
from d1_mn.protocol.errors import Deleted, NotAuthorized
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.store.catalog.records import Record
from d1_mn.web.rendering import render


async def object_or_tombstone(call: ApiCall) -> Record | Response:
    """A tombstone shows only what was sent to the registrar while the dataset was public."""
    view = call.node.catalog.lookup
    entry = await entry_of(view, call.id)
    if not (entry and (entry.citation or entry.state) and entry.identifier == call.id):
        return await call.object()
    try:
        record, is_deleted = await call.object(), False
        # A public map without its metadata would not say what the DOI stands for.
        is_bare = record.format_id == RESOURCE_MAP and not (await Contents(view, call.caller).documents(record)).own
        if not (is_bare and record.is_public):
            return record
    except (Deleted, NotAuthorized) as refusal:
        is_deleted = isinstance(refusal, Deleted)
    # A series' next version may be private for a while.
    if public := await public_dataset(view, call.id):
        return public.record
    return render(
        "tombstone.html",
        call.node.settings,
        call.caller,
        status=410,
        entry=entry,
        address=doi_address(entry.identifier),
        is_deleted=is_deleted,
    )
