"""What a package holds, for its page and its bag alike: its metadata, the files described there, nested packages."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.datasets.details import Entity
from d1_mn.datasets.file_names import dataset_name
from d1_mn.datasets.pairing import DataFile, pair_files
from d1_mn.node.permissions import is_permitted
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Member, Packages, names_of
from d1_mn.store.packages.visible_members import Extent, VisibleMembers

MAX_NESTED_MAPS = 1000
MAX_NESTED_MEMBERS = 300_000
_CANDIDATES = 20
_PAIRED_AT_ONCE = 1000


class Documents(NamedTuple):
    """The science metadata that describes a package or, if it has none of its own, the documents that it reuses."""

    own: Record | None
    borrowed: list[Record]


class Nested(NamedTuple):
    """A package within another, at any depth. `folder` is its place in the outermost, with a slash at the end."""

    package: Record
    folder: str
    extent: Extent


class Contents:
    """Looks into packages for one caller, within one snapshot."""

    def __init__(self, view: View, caller: Caller) -> None:
        self._packages = Packages(view.session)
        self._visible = VisibleMembers(view.session)
        self._caller = caller

    def may_read(self, record: Record) -> bool:
        return is_permitted(self._caller, Permission.READ, record)

    async def documents(self, package: Record, file: Record | None = None) -> Documents:
        """A package's metadata or, if it has a document of its own for `file`, that one."""
        members = await self._packages.describing_members(package.id, _CANDIDATES, names_of(file)) if file else []
        members = members or await self._packages.describing_members(package.id, _CANDIDATES)
        members = members or await self._packages.members(package.id, count=_CANDIDATES)
        stored, borrowed = await self._packages.stored(members), []
        for member in sorted(members, key=lambda member: (member.path or "").count("/")):
            found = stored.get(member.pid)
            if found and found.format_id in METADATA_FORMATS and self.may_read(found):
                if member.standing.is_spoken_for:
                    return Documents(found, [])
                borrowed.append(found)
        return Documents(None, borrowed)

    async def files_of(self, package: Record, entities: Sequence[Entity], near: Sequence[Member]) -> dict[int, Record]:
        """The readable file of each entity that has one, by the entity's position.

        In a large package only the members in `near` are considered. A name then counts only outside folders, since
        another folder may hold the same.
        """
        if not entities:
            return {}
        is_small = await self._packages.count(package.id) <= _PAIRED_AT_ONCE
        members = await self._packages.members(package.id, count=_PAIRED_AT_ONCE) if is_small else near
        stored, files = await self._packages.stored(members), []
        for name, path, _ in members:
            if not (record := stored.get(name)):
                files.append(DataFile(name, path))
            elif record.format_id != RESOURCE_MAP and record.format_id not in METADATA_FORMATS:
                file_name = (path or record.file_name) if is_small or "/" not in (path or "") else None
                files.append(DataFile(name, file_name, record.size, (record.checksum_value, record.sha256)))
        pairs = await compute(lambda: pair_files(entities, files, is_all=is_small))
        return {at: stored[name] for at, name in pairs.items() if name in stored and self.may_read(stored[name])}

    async def nested(self, package: Record) -> tuple[list[Nested], list[Record]]:
        """The readable packages inside one, each once, and then those that the limits leave unopened."""
        opened: list[Nested] = []
        unopened: list[Record] = []
        seen, members = {package.id}, 0
        waiting = deque([(package, "")])
        while waiting:
            outer, folder = waiting.popleft()
            places = Counter[str]()
            for inner, path in await self._visible.maps(outer.id, self._caller.reader):
                if inner.id in seen:
                    continue
                seen.add(inner.id)
                count = await self._packages.count(inner.id) if len(opened) < MAX_NESTED_MAPS else 0
                if not count or members + count > MAX_NESTED_MEMBERS:
                    unopened.append(inner)
                    continue
                members += count
                parent, _, name = (path or "").rpartition("/")
                place = f"{parent}/{dataset_name(inner.pid, name or inner.file_name)}".lstrip("/")
                places[place] += 1
                place += f"-{places[place]}/" if places[place] > 1 else "/"
                extent = await self._visible.extent(inner.id, self._caller.reader)
                opened.append(Nested(inner, folder + place, extent))
                if extent.maps:
                    waiting.append((inner, opened[-1].folder))
        return opened, unopened


def names_given(entities: Sequence[Entity], files: Mapping[int, Record]) -> dict[int, str]:
    """What the metadata calls each file, by `Record.id`. `files` is the answer of `Contents.files_of`."""
    return {file.id: name for at, file in files.items() if (name := entities[at].file_name)}
