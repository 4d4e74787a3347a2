"""What a resource map says of how its files were made, in the terms of PROV and ProvONE."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import NamedTuple

from d1_mn.datasets.links import identifier_in
from d1_mn.datasets.resource_map import IDENTIFIER, NAMESPACES, meant_identifier, statements_of
from d1_mn.protocol.identifiers import MAX_IDENTIFIER_LENGTH

# Of each relation.
MAX_STATEMENTS = 100_000

_PROV = NAMESPACES["prov"]
_RELATIONS = (
    *("used", "generated", "wasDerivedFrom", "hadPrimarySource", "qualifiedAssociation", "hadPlan"),
    *("qualifiedUsage", "qualifiedDerivation", "entity", "qualifiedGeneration", "activity"),
)
_INVERSES = {f"{_PROV}wasGeneratedBy": f"{_PROV}generated", f"{_PROV}hadDerivation": f"{_PROV}wasDerivedFrom"}


class Step(NamedTuple):
    """Results, and the sources and programs that made them. Any one of the three may be empty.

    Each is named by its identifier, or else by its address. It need not be a member of the map, or on this node.
    """

    sources: tuple[str, ...]
    programs: tuple[str, ...]
    results: tuple[str, ...]


def resource_name(resource: str, literals: Mapping[str, str]) -> str | None:
    """A resource's identifier, or else its address. `literals` has each resource's dcterms:identifier."""
    if literal := literals.get(resource, "").strip():
        return meant_identifier(resource, literal)
    # A blank node's label has no colon, and means nothing. A bare identifier was read as relative to "file:///".
    return identifier_in(resource) or (resource.removeprefix("file:///") if ":" in resource else None)


def linked(first: Iterable[tuple[str, str]], second: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """The ends of each path through two relations, such as from a run by its association to each of its programs."""
    onward = defaultdict[str, list[str]](list)
    for between, end in second:
        onward[between].append(end)
    return list(islice(((start, end) for start, between in first for end in onward[between]), MAX_STATEMENTS))


def read_provenance(content: bytes) -> list[Step]:
    """The runs of programs, and then the derivations that no run accounts for. Raises InvalidDocument."""
    stated = statements_of(content, (IDENTIFIER, *(_PROV + name for name in _RELATIONS)), _INVERSES)
    literals = dict(stated[IDENTIFIER])

    def pairs(*names: str) -> list[tuple[str, str]]:
        return [pair for name in names for pair in islice(stated[_PROV + name], MAX_STATEMENTS)]

    def through(first: str, second: str) -> list[tuple[str, str]]:
        return linked(pairs(first), pairs(second))

    def grouped(links: Iterable[tuple[str, str]]) -> defaultdict[str, set[str]]:
        groups = defaultdict[str, set[str]](set)
        for key, resource in links:
            if name := resource_name(resource, literals):
                groups[key].add(name[:MAX_IDENTIFIER_LENGTH])
        return groups

    sources = grouped(pairs("used") + through("qualifiedUsage", "entity"))
    programs = grouped(through("qualifiedAssociation", "hadPlan"))
    results = grouped(pairs("generated") + [(run, made) for made, run in through("qualifiedGeneration", "activity")])
    runs = {*sources, *results}
    steps = {Step(*(tuple(sorted(part[run])) for part in (sources, programs, results))) for run in runs}
    # PROV allows a result one generation.
    made_from = {result: sources[run] for run in sorted(runs) for result in results[run]}
    derived = grouped(pairs("wasDerivedFrom", "hadPrimarySource") + through("qualifiedDerivation", "entity"))
    by_sources = defaultdict[tuple[str, ...], set[str]](set)
    for resource, origins in derived.items():
        if (result := resource_name(resource, literals)) and (unexplained := origins - made_from.get(result, set())):
            by_sources[tuple(sorted(unexplained))].add(result[:MAX_IDENTIFIER_LENGTH])
    return sorted(steps) + sorted(Step(origins, (), tuple(sorted(made))) for origins, made in by_sources.items())
