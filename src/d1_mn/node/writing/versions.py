"""What a new object or version must satisfy, and what the node sets in it, whether it comes alone or in a batch."""

from dataclasses import replace

from d1_mn.auth.caller import Caller
from d1_mn.node.lookup import find_object
from d1_mn.node.permissions import require
from d1_mn.node.writing.mutability import permission_to_obsolete
from d1_mn.protocol.errors import InvalidRequest, InvalidSystemMetadata, NotAuthorized
from d1_mn.protocol.types import Permission, SystemMetadata
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.databases.writer import Clock


async def updatable(view: View, identifier: str, caller: Caller, series: bool) -> Record:
    old = await find_object(view, identifier, series=series)
    require(caller, Permission.WRITE, old, identifier)
    if old.is_replica:
        raise NotAuthorized(f"{old.pid} is a replica; update it on {old.authoritative_node}", identifier=old.pid)
    if old.archived:
        raise InvalidRequest(f"{old.pid} is archived, so it cannot be updated", identifier=old.pid)
    if old.obsoleted_by:
        raise InvalidRequest(
            f"{old.pid} is already obsoleted by {old.obsoleted_by}; update the latest version", identifier=old.pid
        )
    return old


async def check_succession(view: View, old: Record, new: SystemMetadata, caller: Caller) -> str:
    """Raise unless `new` may be the next version of `old`, and return the PID that it will obsolete.

    If later versions were deleted, that is the last of them: the chain goes on, and no link in it is rewritten.
    """
    stored = old.sysmeta()
    deleted = await view.objects.deleted_end(stored.obsoleted_by)
    if new.obsoletes not in (None, old.pid, deleted):
        raise InvalidSystemMetadata(
            f"obsoletes is {new.obsoletes}, but the object being updated is {old.pid}", identifier=new.identifier
        )
    require(caller, permission_to_obsolete(stored, new), old)
    return deleted or old.pid


def as_received(
    sysmeta: SystemMetadata, caller: Caller, node_id: str, clock: Clock, old: Record | None, obsoletes: str | None
) -> SystemMetadata:
    return replace(
        sysmeta,
        serial_version=1,
        submitter=caller.subject,
        obsoletes=obsoletes,
        archived=False,
        date_uploaded=clock.true_date(after=old.uploaded if old else None),
        date_modified=None,
        origin_node=node_id,
        authoritative_node=node_id,
        replicas=(),
    )
