"""What the catalog keeps of a resource map. This runs apart from the event loop."""

from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from d1_mn.datasets.member_facts import read_member_facts
from d1_mn.datasets.provenance import Step, read_provenance
from d1_mn.datasets.resource_map import MapMember, read_map
from d1_mn.store.packages.provenance import Role
from d1_mn.store.packages.tables import MAX_STATED_BYTES

# A map with none of these states no provenance, and is spared a second parse. The last two can hide the others.
_SIGNS_OF_PROVENANCE = (b"used", b"enerat", b"Deriv", b"hadPrimarySource", b"qualifiedUsage", b"\x00", b"<!ENTITY")
_SIGNS_OF_FACTS = (b"isPartOf", b"hasPart", b"provone", b"hadPlan", b"wasInformedBy")


class MapContents(NamedTuple):
    members: Sequence[MapMember] = ()
    links: Sequence[tuple[int, int]] = ()
    provenance: Sequence[Role] = ()
    # A member's position, a search field, and a value.
    statements: Sequence[tuple[int, str, str]] = ()


def read_contents(pid: str, content: bytes, *, strict: bool) -> MapContents:
    listed = read_map(pid, content, strict=strict, tidy=True)
    may_have_steps = any(sign in content for sign in _SIGNS_OF_PROVENANCE)
    steps = _in_order_of_work(read_provenance(content)) if may_have_steps else []
    roles = [
        role
        for number, step in enumerate(steps)
        for role in (
            *(Role(number, "program", name) for name in step.programs),
            *(Role(number, "result", name) for name in step.results),
            *(Role(number, "source", name) for name in step.sources),
        )
    ]
    may_have_facts = may_have_steps or any(sign in content for sign in _SIGNS_OF_FACTS)
    return MapContents(
        listed.members, listed.links, roles, _statements(listed.members, content) if may_have_facts else []
    )


def _statements(members: Sequence[MapMember], content: bytes) -> list[tuple[int, str, str]]:
    at = {member.pid: position for position, member in enumerate(members)}
    facts = read_member_facts(content)
    return sorted(
        {
            (at[name], field, value)
            for name, field, value in facts
            if name in at and len(value.encode()) <= MAX_STATED_BYTES
        }
    )


def _in_order_of_work(steps: list[Step]) -> list[Step]:
    """The steps, each after those that make its sources. If they go round in a circle they stay as they are."""
    before = defaultdict[int | str, list[int | str]](list)
    for number, step in enumerate(steps):
        before[number] += step.sources
        for result in step.results:
            before[result].append(number)
    try:
        return [steps[node] for node in TopologicalSorter(before).static_order() if isinstance(node, int)]
    except CycleError:
        return steps
