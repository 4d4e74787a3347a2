"""Metacat's publish and publishIdentifier: making a dataset public under a DOI, all of it or nothing."""

import uuid
from dataclasses import replace
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.batch.orders import Edit, NewObject, Refused
from d1_mn.batch.service import Also, Batches
from d1_mn.capacity.threads import compute
from d1_mn.datasets.authoring.package_id import with_package_id
from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.succession import OPEN_TO_ALL, with_member_replaced
from d1_mn.datasets.validation.formats import EML_FORMATS
from d1_mn.doi.ledger import REGISTER_JOB, entry_of
from d1_mn.doi.minting import doi_for
from d1_mn.doi.names import doi_in, is_under_shoulder, require_shoulder
from d1_mn.node.packages.contents import Contents
from d1_mn.node.packages.paging import member_pages
from d1_mn.node.permissions import require_authority, require_submitter, require_writable
from d1_mn.node.services import Node
from d1_mn.node.writing.versions import updatable
from d1_mn.protocol.checksums import checksum_of
from d1_mn.protocol.errors import DataOneError, InvalidRequest
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages


class _Dataset(NamedTuple):
    """`lead` is what a DOI names: the metadata, a map that has none, or a data file. `package` is the map around it."""

    named: Record
    lead: Record
    package: Record | None

    @property
    def opened_map(self) -> Record | None:
        """A file's DOI is no reason to open the rest of its dataset."""
        return self.package if self.lead.format_id in (*METADATA_FORMATS, RESOURCE_MAP) else None


class DoiPublishing:
    """The batch checks that the caller may change the permissions of each object that is opened."""

    def __init__(self, node: Node, caller: Caller) -> None:
        self._node = node
        self._caller = caller
        self._settings = node.settings
        self._lookup = node.catalog.lookup

    async def publish(self, identifier: str, *, series: bool) -> str:
        """Give a dataset a public version whose PID is a new DOI, and return that. A repeated call returns the same."""
        require_submitter(self._settings, self._caller)
        dataset = await self._dataset(identifier, series)
        if dois := await self._own_dois([one.pid for one in (dataset.lead, dataset.opened_map) if one]):
            await self._open(dataset, dois)
            return dois[0]
        doi = await doi_for(self._lookup, self._settings, self._caller, f"publish {dataset.lead.pid}")
        try:
            await self._publish_as(doi, dataset)
        except InvalidDocument as error:
            raise InvalidRequest(f"the map of {identifier} can have no next version: {error}") from None
        except DataOneError:
            # An earlier call may have won, whose reply was lost.
            made = await self._lookup.objects.find(doi)
            if not (made and made.obsoletes == dataset.lead.pid and made.is_public):
                raise
        return doi

    async def publish_identifier(self, identifier: str) -> None:
        """Make public a dataset that has its DOI already."""
        require_writable(self._settings, self._caller)
        dataset = await self._dataset(identifier, series=True)
        names = [name for one in (dataset.lead, dataset.opened_map) if one for name in (one.pid, one.sid) if name]
        if not (dois := await self._own_dois(names)):
            raise InvalidRequest(f"{identifier} has no DOI under {self._settings.doi_shoulder}; publish gives it one")
        await self._open(dataset, dois)

    async def _dataset(self, identifier: str, series: bool) -> _Dataset:
        """It is found whatever the caller may read, so that no closed part is overlooked."""
        require_shoulder(self._settings)
        named = await self._node.reading.find(identifier, self._caller, Permission.WRITE, series=series)
        require_authority(self._caller, named)
        async with self._node.catalog.snapshot() as view:
            if named.format_id == RESOURCE_MAP:
                documents = await Contents(view, Caller(is_admin=True)).documents(named)
                return _Dataset(named, documents.own or named, named)
            maps = await Packages(view.session).maps_of(named, None, 1, speaking=True)
        return _Dataset(named, named, next(iter(maps), None))

    async def _own_dois(self, names: list[str]) -> list[str]:
        async def is_own(name: str) -> bool:
            entry = await entry_of(self._lookup, name)
            return entry.identifier == name if entry else is_under_shoulder(doi_in(name) or "", self._settings)

        return [name for name in dict.fromkeys(names) if await is_own(name)]

    async def _publish_as(self, doi: str, dataset: _Dataset) -> None:
        named, old, package = dataset
        # An object that has left its dataset is published alone.
        package = None if package and package != named and package.obsoleted_by else package
        for record in filter(None, (old, package)):
            await updatable(self._lookup, record.pid, self._caller, series=False)
        new = []
        if old != package:
            if old.size > self._settings.max_metadata_size:
                raise InvalidRequest(f"{old.pid} is too large to copy; generate a DOI, and make that its seriesId")
            content = await self._node.reading.content(old)
            if old.format_id in EML_FORMATS:
                content = await compute(with_package_id, content, doi)
            new.append(await _next_version(old, doi, content, opens=True))
        if package:
            pid, source = doi if old == package else uuid.uuid4().urn, await self._node.reading.content(package)
            content = await compute(with_member_replaced, package.pid, source, pid, old.pid, doi, self._settings.cn_url)
            new.append(await _next_version(package, pid, content, opens=bool(dataset.opened_map)))
        members = await self._closed_members(package and dataset.opened_map)
        await self._apply(new, [pid for pid in members if pid != old.pid])

    async def _open(self, dataset: _Dataset, dois: list[str]) -> None:
        async def register(transaction: Transaction) -> None:
            for doi in dois:
                await transaction.jobs.enqueue(REGISTER_JOB, doi)

        closed = [one.pid for one in (dataset.lead, dataset.opened_map) if one and not one.is_public]
        await self._apply([], closed + await self._closed_members(dataset.opened_map), register)

    async def _closed_members(self, package: Record | None) -> list[str]:
        """The members that are not public, of those that the map speaks for. Other datasets' stay as they are."""
        if not package:
            return []
        closed = []
        async for members, stored in member_pages(self._node.catalog, package):
            records = (stored.get(member.pid) for member in members if member.standing.is_spoken_for)
            closed += [record.pid for record in records if record and not record.is_public]
        return closed

    async def _apply(self, new: list[NewObject], opened: list[str], also: Also | None = None) -> None:
        edits = [Edit(pid, access=OPEN_TO_ALL, members=False) for pid in dict.fromkeys(opened)]
        try:
            await Batches(self._node).apply(self._caller, new, edits, also=also)
        except Refused as refused:
            raise refused.error() from None


async def _next_version(old: Record, pid: str, content: bytes, *, opens: bool) -> NewObject:
    stored = await old.load_sysmeta()
    sysmeta = replace(
        stored,
        identifier=pid,
        size=len(content),
        checksum=await compute(checksum_of, content, "SHA-256"),
        access_policy=OPEN_TO_ALL.applied_to(stored.access_policy) if opens else stored.access_policy,
        obsoletes=old.pid,
        obsoleted_by=None,
    )
    return NewObject(sysmeta, content)
