"""What a resource map says of single members: their collections, their ProvONE classes, and the runs that had them."""

from collections.abc import Iterator
from itertools import islice

from d1_mn.datasets.provenance import MAX_STATEMENTS, linked, resource_name
from d1_mn.datasets.resource_map import IDENTIFIER, NAMESPACES, statements_of

_PROV, _TYPE = NAMESPACES["prov"], NAMESPACES["rdf"] + "type"
_PROVONE = "http://purl.dataone.org/provone/"
_PART_OF = "https://schema.org/isPartOf"
_OLD_PART_OF = "http://schema.org/isPartOf"
_INVERSES = {
    "https://schema.org/hasPart": _PART_OF,
    "http://schema.org/hasPart": _PART_OF,
    f"{_PROV}wasGeneratedBy": f"{_PROV}generated",
}
_OF_RUNS = ("used", "generated", "qualifiedAssociation", "hadPlan", "agent", "wasInformedBy")


def read_member_facts(content: bytes) -> Iterator[tuple[str, str, str]]:
    """Yield a file's name, a field of DataONE's index, and a value. Raises InvalidDocument."""
    predicates = (IDENTIFIER, _TYPE, _PART_OF, _OLD_PART_OF, *(_PROV + name for name in _OF_RUNS))
    stated = statements_of(content, predicates, _INVERSES)
    literals = dict(stated[IDENTIFIER])
    associations, plans = stated[f"{_PROV}qualifiedAssociation"], stated[f"{_PROV}hadPlan"]
    # A user must not be a blank node.
    agents = [(association, user) for association, user in stated[f"{_PROV}agent"] if ":" in user or "=" in user]

    def facts() -> Iterator[tuple[str, str, str | None]]:
        for part, whole in (*stated[_PART_OF], *stated[_OLD_PART_OF]):
            yield part, "isPartOf", resource_name(whole, literals)
            yield whole, "hasPart", resource_name(part, literals)
        for resource, kind in stated[_TYPE]:
            if kind.startswith(_PROVONE):
                yield resource, "prov_instanceOfClass", kind
        for run, earlier in stated[f"{_PROV}wasInformedBy"]:
            yield run, "prov_wasInformedBy", resource_name(earlier, literals)
        for run, program in linked(associations, plans):
            yield program, "prov_wasExecutedByExecution", resource_name(run, literals)
        for program, user in linked(((program, association) for association, program in plans), agents):
            yield program, "prov_wasExecutedByUser", user
        users = linked(associations, agents)
        for relation in ("used", "generated"):
            runs = [(file, run) for run, file in stated[_PROV + relation]]
            yield from ((file, f"prov_{relation}ByExecution", resource_name(run, literals)) for file, run in runs)
            yield from ((file, f"prov_{relation}ByUser", user) for file, user in linked(runs, users))

    for resource, field, value in islice(facts(), 5 * MAX_STATEMENTS):
        if value and (name := resource_name(resource, literals)):
            yield name, field, value
