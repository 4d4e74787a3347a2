"""Which members of a map count, and which of them the map speaks for.

Anyone may name anything in a map, and may give the map any rights holder. So the verdict rests on who was calling
when the later of map and member arrived, and it stands whatever becomes of their access afterwards.
"""

import json
from collections.abc import Mapping, Set
from functools import lru_cache
from typing import Literal, NamedTuple, Self

from d1_mn.auth.caller import Caller
from d1_mn.protocol.access import grants_of
from d1_mn.protocol.subjects import canonical_subject, node_principal, one_spelling
from d1_mn.protocol.types import AUTHENTICATED_USER, PUBLIC, Permission, SystemMetadata
from d1_mn.store.catalog.access import subject_key
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.standings import Awaiting, Held, Standings
from d1_mn.store.packages.tables import Standing


def _writers_of(sysmeta: SystemMetadata) -> frozenset[str]:
    return frozenset(subject for subject, level in grants_of(sysmeta).items() if level >= Permission.WRITE)


def subjects_of(submitter: str | None) -> frozenset[str]:
    """What a submitter can be shown to stand for, when the node did not see the call and its groups."""
    return frozenset({canonical_subject(submitter), AUTHENTICATED_USER, PUBLIC} if submitter else ())


class Assembler(NamedTuple):
    """Who submitted a map, as the node saw it at the time. `writers` are those who could write the map then."""

    came_by: Literal["call", "import", "replica"]
    subject: str
    subjects: frozenset[str]
    is_admin: bool = False
    writers: frozenset[str] = frozenset()
    node_id: str | None = None

    @classmethod
    def of(cls, sysmeta: SystemMetadata, caller: Caller | None, own_node_id: str) -> Self:
        node_id = sysmeta.authoritative_node
        writers = _writers_of(sysmeta) - {node_principal(node_id or "")}
        if caller:
            return cls("call", canonical_subject(caller.subject), caller.subjects, caller.is_admin, writers)
        copied = cls.of_import(sysmeta.submitter)._replace(writers=writers)
        return copied._replace(came_by="replica", node_id=node_id) if sysmeta.is_replica_on(own_node_id) else copied

    @classmethod
    def of_import(cls, submitter: str | None) -> Self:
        return cls("import", canonical_subject(submitter or ""), subjects_of(submitter))

    def to_json(self) -> str:
        return json.dumps(self._asdict(), default=sorted)

    def submitted(self, member: Held) -> bool:
        return member.submitter is not None and canonical_subject(member.submitter) == self.subject


@lru_cache(maxsize=64)
def recorded_assembler(text: str | None, submitter: str | None) -> Assembler:
    """The assembler as recorded. A map from before such records is taken as an import."""
    if text is None:
        return Assembler.of_import(submitter)
    fields = json.loads(text)
    fields |= {name: frozenset(map(one_spelling, fields[name])) for name in ("subjects", "writers")}
    return Assembler(**fields | {"subject": one_spelling(fields["subject"])})


def _standing(assembler: Assembler, member: Held, *, is_unfinished: bool) -> Standing:
    """The standing of a member that counts. `is_unfinished` says that it is as uploaded, and has no map yet."""
    if assembler.came_by == "call":
        # A curator who uploads in someone else's name keeps no permission, yet may finish the dataset.
        finishes = is_unfinished and assembler.submitted(member)
        return Standing.OWN if assembler.is_admin or member.assembler_may_write or finishes else Standing.REUSED
    # Another node chose every field of a replica, so it is believed only about its own objects.
    if assembler.came_by == "replica" and member.node_id != assembler.node_id:
        return Standing.REUSED
    if member.assembler_may_write or assembler.submitted(member):
        return Standing.OWN
    return Standing.PRESUMED if assembler.came_by == "import" or member.writers_may_write else Standing.REUSED


async def judge_members(
    standings: Standings, assembler: Assembler, names: list[str], earlier: Mapping[str, Standing]
) -> dict[str, Standing]:
    """Judge the members of an arriving map. `earlier` has their standings in the version that it replaces."""
    if not names:
        return {}
    held = await standings.held(names, assembler.subjects, assembler.writers)
    given_away = [one.pid for one in held.values() if not one.assembler_may_write and assembler.submitted(one)]
    unfinished = await standings.unfinished(given_away)

    def judge(name: str) -> Standing:
        if not (member := held.get(name)):
            return Standing.AWAITED
        # Clients copy the list of members into each new version, which must not let in what the last one kept out.
        if earlier.get(name) is Standing.REFUSED and assembler.writers.isdisjoint(subjects_of(member.submitter)):
            return Standing.REFUSED
        return _standing(assembler, member, is_unfinished=member.pid in unfinished)

    return {name: judge(name) for name in names}


async def judge_latecomer(
    standings: Standings, name: str, record: Record, subjects: Set[str] | None, *, is_new: bool
) -> None:
    """Judge an object that has just taken `name`, for each map that was awaiting it.

    `subjects` are those of whoever gave it the name. They are None for an admin, a replica or an import.
    """
    if not (places := await standings.awaiting(name, subjects or frozenset())):
        return
    writers = {key for key, level in record.grants().items() if level >= Permission.WRITE}

    def judge(place: Awaiting) -> Standing:
        assembler = recorded_assembler(place.assembler, place.submitter)
        if subjects is not None and not _may_add_to(place, assembler, subjects):
            return Standing.REFUSED
        rights = (not writers.isdisjoint(map(subject_key, names)) for names in (assembler.subjects, assembler.writers))
        member = Held(name, record.pid, record.submitter, record.authoritative_node, *rights)
        return _standing(assembler, member, is_unfinished=is_new)

    await standings.settle([(place, judge(place)) for place in places])


def _may_add_to(place: Awaiting, assembler: Assembler, subjects: Set[str]) -> bool:
    if place.map_id is None:
        return assembler.subject in subjects or not assembler.writers.isdisjoint(subjects)
    return bool(place.is_writable or (place.is_unedited and assembler.subject in subjects))
