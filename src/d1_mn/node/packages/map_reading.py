"""What the catalog keeps of a resource map. This runs apart from the event loop."""

import re
from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from d1_mn.datasets.provenance import Step, read_provenance
from d1_mn.datasets.resource_map import MapMember, read_map
from d1_mn.store.packages.provenance import Role

# Spares most maps a second parse.
_MAY_HAVE_PROVENANCE = re.compile(rb"used|[gG]enerat|Deriv|hadPrimarySource|qualifiedUsage|\x00|<!ENTITY")


class MapContents(NamedTuple):
    members: Sequence[MapMember] = ()
    links: Sequence[tuple[int, int]] = ()
    provenance: Sequence[Role] = ()


def read_contents(pid: str, content: bytes, *, strict: bool) -> MapContents:
    listed = read_map(pid, content, strict=strict, tidy=True)
    steps = _in_order_of_work(read_provenance(content)) if _MAY_HAVE_PROVENANCE.search(content) else []
    roles = [
        role
        for number, step in enumerate(steps)
        for role in (
            *(Role(number, "program", name) for name in step.programs),
            *(Role(number, "result", name) for name in step.results),
            *(Role(number, "source", name) for name in step.sources),
        )
    ]
    return MapContents(listed.members, listed.links, roles)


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
