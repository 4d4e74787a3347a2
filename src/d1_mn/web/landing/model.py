"""Gathering what a landing page shows about an object, limited to what the caller may read."""

from dataclasses import dataclass
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.datasets.description import Description
from d1_mn.datasets.links import bare_doi
from d1_mn.datasets.table_preview import TablePreview
from d1_mn.node.descriptions import description_of, name_of
from d1_mn.node.packages.contents import Contents, names_given
from d1_mn.node.services import Node
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.downloads import Downloads
from d1_mn.store.packages.members import Packages, names_of
from d1_mn.web.landing.entities import Described, entities_of, page_of_entities
from d1_mn.web.landing.files import File, FileList, FileLists, titles_of
from d1_mn.web.landing.preview import is_image, is_table, preview_of
from d1_mn.web.landing.provenance import Diagram, diagram_of
from d1_mn.web.landing.versions import Versions, versions_of

_CANDIDATES = 20
_MAX_LINKS = 5
_MAX_IMAGES = 6


class Wanted(NamedTuple):
    """The parts of a long page that a visitor asked for: a page of files, a folder, and the first entity."""

    page: int | None = None
    folder: str | None = None
    entity: int | None = None


FIRST_SIGHT = Wanted()


class Linked(NamedTuple):
    """A link to another dataset: the object whose page it is, and the dataset's title if it has one."""

    record: Record
    title: str | None


class Related(NamedTuple):
    """`parents` are the other datasets that speak for the object, and `reusers` those that merely include it.

    `borrowed` are the metadata documents of other people that a package without its own includes.
    """

    parents: list[Linked]
    reusers: list[Linked]
    borrowed: list[Linked]


class Inside(NamedTuple):
    """A page's files, and what the metadata and the map say of them. `previewed` is the table to show."""

    files: FileList
    entities: list[Described]
    provenance: Diagram | None
    previewed: tuple[File, list[Described]] | None


class Preview(NamedTuple):
    file: File
    table: TablePreview
    described: Described | None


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
    related: Related
    files: FileList
    entities: list[Described]
    provenance: Diagram | None
    preview: Preview | None
    downloads: int = 0

    @property
    def is_dataset(self) -> bool:
        return bool(self.package or self.metadata)

    @property
    def is_citable(self) -> bool:
        return self.is_dataset or any(bare_doi(name) for name in (self.record.pid, self.record.sid) if name)

    @property
    def title(self) -> str:
        return self.description.title or (name_of(self.record) if self.is_dataset else self.files.files[0].name)

    @property
    def is_archived(self) -> bool:
        return any(part.archived for part in (self.record, self.package, self.metadata) if part)

    @property
    def images(self) -> list[File]:
        return [file for file in self.files.files if file.record and is_image(file.record)][:_MAX_IMAGES]


async def gather_landing(node: Node, caller: Caller, record: Record, wanted: Wanted) -> Landing:
    """Gather the Landing of `record`, which the caller must be allowed to read."""
    async with node.catalog.snapshot() as view:
        gathering = _Gathering(view, caller)
        maps = await gathering.maps_of(record, speaking=True)
        package = metadata = None
        borrowed: list[Record] = []
        if record.format_id == RESOURCE_MAP:
            package, (metadata, borrowed) = record, await gathering.contents.documents(record)
        elif record.format_id in METADATA_FORMATS:
            package, metadata = next(iter(maps), None), record
        description = await description_of(view, metadata)
        if package or metadata:
            inside = await gathering.inside_dataset(record, package, description, wanted)
        else:
            inside = await gathering.inside_file(record, next(iter(maps), None))
        related = await gathering.related(record, package, maps, borrowed)
        downloads = await Downloads(view.session).up_to(package.id) if package else 0
    preview = None
    if inside.previewed:
        file, described = inside.previewed
        if file.record and (table := await preview_of(node.reading, file.record)):
            preview = Preview(file, table, described[0] if len(described) == 1 else None)
    return Landing(
        record=record,
        # New versions of a package may keep its metadata document.
        pinned=package if package and _has_versions(package) and len(maps) > 1 else record,
        package=package,
        metadata=metadata,
        description=description,
        versions=await versions_of(node.catalog.lookup, _versioned(record, package), caller),
        related=related,
        files=inside.files,
        entities=inside.entities,
        provenance=inside.provenance,
        preview=preview,
        downloads=downloads,
    )


