"""What a resource map says beyond its members, such as provenance, restated for its next version."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from io import BytesIO
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyoxigraph import BlankNode, Literal, NamedNode

from d1_mn.datasets.resource_map import (
    NAMESPACES,
    ORE,
    ResourceMap,
    map_pieces,
    meant_identifier,
    resolve_url,
    triples_of,
)
from d1_mn.protocol.xml.syntax import attributes, escape

# Stands in for the base of a relative IRI, which is written back as it came.
_NO_HOST = "relative://host"
_NO_BASE = f"{_NO_HOST}/folder/"
_STRING = "http://www.w3.org/2001/XMLSchema#string"
_TYPE, _IDENTIFIER = NAMESPACES["rdf"] + "type", NAMESPACES["dcterms"] + "identifier"
_LINKS = (NAMESPACES["cito"] + "documents", NAMESPACES["cito"] + "isDocumentedBy")
# A predicate was an element's name, so it ends in one.
_LOCAL_NAME = re.compile(r"[^\W\d][\w.\u00b7\u0300-\u036f-]*$")


class _Own(NamedTuple):
    """The map or one of its members, or a part of one if `fragment` is not empty."""

    identifier: str
    fragment: str = ""


class _Triple(NamedTuple):
    subject: Any
    predicate: Any
    object: Any


def _compact(parsed: Iterable[Any]) -> list[_Triple]:
    """The parser's triples each have a copy of their terms. These share them."""
    terms: dict[Any, Any] = {}
    return [_Triple(*(terms.setdefault(term, term) for term in (s, p, o))) for s, p, o, _ in parsed]


def has_further_statements(pid: str, read: ResourceMap, cn_url: str | None) -> bool:
    """False if a map has just the lines that `write_map` gives it, in whatever order. It takes no memory to tell."""
    plain = (line for piece in map_pieces(pid, read, cn_url, ()) for line in BytesIO(piece.encode()))
    return sum(map(hash, plain)) != sum(map(hash, BytesIO(read.source)))


