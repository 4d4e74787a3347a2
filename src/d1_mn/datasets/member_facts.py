"""What a resource map says of single members: their collections, their ProvONE classes, and the runs that had them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from d1_mn.datasets.provenance import MAX_STATEMENTS, resource_name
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
_OF_RUNS = ("used", "generated", "qualifiedAssociation", "hadPlan", "agent")


def read_member_facts(content: bytes) -> Iterator[tuple[str, str, str]]:
    """Yield a file's name, a field of DataONE's index, and a value. Raises InvalidDocument."""
    predicates = (IDENTIFIER, _TYPE, _PART_OF, _OLD_PART_OF, *(_PROV + name for name in _OF_RUNS))
    stated = statements_of(content, predicates, _INVERSES)
    literals = dict(stated[IDENTIFIER])
    # The node between a run and its program or user has one value of each.
    plans, agents = dict(stated[f"{_PROV}hadPlan"]), dict(stated[f"{_PROV}agent"])

    def facts() -> Iterator[tuple[str, str, str | None]]:
        for part, whole in (*stated[_PART_OF], *stated[_OLD_PART_OF]):
            yield part, "isPartOf", resource_name(whole, literals)
            yield whole, "hasPart", resource_name(part, literals)
        for resource, kind in stated[_TYPE]:
            if kind.startswith(_PROVONE):
                yield resource, "prov_instanceOfClass", kind
        users = defaultdict[str, list[str]](list)
        for run, association in stated[f"{_PROV}qualifiedAssociation"]:
            user = agents.get(association, "")
            # Not a blank node.
            known = [user] if ":" in user or "=" in user else []
            users[run] += known
            if program := plans.get(association):
                yield program, "prov_wasExecutedByExecution", resource_name(run, literals)
                yield from ((program, "prov_wasExecutedByUser", one) for one in known)
        for relation in ("used", "generated"):
            for run, file in stated[_PROV + relation]:
                yield file, f"prov_{relation}ByExecution", resource_name(run, literals)
                yield from ((file, f"prov_{relation}ByUser", one) for one in users[run])

    for resource, field, value in islice(facts(), 5 * MAX_STATEMENTS):
        if value and (name := resource_name(resource, literals)):
            yield name, field, value
