"""DataONE's types. Immutable: derive a changed copy with `dataclasses.replace`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Generic, Literal, NamedTuple, TypeVar

from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.subjects import canonical_subject

Version = Literal["v1", "v2"]
Entry = TypeVar("Entry")

PUBLIC = "public"
AUTHENTICATED_USER = "authenticatedUser"
VERIFIED_USER = "verifiedUser"

V1_EVENTS = ("create", "read", "update", "delete", "replicate", "synchronization_failed", "replication_failed")


class Permission(IntEnum):
    """A level of access. Each includes those below it."""

    READ = 1
    WRITE = 2
    CHANGE_PERMISSION = 3

    @property
    def label(self) -> str:
        return ("read", "write", "changePermission")[self - 1]


PERMISSIONS_BY_LABEL = {permission.label: permission for permission in Permission}


class ReplicationStatus(StrEnum):
    QUEUED = "queued"
    REQUESTED = "requested"
    COMPLETED = "completed"
    FAILED = "failed"
    INVALIDATED = "invalidated"


@dataclass(frozen=True, slots=True)
class AccessRule:
    subjects: tuple[str, ...]
    permissions: tuple[Permission, ...]
    _canonical: list[str] = field(default_factory=list, init=False, compare=False, repr=False)

    def canonical_subjects(self) -> Sequence[str]:
        """Remembered, so that a long rule can be worked through before a transaction needs it."""
        if not self._canonical:
            self._canonical[:] = [canonical_subject(subject) for subject in self.subjects]
        return self._canonical


AccessPolicy = tuple[AccessRule, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class ReplicationPolicy:
    allowed: bool | None = None
    number_replicas: int | None = None
    preferred_nodes: tuple[str, ...] = ()
    blocked_nodes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Replica:
    node_id: str
    status: ReplicationStatus
    verified: Millis


@dataclass(frozen=True, slots=True)
class MediaType:
    name: str
    properties: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class SystemMetadata:
    serial_version: int | None = None
    identifier: str
    format_id: str
    size: int
    checksum: Checksum
    submitter: str | None = None
    rights_holder: str
    access_policy: AccessPolicy = ()
    replication_policy: ReplicationPolicy | None = None
    obsoletes: str | None = None
    obsoleted_by: str | None = None
    archived: bool = False
    date_uploaded: Millis | None = None
    date_modified: Millis | None = None
    origin_node: str | None = None
    authoritative_node: str | None = None
    replicas: tuple[Replica, ...] = ()
    series_id: str | None = None
    media_type: MediaType | None = None
    file_name: str | None = None

    def is_replica_on(self, node_id: str) -> bool:
        """Whether a copy on this node is a replica, which it is if another node is authoritative."""
        return self.authoritative_node not in (None, node_id)

    def replica_entry(self, node_id: str) -> Replica | None:
        return next((replica for replica in self.replicas if replica.node_id == node_id), None)

    def replica_status(self, node_id: str) -> ReplicationStatus | None:
        entry = self.replica_entry(node_id)
        return entry.status if entry else None

    def has_content(self, size: int, checksum: Checksum) -> bool:
        return self.size == size and self.checksum.matches(checksum)


class ObjectInfo(NamedTuple):
    identifier: str
    format_id: str
    checksum_algorithm: str
    checksum_value: str
    date_modified: Millis
    size: int

    @property
    def checksum(self) -> Checksum:
        return Checksum(self.checksum_algorithm, self.checksum_value)


class LogEntry(NamedTuple):
    entry_id: str
    identifier: str
    ip_address: str
    user_agent: str
    subject: str
    event: str
    date_logged: Millis
    node_id: str


@dataclass(frozen=True, slots=True)
class Slice(Generic[Entry]):
    start: int
    total: int
    entries: Sequence[Entry]


@dataclass(frozen=True, slots=True)
class Service:
    name: str
    version: str
    available: bool = True


@dataclass(frozen=True, slots=True)
class Schedule:
    """When a node is harvested, as Quartz cron fields in Quartz's order."""

    sec: str
    min: str
    hour: str
    mday: str
    mon: str
    wday: str
    year: str


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeReplicationPolicy:
    max_object_size: int | None = None
    space_allocated: int | None = None
    allowed_nodes: tuple[str, ...] = ()
    allowed_formats: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeDocument:
    identifier: str
    name: str
    description: str
    base_url: str
    services: tuple[Service, ...] = ()
    schedule: Schedule | None = None
    last_harvested: Millis | None = None
    replication_policy: NodeReplicationPolicy | None = None
    subjects: tuple[str, ...] = ()
    contact_subjects: tuple[str, ...] = ()
    properties: tuple[tuple[str, str], ...] = ()
    replicate: bool = False
    synchronize: bool = False
    type: str = "mn"
    state: str = "up"

    def offers(self, name: str, version: str | None = None) -> bool:
        return any(s.name == name and s.available and version in (None, s.version) for s in self.services)


@dataclass(frozen=True, slots=True, kw_only=True)
class Person:
    subject: str
    given_names: tuple[str, ...]
    family_name: str
    emails: tuple[str, ...] = ()
    member_of: tuple[str, ...] = ()
    equivalent_identities: tuple[str, ...] = ()
    verified: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Group:
    subject: str
    name: str
    members: tuple[str, ...] = ()
    rights_holders: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class SubjectInfo:
    persons: tuple[Person, ...] = ()
    groups: tuple[Group, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class ObjectFormat:
    format_id: str
    name: str
    type: str
    media_type: str | None = None
    extension: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ObjectLocation:
    node_id: str
    base_url: str
    versions: tuple[str, ...]
    url: str
