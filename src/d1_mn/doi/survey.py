"""The operator's view of the node's DOIs, and the order to register them afresh."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from d1_mn.doi.ledger import REGISTER_JOB, Entry, all_entries, amend, entry_of, save
from d1_mn.doi.names import doi_in, is_under_shoulder
from d1_mn.node.citing import public_dataset
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog, Transaction, View

_AT_ONCE = 200
_NOTED_SHOULDER = "noted-doi-shoulder"


class Standing(NamedTuple):
    """`state` is the last that the registrar confirmed, or else why it has confirmed none."""

    entry: Entry
    state: str
    is_queued: bool
    error: str | None


async def known_dois(catalog: Catalog, settings: Settings) -> list[Entry]:
    """Those with an entry, and those that were stored before the shoulder was set."""
    prefix = (settings.doi_shoulder or "").removeprefix("doi:").partition("/")[0]
    async with catalog.snapshot(long=True) as view:
        known = {entry.doi: entry for entry in await all_entries(view)}
        names = await view.objects.names_containing(prefix) if prefix else []
    for name in names:
        if (doi := doi_in(name)) and is_under_shoulder(doi, settings):
            known.setdefault(doi, Entry(identifier=name))
    return list(known.values())


async def note_stored_dois(catalog: Catalog, settings: Settings) -> None:
    """Give an entry to each DOI that was stored without this shoulder, so that no other spelling can claim it."""
    if await catalog.lookup.state.get(_NOTED_SHOULDER) == settings.doi_shoulder:
        return

    async def note(some: Sequence[Entry], transaction: Transaction) -> None:
        for entry in some:
            if not await entry_of(transaction, entry.identifier):
                await save(transaction, entry)

    entries = [entry for entry in await known_dois(catalog, settings) if not (entry.holder or entry.url)]
    for first in range(0, len(entries), _AT_ONCE):
        await catalog.write(partial(note, entries[first : first + _AT_ONCE]))
    await catalog.write(lambda transaction: transaction.state.set(_NOTED_SHOULDER, settings.doi_shoulder))


async def standing_of(view: View, entry: Entry) -> Standing:
    job = await view.jobs.find(REGISTER_JOB, entry.identifier)
    state: str | None = entry.state
    if not state:
        unsent = {None: "reserved", "retired": "deleted"}.get(await view.objects.use_of(entry.identifier))
        state = unsent or ("unregistered" if await public_dataset(view, entry.identifier) else "private")
    return Standing(entry, state, bool(job and job.run_at), job and job.error)


async def register_afresh(catalog: Catalog, entries: Sequence[Entry], *, take_over: bool) -> None:
    """Send each again, even if nothing has changed: that also makes DataCite tell the resolver again."""

    async def queue(some: Sequence[Entry], transaction: Transaction) -> None:
        for entry in some:
            stored = await entry_of(transaction, entry.identifier) or entry
            await amend(transaction, stored.identifier, digest=None, may_take_over=take_over or stored.may_take_over)
            await transaction.jobs.enqueue(REGISTER_JOB, stored.identifier)

    for first in range(0, len(entries), _AT_ONCE):
        await catalog.write(partial(queue, entries[first : first + _AT_ONCE]))
