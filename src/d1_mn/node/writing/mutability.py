"""Which fields of system metadata may change, and who may change them."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from operator import eq
from typing import Any, NamedTuple

from d1_mn.protocol.access import same_access
from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.subjects import standard_subject
from d1_mn.protocol.types import Permission, SystemMetadata

_CONTROL = Permission.CHANGE_PERMISSION


class Rule(Enum):
    FIXED = auto()
    FREE = auto()
    SET_ONCE = auto()
    IF_CONFIGURED = auto()
    BY_CN = auto()
    MUST_BE_CURRENT = auto()
    IGNORED = auto()


def _same_subject(one: str | None, other: str | None) -> bool:
    return standard_subject(one or "") == standard_subject(other or "")


class Field(NamedTuple):
    element: str
    rule: Rule
    needs: Permission = Permission.WRITE
    same: Callable[[Any, Any], bool] = eq


FIELDS = {
    "identifier": Field("identifier", Rule.FIXED),
    "date_modified": Field("dateSysMetadataModified", Rule.MUST_BE_CURRENT),
    "serial_version": Field("serialVersion", Rule.IGNORED),
    "format_id": Field("formatId", Rule.IF_CONFIGURED),
    "size": Field("size", Rule.FIXED),
    "checksum": Field("checksum", Rule.FIXED, same=Checksum.matches),
    "submitter": Field("submitter", Rule.FIXED, same=_same_subject),
    "rights_holder": Field("rightsHolder", Rule.FREE, _CONTROL, _same_subject),
    "access_policy": Field("accessPolicy", Rule.FREE, _CONTROL, same_access),
    "replication_policy": Field("replicationPolicy", Rule.FREE),
    "obsoletes": Field("obsoletes", Rule.SET_ONCE),
    "obsoleted_by": Field("obsoletedBy", Rule.SET_ONCE),
    "archived": Field("archived", Rule.SET_ONCE, _CONTROL),
    "date_uploaded": Field("dateUploaded", Rule.FIXED),
    "origin_node": Field("originMemberNode", Rule.FIXED),
    "authoritative_node": Field("authoritativeMemberNode", Rule.BY_CN),
    "replicas": Field("replica", Rule.IGNORED),
    "series_id": Field("seriesId", Rule.SET_ONCE),
    "media_type": Field("mediaType", Rule.FREE),
    "file_name": Field("fileName", Rule.FREE),
}


def permission_needed(stored: SystemMetadata, proposed: SystemMetadata) -> Permission:
    changed = (f for name, f in FIELDS.items() if not f.same(getattr(stored, name), getattr(proposed, name)))
    return max((field.needs for field in changed), default=Permission.WRITE)


def permission_to_obsolete(older: SystemMetadata, newer: SystemMetadata) -> Permission:
    """The permission needed on `older` to make `newer` its next version.

    The new version takes over the series, so a different owner or access policy needs as much as editing them would.
    """
    return permission_needed(
        older, replace(older, rights_holder=newer.rights_holder, access_policy=newer.access_policy)
    )


def apply_edit(
    stored: SystemMetadata, proposed: SystemMetadata, *, by_cn: bool, allow_format_change: bool
) -> SystemMetadata:
    """Return `stored` with the changes that `proposed` makes. Raises InvalidRequest if one is not allowed."""
    taken: dict[str, Any] = {}
    for name, field in FIELDS.items():
        old, new = getattr(stored, name), getattr(proposed, name)
        if field.rule is Rule.FREE:
            taken[name] = new
        elif field.rule is not Rule.IGNORED and not field.same(old, new):
            if refusal := _refusal(field.rule, old, by_cn, allow_format_change):
                change = f"{field.element} of {stored.identifier} is {_shown(name, old)}, not {_shown(name, new)}"
                raise InvalidRequest(f"{change}: {refusal}", identifier=stored.identifier)
            taken[name] = new
    return replace(stored, **taken)


def _refusal(rule: Rule, old: Any, by_cn: bool, allow_format_change: bool) -> str | None:
    match rule:
        case Rule.SET_ONCE:
            return "once set, it cannot be changed or removed" if old else None
        case Rule.IF_CONFIGURED:
            return None if allow_format_change else "it cannot change unless the operator sets allow_format_change"
        case Rule.BY_CN:
            return None if by_cn else "only a Coordinating Node can change it"
        case Rule.MUST_BE_CURRENT:
            return "the system metadata has changed since you read it; fetch it again and repeat the edit"
        case _:
            return "it can never change"


def _shown(name: str, value: Any) -> str:
    if value is None:
        return "absent"
    if isinstance(value, bool):
        return str(value).lower()
    return format_date(value) if name.startswith("date_") else str(value)[:200]


def next_serial(sysmeta: SystemMetadata) -> SystemMetadata:
    return replace(sysmeta, serial_version=(sysmeta.serial_version or 0) + 1)
