"""What a batch is asked to do, and what comes of it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from d1_mn.protocol.access_change import AccessChange, with_replicas
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.identifiers import MAX_IDENTIFIER_LENGTH
from d1_mn.protocol.types import AccessPolicy, SystemMetadata

MAX_OBJECTS = 250_000
MAX_FAULTS = 100
_FAULT_LENGTH = 500


class NewObject(NamedTuple):
    """`content` is the bytes, or the address of a finished upload. With `obsoletes` the object is a new version."""

    sysmeta: SystemMetadata
    content: str | bytes


@dataclass(frozen=True, slots=True)
class Edit:
    """A change to a stored object and, with `members`, to those of a resource map.

    A member that the caller may not change is a fault, or is skipped if the edit is `lenient`.
    """

    identifier: str
    access: AccessChange = field(default_factory=AccessChange)
    owner: str | None = None
    replicas: int | None = None
    archive: bool = False
    members: bool = True
    lenient: bool = False
    # A dataset's members have few policies between them.
    _policies: dict[AccessPolicy, AccessPolicy] = field(default_factory=dict, init=False, repr=False, compare=False)

    def applied_to(self, stored: SystemMetadata) -> SystemMetadata:
        if (policy := self._policies.get(stored.access_policy)) is None:
            policy = self._policies[stored.access_policy] = self.access.applied_to(stored.access_policy)
        return replace(
            stored,
            access_policy=policy,
            rights_holder=self.owner or stored.rights_holder,
            replication_policy=with_replicas(stored.replication_policy, self.replicas),
            archived=stored.archived or self.archive,
        )


@dataclass(slots=True)
class Outcome:
    """PIDs by what became of them. `skipped` gives the reason for each member that an edit left alone."""

    created: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)


class Refused(Exception):
    """A batch changed nothing. `faults` has the first of its `count` faults, each with the identifier at fault."""

    def __init__(self) -> None:
        super().__init__()
        self.faults: list[DataOneError] = []
        self.count = 0

    def add(self, identifier: str, fault: DataOneError) -> None:
        self.count += 1
        if len(self.faults) < MAX_FAULTS:
            self.faults.append(type(fault)(fault.description, identifier=identifier[:MAX_IDENTIFIER_LENGTH]))

    def error(self) -> DataOneError:
        """The only fault, or else an error of the first one's kind with a line for each."""
        first = self.faults[0]
        if self.count == 1:
            return first
        lines = [f"{one.identifier}: {one.name}: {' '.join(one.description.split())}" for one in self.faults]
        shown = f", of which the first {len(lines)} follow" if self.count > len(lines) else ""
        heading = f"nothing was changed, because of {self.count} faults{shown}:"
        return type(first)("\n".join([heading, *(line[:_FAULT_LENGTH] for line in lines)]), identifier=first.identifier)

    def __str__(self) -> str:
        return self.error().description
