"""What a new version takes from the old one, beyond the files that are unchanged."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.resource_map import MapMember, ResourceMap
from d1_mn.datasets.validation.formats import ISO
from d1_mn.protocol.formats import OCTET_STREAM, RESOURCE_MAP
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import PUBLIC, SystemMetadata
from d1_mn.toolkit.local_files import ALGORITHM, LocalFile
from d1_mn.toolkit.remote import NOT_AUTHORIZED, Dataset
from d1_mn.toolkit.sharing import AccessChange

# What detection falls back on, where whoever uploaded the old version may have known better.
_VAGUE = (OCTET_STREAM, "text/plain", "text/xml", "application/json", "application/json-ld", "image/tiff")


def with_format_of(previous: SystemMetadata | None, file: LocalFile) -> LocalFile:
    if previous is None or previous.format_id in (*_VAGUE, RESOURCE_MAP):
        return file
    if file.format_id in _VAGUE or (file.format_id, previous.format_id) == (ISO, f"{ISO}-noaa"):
        return replace(file, format_id=previous.format_id)
    return file


def _subjects(sysmeta: SystemMetadata) -> set[str]:
    return {canonical_subject(subject) for rule in sysmeta.access_policy for subject in rule.subjects}


def no_more_open_than(member: SystemMetadata, model: SystemMetadata) -> SystemMetadata:
    """A copy of `model` without access for anyone who may not read `member`."""
    readers = _subjects(member) | {canonical_subject(member.rights_holder)}
    if PUBLIC in readers:
        return model
    if PUBLIC in _subjects(model):
        return replace(model, access_policy=member.access_policy)
    strangers = AccessChange(revoke=tuple(_subjects(model) - readers))
    return replace(model, access_policy=strangers.applied_to(model.access_policy))


class Departed:
    """The old members whose paths are not in the folder: removed, or there under another path."""

    def __init__(self, members: Mapping[str, SystemMetadata], files: Sequence[LocalFile]) -> None:
        self._by_name: defaultdict[str, list[SystemMetadata]] = defaultdict(list)
        self._by_content: defaultdict[str | int, list[SystemMetadata]] = defaultdict(list)
        self._reused: set[str] = set()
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
        alike = [*self._by_name[PurePosixPath(file.path).name], *self._by_content[file.checksum.value]]
        alike += [member for member in self._by_content[file.size] if await file.is_content_of(member)]
        for member in alike:
            old_map = no_more_open_than(member, old_map)
        return old_map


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


def with_staying(new: ResourceMap, old: Dataset, staying: Sequence[MapMember]) -> ResourceMap:
    """Add the `staying` members of `old` to `new`, each with its path and its links to what is still there."""
    members = [*new.members, *staying]
    by_pid = {member.pid: number for number, member in enumerate(members)}
    by_path = {member.path: number for number, member in enumerate(members) if member.path}
    now_at = [by_pid.get(member.pid, by_path.get(member.path or "")) for member in old.listed.members]
    links = set(new.links)
    for describing, described in old.listed.links:
        one, other = now_at[describing], now_at[described]
        if one is not None and other is not None and max(one, other) >= len(new.members):
            links.add((one, other))
    return ResourceMap(members, sorted(links))
