"""What a new version takes from the old one, beyond the files that are unchanged."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath, PurePosixPath

from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.resource_map import MapMember
from d1_mn.datasets.succession import no_more_open_than
from d1_mn.datasets.validation.formats import ISO
from d1_mn.protocol.formats import KNOWN_FORMATS, OCTET_STREAM, RESOURCE_MAP
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.local_files import ALGORITHM, LocalFile
from d1_mn.toolkit.remote import NOT_AUTHORIZED, Dataset

# What detection falls back on, where whoever uploaded the old version may have known better.
_VAGUE = (OCTET_STREAM, "text/plain", "text/xml", "application/json", "application/json-ld", "image/tiff")


def with_format_of(previous: SystemMetadata | None, file: LocalFile) -> LocalFile:
    if previous is None or previous.format_id in (*_VAGUE, RESOURCE_MAP):
        return file
    if file.format_id in _VAGUE or (file.format_id, previous.format_id) == (ISO, f"{ISO}-noaa"):
        return replace(file, format_id=previous.format_id)
    return file


def with_media_type_of(previous: SystemMetadata | None, file: LocalFile, note: Callable[[str], None]) -> LocalFile:
    if previous is None or previous.media_type is None:
        return file
    # A vague format says nothing of the kind of file, so its name or its media type must.
    known = KNOWN_FORMATS.get(file.format_id)
    same_type = known is not None and known.media_type == previous.media_type.name
    same_ending = PurePath(file.path).suffix.lower() == PurePath(previous.file_name or "").suffix.lower()
    if file.format_id == previous.format_id or (previous.format_id in _VAGUE and (same_type or same_ending)):
        return replace(file, media_type=previous.media_type)
    note(f"{file.path} is now {file.format_id}, so it does not keep the media type {previous.media_type.name}")
    return file


class Departed:
    """The old members whose paths are not in the folder: removed, or there under another path."""

    def __init__(self, members: Mapping[str, SystemMetadata], files: Sequence[LocalFile]) -> None:
        self._by_name: defaultdict[str, list[SystemMetadata]] = defaultdict(list)
        self._by_content: defaultdict[str | int, list[SystemMetadata]] = defaultdict(list)
        self._reused: set[str] = set()
        self._arrivals = [file for file in files if file.path not in members]
        for path in sorted(members.keys() - {file.path for file in files}):
            member = members[path]
            self._by_name[PurePosixPath(path).name].append(member)
            # Under another algorithm, only the size can be compared without reading the file again.
            comparable = member.checksum.algorithm == ALGORITHM
            self._by_content[member.checksum.value.lower() if comparable else member.size].append(member)

    async def moved_to(self, file: LocalFile) -> SystemMetadata | None:
        """Find the departed member with this file's name and content, if any. Each is given out once."""
        for member in self._by_name[PurePosixPath(file.path).name]:
            if await file.is_content_of(member) and member.identifier not in self._reused:
                self._reused.add(member.identifier)
                return member
        return None

    async def model_for(self, file: LocalFile, old_map: SystemMetadata) -> SystemMetadata:
        """The system metadata whose owner and policies a file at a new path inherits.

        It is the old map's, narrowed by each departed member of the same name or content, so that renaming a restricted
        member does not publish it.
        """
        for member in [*self._by_name[PurePosixPath(file.path).name], *await self._with_content_of(file)]:
            old_map = no_more_open_than(member, old_map)
        return old_map

    async def renamed(self) -> dict[str, SystemMetadata]:
        """Find the departed member that each new path holds, where the content leaves no doubt."""
        alike = {file.path: await self._with_content_of(file) for file in self._arrivals}
        claims = Counter(member.identifier for members in alike.values() for member in members)
        return {path: found[0] for path, found in alike.items() if len(found) == 1 == claims[found[0].identifier]}

    async def _with_content_of(self, file: LocalFile) -> list[SystemMetadata]:
        same_size = [member for member in self._by_content[file.size] if await file.is_content_of(member)]
        return [*self._by_content[file.checksum.value], *same_size]


def out_of_reach(old: Dataset, files: Sequence[LocalFile]) -> list[MapMember]:
    """The old members that stay in the dataset although the folder lacks them.

    They could not be fetched, so nobody chose to remove them. Raises if a file is at the path of one that the caller
    may not read.
    """
    by_path = {file.path: file for file in files}
    staying = []
    for member in old.listed.members:
        if member.pid not in old.missing:
            continue
        if member.path not in by_path:
            staying.append(member)
        elif old.missing[member.pid] == NOT_AUTHORIZED:
            raise DatasetError(
                f"{by_path[member.path].location} is at the path of {member.pid}, a member that you may not read; "
                "take it out of the folder, or ask for access"
            )
    return staying


def successors(old: Dataset, new: Sequence[MapMember], renamed: Mapping[str, SystemMetadata]) -> dict[str, str | None]:
    """What each member of `old`, as its map names it, has become among the `new` members: None if it has left."""
    pids, by_path = {member.pid for member in new}, {member.path: member.pid for member in new if member.path}
    by_content = {member.identifier: by_path[path] for path, member in renamed.items()}
    held = iter(old.by_path(portable=False).items())
    found = {}
    for name, path in old.listed.members:
        pid = name
        if name not in old.missing:
            path, sysmeta = next(held)
            pid = sysmeta.identifier
        found[name] = pid if pid in pids else by_path.get(path or "", by_content.get(pid))
    return found
