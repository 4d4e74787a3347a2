"""What the registrar should hold for a DOI, given the holdings as they are now."""

import hashlib
import json
from dataclasses import replace
from typing import NamedTuple

from d1_mn.client.registrar import Registration
from d1_mn.datasets.citing.datacite_record import Part, datacite_record
from d1_mn.datasets.citing.work import Work
from d1_mn.doi.ledger import Entry
from d1_mn.node.citing import page_of, public_dataset, version_relations, work_of
from d1_mn.node.descriptions import description_of, name_of
from d1_mn.settings import Settings
from d1_mn.store.catalog import View


class Wanted(NamedTuple):
    """Without `work` the dataset is not public, and the record is empty."""

    registration: Registration
    work: Work | None
    record: Part
    digest: str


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
