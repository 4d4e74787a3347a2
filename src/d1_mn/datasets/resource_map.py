"""Resource maps: OAI-ORE in RDF/XML."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import unquote

from lxml import etree

from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.links import identifier_in
from d1_mn.datasets.validation.violations import NoTree
from d1_mn.protocol.errors import excerpt
from d1_mn.protocol.identifiers import encode_segment, identifier_fault
from d1_mn.protocol.xml.syntax import DECLARATION, XmlError, as_utf8, escape, parse_xml

ORE = "http://www.openarchives.org/ore/terms/"
PRODUCTION_CN = "https://cn.dataone.org/cn"
MAX_PATH = 4096

NAMESPACES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "ore": ORE,
    "dcterms": "http://purl.org/dc/terms/",
    "cito": "http://purl.org/spar/cito/",
    "prov": "http://www.w3.org/ns/prov#",
}
_AGGREGATES, _DESCRIBES = f"{ORE}aggregates", f"{ORE}describes"
IDENTIFIER = NAMESPACES["dcterms"] + "identifier"
_DOCUMENTS = NAMESPACES["cito"] + "documents"
_LOCATION = NAMESPACES["prov"] + "atLocation"
_INVERSES = {
    f"{ORE}isAggregatedBy": _AGGREGATES,
    f"{ORE}isDescribedBy": _DESCRIBES,
    NAMESPACES["cito"] + "isDocumentedBy": _DOCUMENTS,
}
# A long namespace or base is repeated in every statement, so a small document can stand for a huge one.
_MAX_EXPANSION = 20
# A blank node's label that is no XML name, such as the `_:r1` and the UUIDs of older R clients.
_BAD_LABEL = re.compile(rb"""(:nodeID\s*=\s*["'])(?![A-Za-z_][\w.-]*["'])([^"'<>]+)""")
# As N-Triples or Python writes text or an address.
_QUOTED = re.compile(r"""(?:b?["']|<)(.+?)["'>](?:\^\^\S+|@[\w-]+)?""")


class _Pairs:
    """A list of (subject, object) pairs.

    It is kept as two lists of strings, since millions of tuples would keep the garbage collector busy.
    """

    def __init__(self) -> None:
        self._subjects: list[str] = []
        self._objects: list[str] = []

    def add(self, subject: str, value: str) -> None:
        self._subjects.append(subject)
        self._objects.append(value)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return zip(self._subjects, self._objects, strict=True)


class MapMember(NamedTuple):
    pid: str
    path: str | None = None


@dataclass(frozen=True, slots=True)
class ResourceMap:
    """A dataset's members, and which of them documents which.

    Each link is a pair of positions in `members`: a metadata document, then what it documents. `source` is the
    document that the map was read from, if any.
    """

    members: list[MapMember]
    links: list[tuple[int, int]]
    source: bytes = field(default=b"", compare=False, repr=False)


def read_map(pid: str, content: bytes, *, strict: bool = True, tidy: bool = False) -> ResourceMap:
    """Parse a resource map, ordering its members by path and then identifier.

    A member with no usable identifier is an error if `strict`, and is otherwise dropped. With `tidy`, a path has only
    names of folders before its slashes, however its client wrote it.
    """
    statements = statements_of(content, (_AGGREGATES, _DESCRIBES, IDENTIFIER, _DOCUMENTS, _LOCATION), _INVERSES)
    literal_of: dict[str, str] = {}
    ambiguous: dict[str, set[str]] = {}
    for resource, written in statements[IDENTIFIER]:
        literal = meant_identifier(resource, written)
        if (first := literal_of.setdefault(resource, literal)) != literal:
            ambiguous.setdefault(resource, {first}).add(literal)
    # A map may also repeat what the maps nested in it aggregate.
    own = {aggregation for resource, aggregation in statements[_DESCRIBES] if literal_of.get(resource) == pid}
    names: dict[str, str] = {}
    for aggregation, resource in statements[_AGGREGATES]:
        if resource not in names and (aggregation in own or not own):
            try:
                names[resource] = _identifier(resource, literal_of.get(resource), ambiguous.get(resource), strict)
            except InvalidDocument:
                if strict:
                    raise
    paths = {names[one]: path for one, path in statements[_LOCATION] if one in names and len(path) <= MAX_PATH}
    if tidy:
        paths = {member: plain for member, path in paths.items() if (plain := _plain_path(path))}
    ordered = sorted(member for member in dict.fromkeys(names.values()) if member != pid)
    ordered.sort(key=lambda member: paths.get(member, ""))
    if not ordered:
        raise InvalidDocument("not a valid resource map: it has no members; name each with ore:aggregates")
    position = {member: number for number, member in enumerate(ordered)}
    at = {resource: position[member] for resource, member in names.items() if member != pid}
    size = len(ordered)
    links = {at[one] * size + at[other] for one, other in statements[_DOCUMENTS] if one in at and other in at}
    members = [MapMember(member, paths.get(member)) for member in ordered]
    return ResourceMap(members, [divmod(link, size) for link in sorted(links)], content)


def _plain_path(path: str) -> str:
    return "/".join(part for part in path.replace("\\", "/").split("/") if part not in ("", ".", ".."))


def meant_identifier(resource: str, literal: str) -> str:
    """The identifier that a resource's dcterms:identifier stands for.

    Some clients write it percent-encoded, in quotes, or as a whole address. The resource's own address shows that.
    """
    literal = literal.strip()
    if "%" not in literal and "/" not in literal and not _QUOTED.fullmatch(literal[:MAX_PATH]):
        return literal
    addressed = identifier_in(resource)
    if addressed == literal or len(literal) > MAX_PATH:
        return literal
    reading = quoted[1] if (quoted := _QUOTED.fullmatch(literal)) else literal
    if not addressed:
        return (re.match(r"https?://.*/cn/v[12]/resolve/.", reading) and identifier_in(reading)) or literal
    # Once, twice or not at all.
    for decoded in (reading, unquote(reading), unquote(unquote(reading))):
        is_file = decoded.startswith("file:") and decoded.endswith(f"/{addressed}")
        if is_file or addressed in (decoded, identifier_in(decoded)):
            return addressed
    return literal


def _identifier(resource: str, literal: str | None, rivals: set[str] | None, strict: bool) -> str:
    identifier = literal
    if identifier is None or rivals:
        identifier = unquote(resource.partition("/resolve/")[2])
        if strict and identifier not in (rivals or ()):
            problem = "more than one dcterms:identifier" if rivals else "no dcterms:identifier"
            raise InvalidDocument(f"not a valid resource map: the member {excerpt(resource, 300)} has {problem}")
    if fault := identifier_fault(identifier):
        raise InvalidDocument(f"not a valid resource map: the member's identifier {excerpt(identifier)} {fault}")
    return identifier


def _plain_xml(content: bytes) -> bytes:
    """Check that a document is well-formed, and return it as UTF-8 with no DTD.

    The RDF parser reads no other encoding, and does not notice that a document is cut short.
    """
    text = as_utf8(content)
    if b"<!DOCTYPE" in text or not text:
        return etree.tostring(parse_xml(content, allow_doctype=True), encoding="utf-8")
    try:
        etree.fromstring(text, etree.XMLParser(encoding="utf-8", target=NoTree()))  # type: ignore[call-overload]
    except etree.XMLSyntaxError as error:
        raise XmlError(f"not well-formed XML: {error.msg}") from None
    return text[text.index(b"?>") + 2 :] if text.startswith(b"<?xml ") else text


def triples_of(content: bytes, base: str = "file:///") -> Iterator[Any]:
    from pyoxigraph import RdfFormat, parse

    text = _BAD_LABEL.sub(lambda found: found[1] + b"label-" + found[2].hex().encode(), _plain_xml(content))
    # Lenient, because maps in the wild have identifiers unescaped in their IRIs.
    return parse(text, RdfFormat.RDF_XML, base_iri=base, lenient=True)


def statements_of(content: bytes, predicates: Iterable[str], inverses: Mapping[str, str]) -> dict[str, _Pairs]:
    """Parse RDF/XML into the (subject, object) pairs of some predicates. Those of their `inverses` are turned round."""
    found = {name: _Pairs() for name in predicates}
    # Interns strings, since the same IRI recurs in many statements.
    once = dict[str, str]().setdefault
    allowance = _MAX_EXPANSION * len(content) + 2**20
    try:
        for quad in triples_of(content):
            subject, predicate, value = quad.subject.value, quad.predicate.value, getattr(quad.object, "value", "")
            allowance -= len(subject) + len(predicate) + len(value)
            if allowance < 0:
                raise XmlError(f"its statements are over {_MAX_EXPANSION} times as long as the document")
            if predicate in found:
                found[predicate].add(once(subject, subject), once(value, value))
            elif predicate in inverses:
                found[inverses[predicate]].add(once(value, value), once(subject, subject))
    except XmlError as error:
        raise InvalidDocument(f"not a valid resource map: {error}") from None
    except SyntaxError as error:
        raise InvalidDocument(f"not a valid resource map: not RDF/XML: {str(error.msg)[:300]}") from None
    return found


def resolve_url(identifier: str, cn_url: str | None) -> str:
    return f"{cn_url or PRODUCTION_CN}/v2/resolve/{encode_segment(identifier)}"


def write_map(pid: str, resource_map: ResourceMap, cn_url: str | None = None, further: Iterable[str] = ()) -> bytes:
    """Write a resource map as RDF/XML, ending with the elements in `further`. The same input gives the same bytes."""
    return "".join(map_pieces(pid, resource_map, cn_url, further)).encode()


def map_pieces(pid: str, resource_map: ResourceMap, cn_url: str | None, further: Iterable[str]) -> Iterator[str]:
    """The text of `write_map`, for a map too large to hold twice."""

    def uri(identifier: str) -> str:
        return escape(resolve_url(identifier, cn_url))

    def link(predicate: str, target: str) -> str:
        return f'    <{predicate} rdf:resource="{target}"/>\n'

    def literal(predicate: str, text: str | None) -> str:
        return f"    <{predicate}>{escape(text)}</{predicate}>\n" if text else ""

    def resource(kind: str, about: str, *properties: str) -> str:
        return f'  <{kind} rdf:about="{about}">\n{"".join(properties)}  </{kind}>\n'

    aggregation, uris = f"{uri(pid)}#aggregation", [uri(member.pid) for member in resource_map.members]
    relations: defaultdict[int, list[tuple[str, int]]] = defaultdict(list)
    for describing, described in resource_map.links:
        relations[describing].append(("cito:documents", described))
        relations[described].append(("cito:isDocumentedBy", describing))
    prefixes = "".join(f'\n    xmlns:{prefix}="{namespace}"' for prefix, namespace in NAMESPACES.items())
    yield f"{DECLARATION}<rdf:RDF{prefixes}>\n"
    yield resource("ore:ResourceMap", uri(pid), literal("dcterms:identifier", pid), link("ore:describes", aggregation))
    yield resource(
        "ore:Aggregation",
        aggregation,
        link("ore:isDescribedBy", uri(pid)),
        *(link("ore:aggregates", member) for member in uris),
    )
    for number, member in enumerate(resource_map.members):
        yield resource(
            "rdf:Description",
            uris[number],
            literal("dcterms:identifier", member.pid),
            literal("prov:atLocation", member.path),
            link("ore:isAggregatedBy", aggregation),
            *(link(predicate, uris[other]) for predicate, other in relations.pop(number, ())),
        )
    yield from further
    yield "</rdf:RDF>\n"
