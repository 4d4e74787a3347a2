"""What a harvest may bring: the checks on a new object, and what a node may change in a known one."""

from dataclasses import replace

from d1_mn.node.writing.mutability import FIELDS
from d1_mn.protocol.access import is_granted
from d1_mn.protocol.errors import InvalidSystemMetadata
from d1_mn.protocol.formats import KNOWN_FORMATS
from d1_mn.protocol.types import Permission, SystemMetadata
from d1_mn.sandbox.cn.accounts import Accounts

_REQUIRED = ("submitter", "date_uploaded", "date_modified", "origin_node", "authoritative_node")
_FIXED = ("size", "checksum", "submitter", "date_uploaded", "origin_node", "authoritative_node")
_SET_ONCE = ("obsoletes", "obsoleted_by", "series_id", "archived")
_FREE = ("rights_holder", "access_policy", "replication_policy")
# Taken only along with a change in another field, as in production.
_CARRIED_ALONG = ("format_id", "file_name", "media_type", "date_modified")
_FROM_V1 = ("obsoleted_by", "archived")


def differs(name: str, one: SystemMetadata, other: SystemMetadata) -> bool:
    return not FIELDS[name].same(getattr(one, name), getattr(other, name))


def check_complete(sysmeta: SystemMetadata) -> None:
    if missing := [FIELDS[name].element for name in _REQUIRED if getattr(sysmeta, name) is None]:
        raise InvalidSystemMetadata(f"the system metadata lacks {', '.join(missing)}")
    if sysmeta.format_id not in KNOWN_FORMATS:
        raise InvalidSystemMetadata(f"formatId {sysmeta.format_id} is not in the CN's format list")


def check_may_join_series(sysmeta: SystemMetadata, head: SystemMetadata, accounts: Accounts) -> None:
    if not all(differs(name, sysmeta, head) for name in ("authoritative_node", "rights_holder", "submitter")):
        return
    for subject in filter(None, (sysmeta.submitter, sysmeta.rights_holder)):
        if is_granted(head, accounts.subjects_of(subject), Permission.CHANGE_PERMISSION):
            return
    raise InvalidSystemMetadata(f"seriesId {sysmeta.series_id} belongs to someone else's series")


def updated_from_v2(ours: SystemMetadata, theirs: SystemMetadata) -> SystemMetadata | None:
    """The CN's copy after the authoritative node's edit, or None if there is nothing to take."""
    check_complete(theirs)
    for name in (*_FIXED, *(name for name in _SET_ONCE if getattr(ours, name))):
        if differs(name, ours, theirs):
            rule = "can never change" if name in _FIXED else "cannot be changed or removed once it is set"
            raise InvalidSystemMetadata(f"{FIELDS[name].element} differs from the CN's copy, and {rule}")
    if not any(differs(name, ours, theirs) for name in (*_SET_ONCE, *_FREE)):
        return None
    return replace(ours, **{name: getattr(theirs, name) for name in (*_SET_ONCE, *_FREE, *_CARRIED_ALONG)})


def updated_from_v1(ours: SystemMetadata, theirs: SystemMetadata) -> SystemMetadata | None:
    taken = {name: getattr(theirs, name) for name in _FROM_V1 if getattr(theirs, name) and not getattr(ours, name)}
    return replace(ours, **taken) if taken else None
