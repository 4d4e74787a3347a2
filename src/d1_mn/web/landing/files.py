"""A dataset's list of files: all of them in their folders or, if they are many, one folder at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from d1_mn.auth.caller import Caller
from d1_mn.datasets.file_names import default_name
from d1_mn.node.descriptions import name_of, summaries_of
from d1_mn.node.packages.contents import Contents
from d1_mn.protocol.errors import NotFound, excerpt
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Member, Packages
from d1_mn.store.packages.visible_members import Extent, VisibleMembers

FILES_PER_PAGE = 50


class File(NamedTuple):
    """A member on a page. `record` is None if it is not stored here, and `folder` is empty or ends in a slash.

    A nested dataset has its title for a name, and an `extent`.
    """

    name: str
    record: Record | None
    folder: str = ""
    extent: Extent | None = None

    @classmethod
    def of(cls, member: Member, record: Record | None, names: Mapping[int, str]) -> Self:
        """`names` are what the metadata calls its files, by `Record.id`."""
        if member.path:
            folder, slash, name = member.path.rpartition("/")
            return cls(name, record, folder + slash)
        if record and not record.file_name and record.id in names:
            return cls(default_name(record.pid, names[record.id], record.format_id), record)
        return cls(name_of(record) if record else member.pid, record)

    @property
    def path(self) -> str:
        return self.folder + self.name


class Heading(NamedTuple):
    """The row that opens a folder in a list of all files."""

    name: str


class Part(NamedTuple):
    """One page of a file list. `folder` is None in the list of all files. `entries` counts all its pages' rows."""

    folder: str | None
    subfolders: list[tuple[str, Extent]]
    members: list[Member]
    entries: int


@dataclass(frozen=True, slots=True, kw_only=True)
class FileList:
    """`extent` is the whole dataset's, and `bag_bytes` counts its nested datasets too."""

    part: Part
    files: list[File]
    extent: Extent
    bag_bytes: int
    has_folders: bool = False

    @classmethod
    def of_one(cls, file: File) -> Self:
        size = file.record.size if file.record else 0
        return cls(part=Part(None, [], [], 1), files=[file], extent=Extent(1, size), bag_bytes=size)

    def rows(self) -> Iterator[tuple[int, Heading | File]]:
        """Yield each file, and before it the folders that it opens, with their depths."""
        opened: list[str] = []
        for file in self.files:
            folders = file.folder.removeprefix(self.part.folder or "").split("/")[:-1]
            for depth, name in enumerate(folders):
                if folders[: depth + 1] != opened[: depth + 1]:
                    yield depth, Heading(name)
            opened = folders
            yield len(folders), file

    def trail(self) -> list[tuple[str, str]]:
        """The name and path of each folder down to the one shown."""
        names = (self.part.folder or "").split("/")[:-1]
        return [(name, "/".join(names[: depth + 1]) + "/") for depth, name in enumerate(names)]


class FileLists:
    def __init__(self, view: View, caller: Caller, package: Record) -> None:
        self._view = view
        self._contents = Contents(view, caller)
        self._packages, self._visible = Packages(view.session), VisibleMembers(view.session)
        self._reader = caller.reader
        self._package = package

    async def top(self) -> dict[str, Extent]:
        return await self._visible.folders(self._package.id, self._reader, "")

    async def part(self, top: dict[str, Extent], folder: str | None, page: int | None) -> Part:
        """Choose the members to show. Unasked, a list is by folder if it has folders and does not fit a page."""
        total, start = sum(extent.members for extent in top.values()), ((page or 1) - 1) * FILES_PER_PAGE
        if folder is None and (page or total <= FILES_PER_PAGE or top.keys() == {""}):
            # With no member hidden, a page is a range of positions and the earlier ones need not be walked.
            if total == await self._packages.count(self._package.id):
                return Part(None, [], await self._packages.members(self._package.id, start, FILES_PER_PAGE), total)
            return Part(
                None, [], await self._visible.page(self._package.id, self._reader, start, FILES_PER_PAGE), total
            )
        folder = folder or ""
        inside = await self._visible.folders(self._package.id, self._reader, folder) if folder else top
        if folder and not inside:
            raise NotFound(f"this dataset has no folder {excerpt(folder)}")
        subfolders = [(name, extent) for name, extent in inside.items() if name]
        shown, own = subfolders[start : start + FILES_PER_PAGE], inside.get("", Extent(0, 0)).members
        members = []
        if own and (room := FILES_PER_PAGE - len(shown)):
            first = max(start - len(subfolders), 0)
            members = await self._visible.page(self._package.id, self._reader, first, room, folder)
        return Part(folder, shown, members, len(subfolders) + own)

    async def whole(self, top: dict[str, Extent], part: Part, names: Mapping[int, str]) -> FileList:
        extent = Extent(*map(sum, zip(Extent(0, 0), *top.values(), strict=True)))
        nested = (await self._contents.nested(self._package))[0] if extent.maps else []
        extents = {inner.package.id: inner.extent for inner in nested}
        files = await self.files(part.members, names)
        maps = [file.record for file in files if file.record and file.record.format_id == RESOURCE_MAP]
        titles = await titles_of(self._view, self._contents, maps)
        for at, file in enumerate(files):
            if file.record and file.record.id in titles:
                title, inside = titles[file.record.id], extents.get(file.record.id, Extent(0, 0))
                files[at] = file._replace(name=title or file.name, extent=inside)
        bag_bytes = extent.bytes + sum(inside.bytes for inside in extents.values())
        return FileList(part=part, files=files, extent=extent, bag_bytes=bag_bytes, has_folders=any(top))

    async def files(self, members: list[Member], names: Mapping[int, str]) -> list[File]:
        """The members as files, less those that the caller may not read."""
        stored = await self._packages.stored(members)
        found = ((member, stored.get(member.pid)) for member in members)
        return [
            File.of(member, record, names) for member, record in found if not record or self._contents.may_read(record)
        ]


async def titles_of(view: View, contents: Contents, records: list[Record]) -> dict[int, str | None]:
    """The title of the dataset that each map or document stands for, by `Record.id`."""
    documents = {
        record.id: (await contents.documents(record)).own if record.format_id == RESOURCE_MAP else record
        for record in records
    }
    summaries = await summaries_of(view, [document for document in documents.values() if document])
    return {
        key: summaries[document.id].title if document and document.id in summaries else None
        for key, document in documents.items()
    }
