"""What a SubjectInfo says of one subject: its equivalent identities, and the groups of each."""

from collections import defaultdict, deque
from collections.abc import Container, Iterable
from typing import NamedTuple

from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import AUTHENTICATED_USER, PUBLIC, VERIFIED_USER, SubjectInfo

SYMBOLIC = frozenset({PUBLIC, AUTHENTICATED_USER, VERIFIED_USER})
# Anyone may put anyone into any number of groups, and each costs time in every request of that person's.
MAX_NAMES = 2000
MAX_NAME_LENGTH = 1000


class Identity(NamedTuple):
    equivalents: list[str]
    groups: list[str]
    verified: bool


# By canonical subject. All names in it are canonical, and none is symbolic.
Account = dict[str, Identity]


def account_in(info: SubjectInfo, subject: str) -> Account:
    """The part of `info` that leads from `subject`, up to MAX_NAMES groups and equivalences."""
    persons = {canonical_subject(person.subject): person for person in info.persons}
    joined = defaultdict(list)
    for group in info.groups:
        for member in group.members:
            joined[canonical_subject(member)].append(group.subject)
    room = MAX_NAMES

    def take(subjects: Iterable[str]) -> list[str]:
        nonlocal room
        names = dict.fromkeys(canonical_subject(name) for name in subjects if len(name) <= MAX_NAME_LENGTH)
        taken = [name for name in names if name not in SYMBOLIC][:room]
        room -= len(taken)
        return taken

    account: Account = {}
    pending = deque([canonical_subject(subject)])
    while pending:
        if (name := pending.popleft()) not in account:
            person = persons.get(name)
            equivalents = take(person.equivalent_identities if person else ())
            groups = take([*(person.member_of if person else ()), *joined[name]])
            account[name] = Identity(equivalents, groups, bool(person and person.verified))
            pending += equivalents
    return account


def subjects_in(
    account: Account, subject: str, *, not_as: Container[str] = (), not_in: Container[str] = ()
) -> frozenset[str]:
    """The subjects of the caller with this canonical subject, less the identities `not_as` and the groups `not_in`.

    What is reached only by way of an identity that is left out is left out too.
    """
    identities, others = set(), {PUBLIC, AUTHENTICATED_USER}
    pending = [subject]
    while pending:
        if (name := pending.pop()) in identities:
            continue
        identities.add(name)
        if identity := account.get(name):
            pending += (equivalent for equivalent in identity.equivalents if equivalent not in not_as)
            others.update(group for group in identity.groups if group not in not_in)
            if identity.verified:
                others.add(VERIFIED_USER)
    return frozenset(identities | others)


def expand_subjects(subject: str, info: SubjectInfo | None) -> frozenset[str]:
    """All the subjects that `info` gives to `subject`."""
    return subjects_in(account_in(info, subject) if info else {}, canonical_subject(subject))
