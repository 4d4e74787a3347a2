"""Gathering what a landing page shows about an object, limited to what the caller may read."""

from dataclasses import dataclass
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.datasets.description import Description
from d1_mn.datasets.table_preview import TablePreview
from d1_mn.node.permissions import is_permitted
from d1_mn.node.services import Node
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.types import Permission
from d1_mn.search.searching import Search
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Member, Packages
from d1_mn.store.packages.visible_members import Extent, VisibleMembers
from d1_mn.web.landing.preview import is_table, preview_of
from d1_mn.web.landing.versions import Versions, versions_of

FILES_PER_PAGE = 50
_CANDIDATES = 20
_MAX_LINKS = 5


class File(NamedTuple):
    """A row of the file list. `record` is None for a member that is not stored here."""

    name: str
    record: Record | None


class Linked(NamedTuple):
    """A link to another dataset: the object whose page it is, and the dataset's title if it has one."""

    record: Record
    title: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Landing:
    """Everything that one landing page shows.

    `record` is the object asked for. A dataset has a `package` (its resource map), `metadata`, or both. `pinned` is the
    object to cite: the package if its versions share the metadata document, else `record`.

    `parents` are the other datasets that speak for the object, and `reusers` those that merely include it. `borrowed`
    are the metadata documents of other people that the package includes.
    """

    record: Record
    pinned: Record
    package: Record | None
    metadata: Record | None
    description: Description
    versions: Versions
    files: list[File]
    extent: Extent
    parents: list[Linked]
    reusers: list[Linked]
    borrowed: list[Linked]
    preview: tuple[File, TablePreview] | None

    @property
    def is_dataset(self) -> bool:
        return bool(self.package or self.metadata)

    @property
    def title(self) -> str:
        return self.description.title or name_of(self.record)

    @property
    def is_archived(self) -> bool:
        return any(part.archived for part in (self.record, self.package, self.metadata) if part)


def name_of(record: Record) -> str:
    ending = ".rdf" if record.format_id == RESOURCE_MAP else ""
    return (record.file_name or "").removesuffix(ending) or record.pid


class Landings:
    def __init__(self, node: Node, caller: Caller) -> None:
        self._node = node
        self._caller = caller

    async def of(self, record: Record, page: int = 1) -> Landing:
        """Gather the Landing of `record`, which the caller must be allowed to read.

        `page` is the page of the file list, counted from 1.
        """
        async with self._node.catalog.snapshot() as view:
            packages, reader = Packages(view.session), self._caller.reader
            maps = await packages.maps_of(record, reader, _CANDIDATES, speaking=True)
            package = metadata = None
            borrowed: list[Record] = []
            if record.format_id == RESOURCE_MAP:
                package, (metadata, borrowed) = record, await self._documents_of(view, record)
            elif record.format_id in METADATA_FORMATS:
                package, metadata = next(iter(maps), None), record
            if package:
                extent, files = await self._page_of_files(view, package, (page - 1) * FILES_PER_PAGE)
            else:
                extent, files = Extent(1, record.size), [File(name_of(record), record)]
            others = [other for other in maps if other is not package]
            # A file that has been dropped from every current package links to the last that held it.
            parents = _current(others) or ([] if package else others[:1])
            reusers = _current(await packages.maps_of(record, reader, _MAX_LINKS, speaking=False))
            documents = {found.id: (await self._documents_of(view, found))[0] for found in (*parents, *reusers)}
        described = [*borrowed, *documents.values()]
        descriptions = await Search(self._node).descriptions([found for found in described if found])

        def description_of(document: Record | None) -> Description:
            return (document and descriptions.get(document.id)) or Description()

        def linked(records: list[Record]) -> list[Linked]:
            return [Linked(found, description_of(documents.get(found.id, found)).title) for found in records]

        return Landing(
            record=record,
            # New versions of a package may keep its metadata document.
            pinned=package if package and (package.obsoletes or package.obsoleted_by) and len(maps) > 1 else record,
            package=package,
            metadata=metadata,
            description=await Search(self._node).description(metadata) if metadata else Description(),
            versions=await versions_of(self._node.catalog.lookup, _versioned(record, package), self._caller),
            files=files,
            extent=extent,
            parents=linked(parents),
            reusers=linked(reusers),
            borrowed=linked(borrowed),
            preview=await self._preview(files),
        )

    async def _page_of_files(self, view: View, package: Record, start: int) -> tuple[Extent, list[File]]:
        visible, packages, reader = VisibleMembers(view.session), Packages(view.session), self._caller.reader
        extent = await visible.extent(package.id, reader)
        # With no member hidden, a page is a range of positions and the earlier ones need not be walked.
        if extent.members == await packages.count(package.id):
            members = await packages.members(package.id, start, FILES_PER_PAGE)
        else:
            members = await visible.page(package.id, reader, start, FILES_PER_PAGE)
        return extent, await self._files(view, members)

    async def _documents_of(self, view: View, package: Record) -> tuple[Record | None, list[Record]]:
        """The science metadata that describes a package or, if it has none of its own, the documents that it reuses."""
        packages = Packages(view.session)
        members = await packages.describing_members(package.id, _CANDIDATES)
        members = members or await packages.members(package.id, count=_CANDIDATES)
        stored, borrowed = await packages.stored(members), []
        for member in sorted(members, key=lambda member: (member.path or "").count("/")):
            found = stored.get(member.pid)
            if found and found.format_id in METADATA_FORMATS and is_permitted(self._caller, Permission.READ, found):
                if member.standing.is_spoken_for:
                    return found, []
                borrowed.append(found)
        return None, borrowed[:_MAX_LINKS]

    async def _files(self, view: View, members: list[Member]) -> list[File]:
        stored = await Packages(view.session).stored(members)
        files = []
        for member in members:
            if not (record := stored.get(member.pid)):
                files.append(File(member.path or member.pid, None))
            elif is_permitted(self._caller, Permission.READ, record):
                files.append(File(member.path or name_of(record), record))
        return files

    async def _preview(self, files: list[File]) -> tuple[File, TablePreview] | None:
        """Preview the largest table among `files`, which is likelier to be the data than a list of sites or codes."""
        tables = [
            (file.record, file) for file in files if file.record and is_table(file.record) and not file.record.damage
        ]
        if not tables:
            return None
        record, file = max(tables, key=lambda table: table[0].size)
        preview = await preview_of(self._node.reading, record)
        return (file, preview) if preview else None


def _current(maps: list[Record]) -> list[Record]:
    return [found for found in maps if not found.obsoleted_by and not found.archived][:_MAX_LINKS]


def _versioned(record: Record, package: Record | None) -> Record:
    """The object whose version history the page shows: the package, unless only the metadata has been updated."""
    if package and (package.obsoleted_by or (package.obsoletes and not record.obsoleted_by)):
        return package
    return record