class _Gathering:
    def __init__(self, view: View, caller: Caller) -> None:
        self.contents = Contents(view, caller)
        self._view = view
        self._caller = caller
        self._packages = Packages(view.session)

    async def maps_of(self, record: Record, *, speaking: bool) -> list[Record]:
        return await self._packages.maps_of(record, self._caller.reader, _CANDIDATES, speaking=speaking)

    async def inside_dataset(
        self, record: Record, package: Record | None, about: Description, wanted: Wanted
    ) -> Inside:
        entities, first = about.details.entities, wanted.entity or 1
        if not package:
            alone = FileList.of_one(File(name_of(record), record))
            return Inside(alone, page_of_entities(entities, {}, first), None, None)
        lists = FileLists(self._view, self._caller, package)
        part = await lists.part(top := await lists.top(), wanted.folder, wanted.page)
        paired = await self.contents.files_of(package, entities, part.members)
        names = names_given(entities, paired)
        files = await lists.whole(top, part, names)
        tables = [(file.record, file) for file in files.files if file.record and is_table(file.record, file.name)]
        previewed = None
        if tables:
            # The largest is likelier to be the data than a list of sites or codes.
            table, file = max(tables, key=lambda table: table[0].size)
            previewed = file, entities_of(table, entities, paired)
        provenance = await diagram_of(self._view, self.contents, package, names)
        return Inside(files, page_of_entities(entities, paired, first), provenance, previewed)

    async def inside_file(self, record: Record, package: Record | None) -> Inside:
        """What a file's own dataset says of it."""
        file, described, provenance = File(name_of(record), record), [], None
        if package:
            members = await self._packages.named(package.id, names_of(record))
            document = (await self.contents.documents(package, record)).own
            entities = (await description_of(self._view, document)).details.entities
            paired = await self.contents.files_of(package, entities, members)
            names, described = names_given(entities, paired), entities_of(record, entities, paired)
            provenance = await diagram_of(self._view, self.contents, package, names, around=names_of(record))
            if not record.file_name:
                file = File.of(members[0], record, names)
        previewed = (file, described) if is_table(record, file.name) else None
        return Inside(FileList.of_one(file), described, provenance, previewed)

    async def related(
        self, record: Record, package: Record | None, maps: list[Record], borrowed: list[Record]
    ) -> Related:
        others = [other for other in maps if other is not package]
        reusers = await self.maps_of(record, speaking=False)
        # A nested dataset is a member by its map.
        if package and package is not record:
            others += await self.maps_of(package, speaking=True)
            reusers += await self.maps_of(package, speaking=False)
        # A file that has been dropped from every current package links to the last that held it.
        parents = _current(others) or ([] if package else others[:1])
        groups = parents, _current([one for one in reusers if one not in others]), borrowed[:_MAX_LINKS]
        titles = await titles_of(self._view, self.contents, [one for group in groups for one in group])
        return Related(*([Linked(one, titles[one.id]) for one in group] for group in groups))


def _current(maps: list[Record]) -> list[Record]:
    return [found for found in dict.fromkeys(maps) if not found.obsoleted_by and not found.archived][:_MAX_LINKS]


def _has_versions(package: Record) -> bool:
    return bool(package.obsoletes or package.obsoleted_by)


def _versioned(record: Record, package: Record | None) -> Record:
    """The object whose version history the page shows: the package, unless only the metadata has been updated."""
    if package and (package.obsoleted_by or (package.obsoletes and not record.obsoleted_by)):
        return package
    return record
