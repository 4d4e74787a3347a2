"""Gathering what a landing page shows about an object, limited to what the caller may read."""

from dataclasses import dataclass, field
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
_MAX_PARENTS = 5


class File(NamedTuple):
    """A row of the file list. `record` is None for a member that is not stored here."""

    name: str
    record: Record | None


class Parent(NamedTuple):
    package: Record
    metadata: Record | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Landing:
    """Everything that one landing page shows.

    `record` is the object asked for. A dataset has a `package` (its resource map), `metadata`, or both. `pinned` is the
    object to cite: the package if its versions share the metadata document, else `record`.
    """

    record: Record
    pinned: Record
    package: Record | None
    metadata: Record | None
    description: Description
    versions: Versions
    files: list[File]
    extent: Extent
    parents: list[tuple[Record, str | None]] = field(default_factory=list)
    preview: tuple[File, TablePreview] | None = None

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
            maps = await self._maps_of(view, record)
            package = metadata = None
            if record.format_id == RESOURCE_MAP:
                package, metadata = record, await self._metadata_of(view, record)
            elif record.format_id in METADATA_FORMATS:
                package, metadata = next(iter(maps), None), record
            if package:
                extent, files = await self._page_of_files(view, package, (page - 1) * FILES_PER_PAGE)
            else:
                extent, files = Extent(1, record.size), [File(name_of(record), record)]
            parents = await self._parents(view, [other for other in maps if other is not package], package)
        described = [metadata, *(parent.metadata for parent in parents)]
        descriptions = await Search(self._node).descriptions([found for found in described if found])

        def description_of(document: Record | None) -> Description:
            return (document and descriptions.get(document.id)) or Description()

        return Landing(
            record=record,
            # New versions of a package may keep its metadata document.
            pinned=package if package and (package.obsoletes or package.obsoleted_by) and len(maps) > 1 else record,
            package=package,
            metadata=metadata,
            description=description_of(metadata),
            versions=await versions_of(self._node.catalog.lookup, _versioned(record, package), self._caller),
            files=files,
            extent=extent,
            parents=[(parent.package, description_of(parent.metadata).title) for parent in parents],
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

    async def _maps_of(self, view: View, record: Record) -> list[Record]:
        """The readable resource maps that hold an object. Its owner's come first, since anyone may add it to a map."""
        names = [record.pid]
        if record.sid and not record.obsoleted_by:
            names.append(record.sid)
        packages = Packages(view.session)
        return await packages.maps_of(names, self._caller.reader, count=_CANDIDATES, holder=record.rights_holder)

    async def _metadata_of(self, view: View, package: Record) -> Record | None:
        packages = Packages(view.session)
        members = await packages.describing_members(package.id, _CANDIDATES)
        members = members or await packages.members(package.id, count=_CANDIDATES)
        files = await self._files(view, sorted(members, key=lambda member: (member.path or "").count("/")))
        return next((file.record for file in files if file.record and file.record.format_id in METADATA_FORMATS), None)

    async def _files(self, view: View, members: list[Member]) -> list[File]:
        stored = await Packages(view.session).stored([member.pid for member in members])
        files = []
        for member in members:
            if not (record := stored.get(member.pid)):
                files.append(File(member.path or member.pid, None))
            elif is_permitted(self._caller, Permission.READ, record):
                files.append(File(member.path or name_of(record), record))
        return files

    async def _parents(self, view: View, maps: list[Record], own: Record | None) -> list[Parent]:
        """The current packages that hold an object or, for a file that has been dropped from all, the last that did."""
        current = [found for found in maps if not found.obsoleted_by and not found.archived]
        shown = current[:_MAX_PARENTS] or ([] if own else maps[:1])
        return [Parent(package, await self._metadata_of(view, package)) for package in shown]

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


def _versioned(record: Record, package: Record | None) -> Record:
    """The object whose version history the page shows: the package, unless only the metadata has been updated."""
    if package and (package.obsoleted_by or (package.obsoletes and not record.obsoleted_by)):
        return package
    return record
