"""Grants in SQL, so that listings, logs and search obey the same rules as a single read."""

import hashlib
from collections.abc import Mapping, Set
from typing import Any, Self

from sqlalchemy import ColumnElement, FromClause, and_, bindparam, func, insert, or_, select

from d1_mn.protocol.subjects import one_spelling, spellings
from d1_mn.protocol.types import Permission
from d1_mn.store.schema import INDEXED_PREFIX, access_sets, grants, objects
from d1_mn.store.sql import Queries, Statement, among_many, binds, in_list

# The canonical subjects of whoever is asking, or None for an admin, who sees everything.
Reader = Set[str] | None

_FIND_SET = Statement(select(access_sets.c.id).where(access_sets.c.digest == bindparam("digest")))
_ADD_SET = Statement(insert(access_sets).values(digest=bindparam("digest")).returning(access_sets.c.id))
_ADD_GRANT = Statement(insert(grants).values(binds(grants)))


class Reviewer(frozenset[str]):
    """A reader to whom a link has also opened some objects. Only `readable_or_opened` lets them see those."""

    opened: list[int]

    def __new__(cls, subjects: Set[str], opened: Set[int]) -> Self:
        reviewer = super().__new__(cls, subjects)
        reviewer.opened = list(opened)
        return reviewer


def subject_key(subject: str) -> str:
    # Two leading spaces keep a digest apart from every subject and node principal.
    return subject if len(subject) <= INDEXED_PREFIX else "  " + hashlib.sha256(subject.encode()).hexdigest()


def keyed(levels: Mapping[str, Permission]) -> dict[str, int]:
    return {subject_key(subject): int(level) for subject, level in levels.items()}


def respelled(stored: Mapping[str, int]) -> dict[str, int]:
    """Stored permissions by `subject_key`, where an ORCID has the higher of what its two spellings have."""
    return {one_spelling(key): level for key, level in sorted(stored.items(), key=lambda grant: grant[1])}


def granted(permission: Permission, table: FromClause = objects, *, subjects: str = "reader") -> ColumnElement[bool]:
    """A SQL test that the reader holds `permission` on a row of `objects`.

    Run it with `reader_values`. `subjects` names that parameter, for a statement that asks about several readers.
    """
    sets = select(grants.c.access_id).where(in_list(grants.c.subject, subjects), grants.c.permission >= int(permission))
    return table.c.access_id.in_(sets)


def readable(table: FromClause = objects) -> ColumnElement[bool]:
    return or_(table.c.is_public, granted(Permission.READ, table))


def readable_or_opened() -> ColumnElement[bool]:
    return or_(readable(), among_many(objects.c.id, "reader_opened"))


def reader_values(reader: Reader, name: str = "reader") -> dict[str, Any]:
    keys = [subject_key(spelled) for subject in reader or () for spelled in spellings(subject)]
    return {name: keys, f"{name}_opened": reader.opened if isinstance(reader, Reviewer) else []}


_BEYOND_PUBLIC = or_(granted(Permission.WRITE), and_(~objects.c.is_public, granted(Permission.READ)))
_COUNT_BEYOND_PUBLIC = Statement(select(func.count()).select_from(objects).where(_BEYOND_PUBLIC), slow=True)


class AccessSets(Queries):
    async def count_beyond_public(self, subject: str) -> int:
        """How many objects this subject may change, or may read although they are not public."""
        return int(await self._scalar(_COUNT_BEYOND_PUBLIC, **reader_values({subject})))

    async def intern(self, granted_to: Mapping[str, Permission]) -> int:
        digest = hashlib.sha256(ascii(sorted((s, int(p)) for s, p in granted_to.items())).encode()).hexdigest()
        access_id: int | None = await self._scalar(_FIND_SET, digest=digest)
        if access_id is None:
            access_id = int(await self._scalar(_ADD_SET, digest=digest))
            rows = [
                {"subject": subject, "access_id": access_id, "permission": permission}
                for subject, permission in keyed(granted_to).items()
            ]
            await self.session.many(_ADD_GRANT, rows)
        return access_id
