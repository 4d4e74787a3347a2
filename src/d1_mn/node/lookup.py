"""Finds the object that an identifier names, or raises a NotFound that says why there is none."""

from d1_mn.protocol.errors import Deleted, NotFound, excerpt
from d1_mn.protocol.identifiers import identifier_fault
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record


async def find_object(view: View, identifier: str, *, series: bool = True) -> Record:
    """The object with this PID or, if `series`, the head of the series with this SID."""
    if fault := identifier_fault(identifier):
        raise NotFound(f"no object can be named {excerpt(identifier)}: it {fault}", identifier=identifier[:800])
    record = await view.objects.find(identifier)
    if not record and series:
        record = await view.objects.head_of_series(identifier)
    if record:
        return record
    match await view.objects.use_of(identifier):
        case "retired":
            raise Deleted(f"{identifier} has been deleted", identifier=identifier)
        case "sid":
            raise NotFound(f"{identifier} names a series, and this call takes a PID", identifier=identifier)
        case _:
            raise never_stored(identifier)


def never_stored(identifier: str) -> NotFound:
    return NotFound(f"nothing is stored here under {identifier}", identifier=identifier)
