"""The identity behind a request, and what it may do."""

from dataclasses import dataclass

from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import AUTHENTICATED_USER, PUBLIC, VERIFIED_USER, SubjectInfo


@dataclass(slots=True, kw_only=True)
class Caller:
    subject: str = PUBLIC
    subjects: frozenset[str] = frozenset({PUBLIC})
    is_admin: bool = False
    is_cn: bool = False
    is_writer: bool = False
    node_id: str | None = None
    ip_address: str = ""
    user_agent: str = ""

    @property
    def is_anonymous(self) -> bool:
        return AUTHENTICATED_USER not in self.subjects

    @property
    def reader(self) -> frozenset[str] | None:
        """The subjects by which the store filters what this caller sees, or None for an admin, who sees everything."""
        return None if self.is_admin else self.subjects


def expand_subjects(subject: str, info: SubjectInfo | None) -> frozenset[str]:
    """The canonical subjects of an authenticated caller: its equivalent identities, and the groups of each."""
    persons = {canonical_subject(person.subject): person for person in info.persons} if info else {}
    identities: set[str] = set()
    others = {PUBLIC, AUTHENTICATED_USER}
    pending = [canonical_subject(subject)]
    while pending:
        identity = pending.pop()
        if identity in identities:
            continue
        identities.add(identity)
        if person := persons.get(identity):
            pending += map(canonical_subject, person.equivalent_identities)
            others.update(map(canonical_subject, person.member_of))
            if person.verified:
                others.add(VERIFIED_USER)
    for group in info.groups if info else ():
        if not identities.isdisjoint(map(canonical_subject, group.members)):
            others.add(canonical_subject(group.subject))
    return frozenset(identities | others)
