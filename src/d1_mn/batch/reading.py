"""Reads of many objects at once, each with the check and the log entry of a single read."""

import asyncio
from collections.abc import AsyncIterator, Sequence

from d1_mn.auth.caller import Caller
from d1_mn.node.lookup import find_object, never_stored
from d1_mn.node.permissions import require
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError, InsufficientResources, Unavailable
from d1_mn.protocol.identifiers import identifier_fault
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.records import Record

MAX_IDENTIFIERS = 1000
MAX_CONTENT = 2**18
# Read together, which hides the latency of an object store.
_GROUP = 16

Found = tuple[str, Record | DataOneError]


async def found_in_groups(node: Node, caller: Caller, identifiers: Sequence[str]) -> AsyncIterator[list[Found]]:
    """Each identifier with its record, or with the error that a single read would give."""
    readable_sets: set[int] = set()
    # A client that is about to publish asks for thousands that are not here.
    well_formed = [identifier for identifier in identifiers if not identifier_fault(identifier)]
    unused = set(well_formed) - await node.catalog.lookup.objects.in_use(well_formed)

    async def find(identifier: str) -> Record | DataOneError:
        if identifier in unused:
            return never_stored(identifier)
        try:
            record = await find_object(node.catalog.lookup, identifier)
            # A reviewer's link opens single objects, whatever their grants.
            if caller.review or record.access_id not in readable_sets:
                require(caller, Permission.READ, record, identifier)
                readable_sets.add(record.access_id)
            return record
        except Unavailable:
            raise
        except DataOneError as error:
            return error

    for first in range(0, len(identifiers), _GROUP):
        yield [(identifier, await find(identifier)) for identifier in identifiers[first : first + _GROUP]]
        await asyncio.sleep(0)


async def content_of(node: Node, caller: Caller, record: Record) -> bytes | DataOneError:
    if record.size > MAX_CONTENT:
        return InsufficientResources(f"{record.pid} has over {MAX_CONTENT} bytes; get it by itself")
    try:
        content = await node.reading.content(record)
    except DataOneError as error:
        return error
    node.log.note("read", record, caller)
    return content
