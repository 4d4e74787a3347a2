"""People, their equivalent identities, and groups."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace

from d1_mn.auth.accounts import expand_subjects
from d1_mn.auth.caller import Caller
from d1_mn.protocol.errors import IdentifierNotUnique, InvalidRequest, NotAuthorized, NotFound
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import AUTHENTICATED_USER, PUBLIC, VERIFIED_USER, Group, Person, SubjectInfo
from d1_mn.protocol.xml.cn_lookups import read_subject_info, write_subject_info
from d1_mn.sandbox.cn.permissions import require_admin, require_login
from d1_mn.store.catalog import Catalog

_STATE = "cn-accounts"


@dataclass(slots=True)
class _Book:
    """All accounts and groups by canonical subject, and the pending requests to map identities as (asker, asked)."""

    persons: dict[str, Person] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    requests: set[tuple[str, str]] = field(default_factory=set)

    def person(self, subject: str) -> Person:
        if person := self.persons.get(canonical_subject(subject)):
            return person
        raise NotFound(f"{subject} has no account")

    def put(self, person: Person) -> None:
        self.persons[canonical_subject(person.subject)] = person

    def link(self, one: str, other: str, *, equivalent: bool) -> None:
        if self.person(one) is self.person(other):
            raise InvalidRequest(f"{one} cannot be mapped to itself")
        for person, peer in ((self.person(one), self.person(other)), (self.person(other), self.person(one))):
            rest = tuple(subject for subject in person.equivalent_identities if subject != peer.subject)
            self.put(replace(person, equivalent_identities=(*rest, peer.subject) if equivalent else rest))


class Accounts:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._book = _Book()
        self._lock = asyncio.Lock()

    async def load(self) -> None:
        if saved := await self._catalog.lookup.state.get(_STATE):
            info = read_subject_info(saved["xml"].encode())
            self._book = _Book(
                {canonical_subject(person.subject): person for person in info.persons},
                {canonical_subject(group.subject): group for group in info.groups},
                set(map(tuple, saved["requests"])),
            )

    @asynccontextmanager
    async def _changing(self, caller: Caller) -> AsyncIterator[_Book]:
        """Yield a copy of the book to edit, then store it and put it in force. The caller must be logged in."""
        require_login(caller)
        async with self._lock:
            book = _Book(dict(self._book.persons), dict(self._book.groups), set(self._book.requests))
            yield book
            info = SubjectInfo(tuple(book.persons.values()), tuple(book.groups.values()))
            saved = {"xml": write_subject_info(info).decode(), "requests": sorted(book.requests)}
            await self._catalog.write(lambda transaction: transaction.state.set(_STATE, saved))
            self._book = book

    def info(self, subject: str) -> SubjectInfo | None:
        """Look up a group with its members, or a person with their equivalent identities and the groups of each."""
        book, canonical = self._book, canonical_subject(subject)
        if group := book.groups.get(canonical):
            members = [key for key in dict.fromkeys(map(canonical_subject, group.members)) if key in book.persons]
            return SubjectInfo(tuple(map(self._with_groups, members)), (group,))
        if canonical not in book.persons:
            return None
        reached = expand_subjects(subject, SubjectInfo(tuple(book.persons.values()), tuple(book.groups.values())))
        keys = [canonical, *(key for key in book.persons if key in reached and key != canonical)]
        groups = tuple(group for key, group in book.groups.items() if key in reached)
        return SubjectInfo(tuple(map(self._with_groups, keys)), groups)

    def _with_groups(self, key: str) -> Person:
        groups = [g.subject for g in self._book.groups.values() if key in map(canonical_subject, g.members)]
        return replace(self._book.persons[key], member_of=tuple(groups))

    def subjects_of(self, subject: str) -> frozenset[str]:
        return expand_subjects(subject, self.info(subject))

    def is_verified(self, subject: str) -> bool:
        """Whether the subject, a member of it or an equivalent identity is a verified person."""
        return any(person.verified for person in (self.info(subject) or SubjectInfo()).persons)

    def search(self, text: str, verified: bool | None, start: int, count: int) -> SubjectInfo:
        def matches(*names: str) -> bool:
            return text.casefold() in " ".join(names).casefold()

        persons = [
            self._with_groups(key)
            for key, person in self._book.persons.items()
            if verified in (None, person.verified) and matches(person.subject, *person.given_names, person.family_name)
        ]
        groups = [group for group in self._book.groups.values() if not verified and matches(group.subject, group.name)]
        page = [*persons, *groups][start : start + count]
        return SubjectInfo(
            tuple(entry for entry in page if isinstance(entry, Person)),
            tuple(entry for entry in page if isinstance(entry, Group)),
        )

    async def register(self, person: Person, caller: Caller) -> None:
        async with self._changing(caller) as book:
            _require_self(person.subject, caller)
            _require_unused(book, person.subject)
            book.put(replace(person, verified=False, member_of=(), equivalent_identities=()))

    async def update(self, subject: str, person: Person, caller: Caller) -> None:
        async with self._changing(caller) as book:
            _require_self(subject, caller)
            if canonical_subject(subject) != canonical_subject(person.subject):
                raise InvalidRequest(f"the address names {subject}, but the person is {person.subject}")
            old = book.person(subject)
            book.put(replace(old, given_names=person.given_names, family_name=person.family_name, emails=person.emails))

    async def verify(self, subject: str, caller: Caller) -> None:
        require_admin(caller, "verify an account")
        async with self._changing(caller) as book:
            book.put(replace(book.person(subject), verified=True))

    async def map_identity(self, one: str, other: str, caller: Caller) -> None:
        require_admin(caller, "map identities without their consent")
        async with self._changing(caller) as book:
            book.link(one, other, equivalent=True)

    async def remove_mapping(self, other: str, caller: Caller) -> None:
        async with self._changing(caller) as book:
            book.link(caller.subject, other, equivalent=False)

    async def request_mapping(self, other: str, caller: Caller) -> None:
        async with self._changing(caller) as book:
            asker, asked = book.person(caller.subject), book.person(other)
            book.requests.add((canonical_subject(asker.subject), canonical_subject(asked.subject)))

    async def answer_mapping(self, asker: str, caller: Caller, *, confirmed: bool) -> None:
        async with self._changing(caller) as book:
            request = (canonical_subject(asker), canonical_subject(caller.subject))
            if request not in book.requests:
                raise NotFound(f"{asker} has not asked to be mapped to {caller.subject}")
            book.requests.remove(request)
            if confirmed:
                book.link(asker, caller.subject, equivalent=True)

    async def create_group(self, group: Group, caller: Caller) -> None:
        async with self._changing(caller) as book:
            _require_unused(book, group.subject)
            # Nodes have no accounts to protect their names, and such a group's members would get the node's rights.
            if canonical_subject(group.subject).startswith("CN=urn:node:"):
                raise IdentifierNotUnique(f"{group.subject} is kept for a node, and cannot name a group")
            book.groups[canonical_subject(group.subject)] = _with_author(group, caller)

    async def update_group(self, group: Group, caller: Caller) -> None:
        async with self._changing(caller) as book:
            key = canonical_subject(group.subject)
            if key not in book.groups:
                raise NotFound(f"there is no group {group.subject}")
            if caller.subjects.isdisjoint(map(canonical_subject, book.groups[key].rights_holders)):
                require_admin(caller, "change a group without being its rightsHolder")
            book.groups[key] = _with_author(group, caller)


def _with_author(group: Group, caller: Caller) -> Group:
    """As in production, whoever founds or changes a group becomes a member and a rights holder of it."""
    members, holders = (
        tuple(dict.fromkeys((*names, caller.subject))) for names in (group.members, group.rights_holders)
    )
    return replace(group, members=members, rights_holders=holders)


def _require_self(subject: str, caller: Caller) -> None:
    if not caller.is_admin and canonical_subject(subject) != canonical_subject(caller.subject):
        raise NotAuthorized(f"{caller.subject} may not register or change the account of {subject}")


def _require_unused(book: _Book, subject: str) -> None:
    key = canonical_subject(subject)
    if key in book.persons or key in book.groups or key in (PUBLIC, AUTHENTICATED_USER, VERIFIED_USER):
        raise IdentifierNotUnique(f"{subject} already names an account, a group or a class of users")
