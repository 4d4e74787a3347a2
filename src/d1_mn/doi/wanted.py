"""What the registrar should hold for a DOI, given the holdings as they are now."""

import hashlib
import json
from dataclasses import replace
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.client.registrar import Registration
from d1_mn.datasets.citing.datacite_record import Part, datacite_record
from d1_mn.datasets.citing.work import Work
from d1_mn.doi.ledger import Entry
from d1_mn.node.citing import latest_public, page_of, version_relations, work_of
from d1_mn.node.descriptions import description_of, name_of
from d1_mn.node.packages.contents import Contents
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.settings import Settings
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.tables import Standing


class Public(NamedTuple):
    """A public object, and the science metadata that describes it, if any."""

    record: Record
    metadata: Record | None


class Wanted(NamedTuple):
    """Without `work` the dataset is not public, and the record is empty."""

    registration: Registration
    work: Work | None
    record: Part
    digest: str


async def public_dataset(view: View, identifier: str) -> Public | None:
    """What anyone finds under an identifier. A map counts only once its own metadata is here and public."""
    if not (record := await latest_public(view, identifier)):
        return None
    if record.format_id != RESOURCE_MAP:
        return Public(record, record if record.format_id in METADATA_FORMATS else None)
    if metadata := (await Contents(view, Caller()).documents(record)).own:
        return Public(record, metadata)
    packages = Packages(view.session)
    expected = [one for one in await packages.describing_members(record.id) if one.standing is not Standing.REUSED]
    is_absent = len(await packages.stored(expected)) < len(expected)
    is_private = (await Contents(view, Caller(is_admin=True)).documents(record)).own
    return None if is_absent or is_private else Public(record, None)


async def wanted_for(view: View, entry: Entry, settings: Settings) -> Wanted | None:
    """None if the registrar has confirmed all of it already, or must not hear of the DOI."""
    identifier, work = entry.identifier, None
    present = await view.objects.find(identifier) or await view.objects.head_of_series(identifier)
    if present and present.is_replica:
        return None
    if public := await public_dataset(view, identifier):
        about = await description_of(view, public.metadata)
        work = work_of(identifier, public.record, about.title or name_of(public.record), about, settings)
        work = replace(work, versions=await version_relations(view, identifier, public.record, settings))
    elif not (entry.url or entry.may_take_over):
        return None
    is_findable = public and not any(part.archived for part in public if part)
    registration = Registration("findable" if is_findable else "hidden", page_of(identifier, settings))
    record = datacite_record(work) if work else {}
    digest = hashlib.sha256(json.dumps([settings.datacite_url, registration, record]).encode()).hexdigest()
    return None if digest == entry.digest else Wanted(registration, work, record, digest)
