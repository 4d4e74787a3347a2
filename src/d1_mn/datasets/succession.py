"""What the next version of a dataset keeps of the old one's access and links."""

from collections.abc import Mapping
from dataclasses import replace

from d1_mn.datasets.map_statements import Statements
from d1_mn.datasets.resource_map import MapMember, ResourceMap, read_map, write_map
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import PUBLIC, Permission, SystemMetadata

OPEN_TO_ALL = AccessChange({PUBLIC: Permission.READ})


def _subjects(sysmeta: SystemMetadata) -> set[str]:
    return {canonical_subject(subject) for rule in sysmeta.access_policy for subject in rule.subjects}


def _readers(sysmeta: SystemMetadata) -> set[str]:
    return _subjects(sysmeta) | {canonical_subject(sysmeta.rights_holder)}


def takes_doi_as_series(sysmeta: SystemMetadata) -> bool:
    """Private metadata may be revised before it is public, and the DOI in a manuscript must outlast that."""
    return not sysmeta.series_id and PUBLIC not in _readers(sysmeta)


def is_less_open(member: SystemMetadata, other: SystemMetadata) -> bool:
    """Whether `other` is shared with someone who may not read `member`."""
    return PUBLIC not in _readers(member) and not _subjects(other) <= _readers(member)


def no_more_open_than(member: SystemMetadata, model: SystemMetadata) -> SystemMetadata:
    """A copy of `model` without access for anyone who may not read `member`."""
    readers = _readers(member)
    if PUBLIC in readers:
        return model
    if PUBLIC in _subjects(model):
        return replace(model, access_policy=member.access_policy)
    strangers = AccessChange(revoke=tuple(_subjects(model) - readers))
    return replace(model, access_policy=strangers.applied_to(model.access_policy))


def with_old_links(new: ResourceMap, old: ResourceMap, successor: Mapping[str, str | None]) -> ResourceMap:
    position: dict[str | None, int] = {member.pid: number for number, member in enumerate(new.members)}
    now_at = [position.get(successor[member.pid]) for member in old.members]
    moved = ((now_at[describing], now_at[described]) for describing, described in old.links)
    kept = {(one, other) for one, other in moved if one is not None and other is not None}
    return ResourceMap(new.members, sorted(kept.union(new.links)))


def with_member_replaced(pid: str, content: bytes, new_pid: str, old: str, new: str, cn_url: str | None) -> bytes:
    """The next version of a map, which says of the member `new` all that it said of `old`."""
    listed = read_map(pid, content, strict=False)
    successors = {member.pid: new if member.pid == old else member.pid for member in listed.members}
    members = [MapMember(successors[name], path) for name, path in listed.members]
    further = Statements(pid, content, successors).elements(new_pid, cn_url)
    return write_map(new_pid, ResourceMap(members, listed.links), cn_url, further)
