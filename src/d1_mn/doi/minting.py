"""Giving out DOIs, and keeping each for the one who asked. The registrar hears of none until its dataset is public."""

import secrets
from itertools import count

from d1_mn.auth.caller import Caller
from d1_mn.doi.ledger import Entry, entry_of, save
from d1_mn.doi.names import derived_doi, doi_fault, doi_in, is_under_shoulder
from d1_mn.node.permissions import require_submitter
from d1_mn.node.services import Node
from d1_mn.protocol.errors import IdentifierNotUnique, InsufficientResources, InvalidRequest
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog, Transaction, View
from d1_mn.store.catalog.state import entry_name

MOST_IN_A_DAY = 10_000
_DAY = 86_400_000
_GENERATED = "dois-generated"
_LATEST_KEPT = 50


async def doi_for(view: View, settings: Settings, caller: Caller, key: str) -> str:
    """The caller's DOI for this key. It stays the same, unless its object is archived or deleted."""
    holder = canonical_subject(caller.subject)
    attempts = count()
    while True:
        doi = derived_doi(settings, holder, key, next(attempts))
        entry, use = await entry_of(view, doi), await view.objects.use_of(doi)
        if not (entry or use):
            return doi
        if entry and (entry.identifier, entry.holder) == (doi, holder):
            record = await view.objects.find(doi)
            if use != "retired" and not (record and record.archived):
                return doi


async def generate_doi(node: Node, caller: Caller, key: str | None = None) -> str:
    """Reserve a DOI for the caller. With a `key`, the call can be repeated."""
    require_submitter(node.settings, caller)
    holder = canonical_subject(caller.subject)

    async def reserve(transaction: Transaction) -> str:
        doi = await doi_for(transaction, node.settings, caller, key or secrets.token_hex())
        if not await entry_of(transaction, doi):
            await _count(transaction, holder, doi)
            await save(transaction, Entry(identifier=doi, holder=holder))
        return doi

    return await node.catalog.write(reserve)


async def unused_dois(view: View, caller: Caller) -> list[str]:
    """Those of the caller's latest DOIs that no object has, the newest first."""
    generated = await view.state.get(entry_name(_GENERATED, canonical_subject(caller.subject))) or {}
    used = await view.objects.in_use(latest := generated.get("latest", []))
    return [doi for doi in latest if doi not in used]


async def _count(transaction: Transaction, holder: str, doi: str) -> None:
    name, today = entry_name(_GENERATED, holder), transaction.clock.now // _DAY
    generated = await transaction.state.get(name) or {}
    so_far = generated["count"] if generated.get("day") == today else 0
    if so_far >= MOST_IN_A_DAY:
        raise InsufficientResources(f"you may generate {MOST_IN_A_DAY:,} DOIs in a day (UTC); go on tomorrow")
    latest = [doi, *generated.get("latest", ())][:_LATEST_KEPT]
    await transaction.state.set(name, {"day": today, "count": so_far + 1, "latest": latest})


async def check_doi_is_free(settings: Settings, catalog: Catalog, identifier: str, caller: Caller) -> None:
    """Raise if a new PID or SID is one of the node's DOIs that the caller cannot have."""
    if not (doi := doi_in(identifier)) or await catalog.lookup.objects.use_of(identifier):
        # The rules of identifiers and series say who may use one that is in use.
        return
    if not (entry := await entry_of(catalog.lookup, doi)):
        if is_under_shoulder(doi, settings) and (fault := doi_fault(doi)):
            raise InvalidRequest(f"{identifier} cannot be registered: {fault}", identifier=identifier)
    elif entry.holder and entry.holder not in caller.subjects and not caller.is_admin:
        raise IdentifierNotUnique(f"{identifier} is someone else's DOI; generate your own", identifier=identifier)
    elif entry.identifier != identifier:
        raise IdentifierNotUnique(
            f"{identifier} is the same DOI as {entry.identifier}; write it so, or choose another", identifier=identifier
        )
