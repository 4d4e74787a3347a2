"""Queues a job for each DOI whose record a change may have outdated, in the transaction of that change."""

from d1_mn.doi.ledger import REGISTER_JOB, Entry, entry_of, save
from d1_mn.doi.names import doi_in, is_under_shoulder
from d1_mn.node.changes import Change
from d1_mn.protocol.formats import METADATA_FORMATS
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.settings import Settings
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages

_MAPS_OF_A_DOCUMENT = 200


def _shown(record: Record) -> tuple[object, ...]:
    return record.is_public, record.archived, record.sid, record.obsoletes, record.obsoleted_by, record.format_id


async def follow_dois(settings: Settings, transaction: Transaction, change: Change) -> None:
    record, before = change.record, change.before
    if record.is_replica or change.kind in ("damaged", "repaired") or (before and _shown(before) == _shown(record)):
        return
    # An imported DOI is registered already, for another site. It is only noted, until the operator takes it over.
    is_imported = change.kind == "import"
    for identifier in filter(None, (record.pid, record.sid)):
        if not (doi := doi_in(identifier)):
            continue
        if not (entry := await entry_of(transaction, doi)) and is_under_shoulder(doi, settings):
            holder = canonical_subject(change.subject) if change.caller else None
            await save(transaction, entry := Entry(identifier=identifier, holder=holder))
        if entry and (entry.url or not is_imported):
            await transaction.jobs.enqueue(REGISTER_JOB, identifier)
    others = [record.obsoletes, record.obsoleted_by]
    if record.format_id in METADATA_FORMATS:
        # The SID is asked for apart, since a record that is deleted no longer heads its series.
        for named in (record._replace(pid=name, sid=None) for name in (record.pid, record.sid) if name):
            maps = await Packages(transaction.session).maps_of(named, None, _MAPS_OF_A_DOCUMENT, speaking=True)
            others += [name for one in maps for name in (one.pid, one.sid, one.obsoletes, one.obsoleted_by)]
    for other in dict.fromkeys(others):
        if (entry := await entry_of(transaction, other)) and (entry.url or not is_imported):
            await transaction.jobs.enqueue(REGISTER_JOB, entry.identifier)