class Statements:
    """The statements of the map `pid` that `write_map` does not make by itself.

    `successors` gives each member's identifier in the next version, or None if it has left the dataset. Statements
    about such a member cannot stay, and `lost` has each of them in words.
    """

    def __init__(self, pid: str, content: bytes, successors: Mapping[str, str | None]) -> None:
        self._pid = pid
        self._successors = successors
        triples = _compact(triples_of(content, _NO_BASE))
        self._own: dict[Any, _Own | None] = {}
        for subject, predicate, value in triples:
            is_named = predicate.value == _IDENTIFIER and isinstance(value, Literal)
            if is_named and self._is_own(identifier := meant_identifier(subject.value, value.value)):
                self._own.setdefault(subject, _Own(identifier))
        self._find_aggregation(triples)
        self._aggregated = {
            member
            for aggregation, member in _pairs(triples, "aggregates", "isAggregatedBy")
            if self._as_own(aggregation) == _Own(pid, "#aggregation")
        }
        further = list(dict.fromkeys(triple for triple in triples if not self._is_structure(triple)))
        lost = self._lost_among(further)
        self._kept = [triple for triple in further if triple not in lost]
        self.lost = [self._in_words(triple) for triple in further if triple in lost]

    def elements(self, new_pid: str, cn_url: str | None) -> Iterator[str]:
        """Write the statements that stay as RDF/XML, about the map `new_pid` and the members' successors."""
        # The parser labels blank nodes at random, and a repeated upload must give the same bytes.
        labels: dict[BlankNode, str] = {}

        def reference(term: Any, attribute: str) -> str:
            if own := self._as_own(term):
                successor = new_pid if own.identifier == self._pid else self._successors[own.identifier]
                return attributes(**{attribute: resolve_url(successor or "", cn_url) + own.fragment})
            if isinstance(term, BlankNode):
                return attributes(**{"rdf:nodeID": labels.setdefault(term, f"b{len(labels)}")})
            return attributes(**{attribute: term.value.removeprefix(_NO_BASE).removeprefix(_NO_HOST)})

        properties: defaultdict[str, list[str]] = defaultdict(list)
        for subject, predicate, value in self._kept:
            properties[reference(subject, "rdf:about")].append(_property(predicate.value, value, reference))
        for about, lines in properties.items():
            yield f"  <rdf:Description{about}>\n{''.join(lines)}  </rdf:Description>\n"

    def _is_own(self, identifier: str) -> bool:
        return identifier == self._pid or identifier in self._successors

    def _as_own(self, term: Any) -> _Own | None:
        """Recognise the map or a member under any CN's address, or by its bare identifier."""
        if term not in self._own and isinstance(term, NamedNode):
            name = term.value.partition("/resolve/")[2] or term.value.removeprefix(_NO_BASE)
            whole, mark, fragment = name.partition("#")
            readings = (_Own(unquote(name)), _Own(name), _Own(unquote(whole), mark + fragment))
            self._own[term] = next((own for own in readings if self._is_own(own.identifier)), None)
        return self._own.get(term)

    def _find_aggregation(self, triples: list[Any]) -> None:
        described = _pairs(triples, "describes", "isDescribedBy")
        found = [aggregation for resource, aggregation in described if self._as_own(resource) == _Own(self._pid)]
        if not found:
            # As in `read_map`, a map that does not name itself is taken to describe every aggregation in it.
            self._own |= {resource: _Own(self._pid) for resource, _ in described}
            found = [aggregation for aggregation, _ in _pairs(triples, "aggregates", "isAggregatedBy")]
        self._own |= dict.fromkeys(found, _Own(self._pid, "#aggregation"))

    def _is_structure(self, triple: Any) -> bool:
        subject, value = self._as_own(triple.subject), self._as_own(triple.object)
        predicate, text = triple.predicate.value, getattr(triple.object, "value", "")
        aggregation = _Own(self._pid, "#aggregation")
        if predicate == f"{ORE}isAggregatedBy":
            return value == aggregation
        if subject == aggregation:
            is_type = (predicate, text) == (_TYPE, f"{ORE}Aggregation")
            return is_type or predicate in (f"{ORE}aggregates", f"{ORE}isDescribedBy")
        if subject == _Own(self._pid):
            is_type = (predicate, text) == (_TYPE, f"{ORE}ResourceMap")
            return is_type or predicate in (_IDENTIFIER, f"{ORE}describes", NAMESPACES["dcterms"] + "modified")
        if not subject or subject.fragment:
            return False
        if predicate in _LINKS:
            return {triple.subject, triple.object} <= self._aggregated
        if predicate == _IDENTIFIER:
            return subject.identifier in (text.strip(), meant_identifier(triple.subject.value, text))
        # As text it is the member's path. Anything else is a place.
        return predicate == NAMESPACES["prov"] + "atLocation" and isinstance(triple.object, Literal)

    def _has_left(self, term: Any) -> bool:
        own = self._as_own(term)
        return own is not None and own.identifier != self._pid and self._successors[own.identifier] is None

    def _lost_among(self, triples: list[Any]) -> set[Any]:
        """Find the statements that name a departed member, and those about blank nodes that only they lead to."""
        about: defaultdict[Any, list[Any]] = defaultdict(list)
        leading_to: defaultdict[Any, set[Any]] = defaultdict(set)
        for triple in triples:
            about[triple.subject].append(triple)
            leading_to[triple.object].add(triple)
        lost = set()
        # A statement about a statement (RDF 1.2) goes too, as DataONE's clients could not read it.
        going = [
            triple
            for triple in triples
            if self._has_left(triple.subject)
            or self._has_left(triple.object)
            or not isinstance(triple.object, NamedNode | BlankNode | Literal)
        ]
        while going:
            lost.add(triple := going.pop())
            leading_to[triple.object].discard(triple)
            if isinstance(triple.object, BlankNode) and not leading_to[triple.object]:
                going += about.pop(triple.object, [])
        return lost

    def _in_words(self, triple: Any) -> str:
        def word(term: Any) -> str:
            if own := self._as_own(term):
                return own.identifier + own.fragment
            return "[]" if isinstance(term, BlankNode) else str(term)

        return f"{word(triple.subject)} {_split(triple.predicate.value)[1]} {word(triple.object)}"


def _pairs(triples: list[Any], name: str, inverse: str) -> list[tuple[Any, Any]]:
    """The subjects and objects of an ORE relation, whichever way round it is stated."""
    stated = [(triple.subject, triple.object) for triple in triples if triple.predicate.value == ORE + name]
    return stated + [(triple.object, triple.subject) for triple in triples if triple.predicate.value == ORE + inverse]


def _split(predicate: str) -> tuple[str, str]:
    found = _LOCAL_NAME.search(predicate, 1)
    start = found.start() if found else len(predicate) - 1
    return predicate[:start], predicate[start:]


def _property(predicate: str, value: Any, reference: Callable[[Any, str], str]) -> str:
    namespace, name = _split(predicate)
    prefix = next((prefix for prefix, known in NAMESPACES.items() if known == namespace), None)
    tag = f"{prefix}:{name}" if prefix else name
    start = tag + attributes(xmlns=None if prefix else namespace)
    if not isinstance(value, Literal):
        return f"    <{start}{reference(value, 'rdf:resource')}/>\n"
    is_plain = value.language or value.datatype.value == _STRING
    kind = attributes(**{"xml:lang": value.language, "rdf:datatype": None if is_plain else value.datatype.value})
    return f"    <{start}{kind}>{escape(value.value)}</{tag}>\n"
