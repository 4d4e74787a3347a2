"""Reads Solr's parameters into a search and the form of its reply."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.search.solr.lucene import parse_lucene
from d1_mn.store.search.conditions import EVERYTHING, Condition
from d1_mn.store.search.fields import FIELDS, RELATIONS, field_named
from d1_mn.store.search.request import (
    BEST_FIRST,
    MAX_CLAUSES,
    MAX_FACET_VALUES,
    MAX_FACETS,
    MAX_QUERY_LENGTH,
    MAX_ROWS,
    MAX_SORT_KEYS,
    MAX_START,
    SCORE,
    Facet,
    SearchRequest,
    SortKey,
)
from d1_mn.store.search.tables import OBJECT_COLUMNS

_FACET_OPTIONS = ("facet.limit", "facet.mincount", "facet.sort")
# `archived` is DataONE's addition. `indent` only changes white space, and `_` defeats a browser's cache.
PARAMETERS = (
    *("q", "fq", "fl", "sort", "start", "rows", "wt", "df", "q.op", "archived", "indent", "_"),
    *("facet", "facet.field", *_FACET_OPTIONS),
)
_FOR_ONE_FIELD = re.compile(r"f\.(\w+)\.(facet\.\w+)")
_FIELD_GLOB = re.compile(r"\w*\*\w*\*?")
_SWITCH = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}

# Fields of DataONE's own index that this one lacks. Clients list them in `fl` whatever the node, so there they are left
# out and named in the reply's header. Anywhere else they would change which objects match, and are refused.
_UNHELD = re.compile(
    r"""
    prov_\w+ | sem_\w+ | geohash_[1-9] | service[A-Z]\w+ | read_count_i | _version_
    | attribute(Name|Label|Description|Unit)? | author(GivenName|SurName|LastName)(Sort)? | award(Number|Title)
    | fund(ing|erName|erIdentifier) | (read|write|change)Permission | (blocked|preferred)ReplicationMN
    | replica(MN|VerifiedDate|tionAllowed|tionStatus) | numberReplicas | serialVersion | mediaTypeProperty
    | kingdom | phylum | class | order | family | genus | species | scientificName
    | is(Authorized|Service|Spatial|PartOf) | hasPart | label | logo | collectionQuery | noBoundingBox
    | datePublished | updateDate | dataUrl | webUrl | ogcUrl | fileID | edition | decade | geoform | presentationCat
    | contactOrganization | relatedOrganizations | investigator | originator | project | purpose
    | site | LTERSite | placeKey | namedLocation | gcmdKeyword | keyConcept | parameter | sensor | source | term | topic
    """,
    re.VERBOSE,
)


Given = dict[str, list[str]]


@dataclass(frozen=True, slots=True, kw_only=True)
class SolrRequest:
    search: SearchRequest
    fields: tuple[str, ...]
    # Asked for in `fl`, and known to DataONE's index but not to this one.
    unheld_fields: tuple[str, ...]
    as_json: bool
    # More rows than the limit were asked for, which is an error only if there are that many.
    wants_more_rows: bool
    given: Given


def read_request(pairs: Sequence[tuple[str, str]]) -> SolrRequest:
    if (length := sum(len(name) + len(value) for name, value in pairs)) > MAX_QUERY_LENGTH:
        raise InvalidRequest(f"the parameters have {length} characters, and the limit is {MAX_QUERY_LENGTH}")
    given: Given = defaultdict(list)
    for name, value in pairs:
        for_one_field = _FOR_ONE_FIELD.fullmatch(name)
        if name not in PARAMETERS and not (for_one_field and for_one_field[2] in _FACET_OPTIONS):
            raise InvalidRequest(f"the parameter {excerpt(name)} is not supported; these are: {', '.join(PARAMETERS)}")
        given[name].append(value)
    given = dict(given)
    query, filters = _conditions(given)
    fields, unheld = _field_list(given)
    rows = _integer(given, "rows", 10)
    search = SearchRequest(
        query=query,
        filters=filters,
        sort=_sort_keys(_one(given, "sort")),
        start=_integer(given, "start", 0),
        rows=min(rows, MAX_ROWS),
        facets=_facets(given),
        relations=tuple(name for name in RELATIONS if name in fields),
        with_descriptions=bool(set(fields).difference(OBJECT_COLUMNS, RELATIONS, [SCORE])),
    )
    as_json = _choice(given, "wt", "xml", "json") == "json"
    return SolrRequest(
        search=search,
        fields=fields,
        unheld_fields=unheld,
        as_json=as_json,
        wants_more_rows=rows > MAX_ROWS,
        given=given,
    )


def _all(given: Given, name: str) -> list[str]:
    """The distinct values given for a parameter, leaving out blank ones."""
    return list(dict.fromkeys(value for value in given.get(name, ()) if value.strip()))


def _one(given: Given, name: str) -> str | None:
    values = _all(given, name)
    if len(values) > 1:
        raise InvalidRequest(f"the parameter {name} is given more than once, with different values")
    return values[0] if values else None


def _choice(given: Given, name: str, *choices: str) -> str:
    """The one of `choices` that a parameter names, in any letter case. The first is the default."""
    value = (_one(given, name) or choices[0]).strip()
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    raise InvalidRequest(f"{name}={excerpt(value)} is not supported; use {' or '.join(choices)}")


def _integer(given: Given, name: str, default: int, least: int = 0) -> int:
    value = (_one(given, name) or str(default)).strip()
    if not (re.fullmatch(r"-?[0-9]{1,10}", value) and least <= int(value) <= MAX_START):
        raise InvalidRequest(f"{name} must be a whole number from {least} to {MAX_START}, not {excerpt(value)}")
    return int(value)


def _conditions(given: Given) -> tuple[Condition, tuple[Condition, ...]]:
    field, operator, moment = _one(given, "df") or "text", _choice(given, "q.op", "AND", "OR"), now()

    def parsed(name: str, text: str) -> Condition:
        try:
            return parse_lucene(text, default_field=field, default_operator=operator, now=moment)
        except InvalidRequest as error:
            raise InvalidRequest(f"{name}: {error.description}") from None

    filters = [(name, text) for name in ("fq", "archived") for text in _all(given, name)]
    if len(filters) > MAX_CLAUSES:
        raise InvalidRequest(f"there are more filters than the limit of {MAX_CLAUSES} clauses")
    if any(name == "archived" and "archived:" not in text for name, text in filters):
        raise InvalidRequest("the parameter archived takes a filter: archived:*, archived:true or archived:false")
    query = _one(given, "q")
    return parsed("q", query) if query else EVERYTHING, tuple(parsed(name, text) for name, text in filters)


def _field_list(given: Given) -> tuple[tuple[str, ...], tuple[str, ...]]:
    returnable = [name for name, field in FIELDS.items() if field.returnable]
    fields: list[str] = []
    unheld = []
    for name in dict.fromkeys(" ".join(_all(given, "fl")).replace(",", " ").split() or ["*"]):
        if name == SCORE or name in returnable:
            fields.append(name)
        elif _FIELD_GLOB.fullmatch(name):
            fields += [known for known in returnable if fnmatchcase(known, name)]
        elif _UNHELD.fullmatch(name):
            unheld.append(name)
        else:
            raise InvalidRequest(f"fl: the field {field_named(name).name} can be searched but not returned")
    return tuple(dict.fromkeys(fields)), tuple(unheld)


def _sort_keys(text: str | None) -> tuple[SortKey, ...]:
    keys = []
    for key in text.split(",") if text else ():
        name, *direction = key.split() or [""]
        if [word.lower() for word in direction] not in (["asc"], ["desc"]):
            raise InvalidRequest(f"sort: {excerpt(key)} is not a field followed by asc or desc")
        if name != SCORE and not field_named(name).sortable:
            raise InvalidRequest(f"sort: sorting by {name} is not supported, as it has many words or values")
        keys.append(SortKey(name, descending=direction[0].lower() == "desc"))
    if len(keys) > MAX_SORT_KEYS:
        raise InvalidRequest(f"sort has more than the limit of {MAX_SORT_KEYS} keys")
    return tuple(keys) or BEST_FIRST


def _facets(given: Given) -> tuple[Facet, ...]:
    names = list(dict.fromkeys(name.strip() for name in _all(given, "facet.field")))
    if len(names) > MAX_FACETS:
        raise InvalidRequest(f"facet.field is given more than the limit of {MAX_FACETS} times")
    return tuple(_facet(given, name) for name in names) if _SWITCH[_choice(given, "facet", *_SWITCH)] else ()


def _facet(given: Given, field: str) -> Facet:
    if not field_named(field).facetable:
        raise InvalidRequest(f"facet.field: counting the words of {field} is not supported")
    limit_name, count_name, sort_name = (
        f"f.{field}.{option}" if f"f.{field}.{option}" in given else option for option in _FACET_OPTIONS
    )
    limit = _integer(given, limit_name, 100, least=-1)
    min_count = _integer(given, count_name, 1)
    if not min_count:
        raise InvalidRequest(f"{count_name}=0 is not supported: only the values of matching objects are listed")
    order = _choice(given, sort_name, *(("count", "index") if limit > 0 else ("index", "count")))
    # One more than the limit, so that the reply can tell whether it was exceeded.
    bounded = limit if 0 <= limit <= MAX_FACET_VALUES else MAX_FACET_VALUES + 1
    return Facet(field, bounded, min_count, by_value=order == "index")
