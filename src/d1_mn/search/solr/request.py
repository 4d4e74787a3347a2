"""Reads Solr's parameters into a search and the form of its reply."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial

from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.search.solr.counting import FACET_OPTIONS, Counting, Parser, read_counting
from d1_mn.search.solr.lucene import long_lists_in, number_of_values, parse_lucene
from d1_mn.search.solr.parameters import Given, all_given, choice, integer, is_on, one_given
from d1_mn.store.search.conditions import EVERYTHING, Condition, Not, Range
from d1_mn.store.search.fields import FIELDS, LISTED, MAP_FIELDS, field_named
from d1_mn.store.search.request import (
    BEST_FIRST,
    MAX_CLAUSES,
    MAX_LENGTH_WITH_LISTS,
    MAX_LISTED_VALUES,
    MAX_QUERY_LENGTH,
    MAX_ROWS,
    MAX_SORT_KEYS,
    MAX_START,
    SCORE,
    Grouping,
    SearchRequest,
    SortKey,
)
from d1_mn.store.search.tables import OBJECT_COLUMNS

# `archived` is DataONE's addition. `indent` only changes white space, and `_` defeats a browser's cache.
PARAMETERS = (
    *("q", "fq", "fl", "sort", "start", "rows", "wt", "df", "q.op", "archived", "indent", "_"),
    *("facet", "facet.field", "facet.query", "facet.range", *FACET_OPTIONS),
    *("stats", "stats.field", "group", "group.field", "group.limit"),
)
_FOR_ONE_FIELD = re.compile(r"f\.(\w+)\.(facet\.[\w.]+)")
_FIELD_GLOB = re.compile(r"\w*\*\w*\*?")
# The fields of a reply that neither an object's record nor its description's summary has.
_LOOKED_UP = (*MAP_FIELDS, *LISTED)

# Fields of DataONE's own index that this one lacks. Clients list them in `fl` whatever the node, so there they are left
# out and named in the reply's header. Anywhere else they would change which objects match, and are refused.
_UNHELD = re.compile(
    r"""
    sem_\w+ | service[A-Z]\w+ | read_count_i | _version_
    | attribute(Label|Description|Unit)? | author(GivenName|SurName|LastName)(Sort)? | award(Number|Title)
    | fund(ing|erName|erIdentifier) | (blocked|preferred)ReplicationMN | prov_\w+
    | replica(VerifiedDate|tionAllowed|tionStatus) | numberReplicas | serialVersion | mediaTypeProperty
    | scientificName | is(Authorized|Service|Spatial) | collectionQuery | noBoundingBox
    | updateDate | dataUrl | webUrl | ogcUrl | fileID | edition | decade | geoform | presentationCat
    | contactOrganization | relatedOrganizations | investigator | originator | purpose
    | LTERSite | placeKey | namedLocation | gcmdKeyword | keyConcept | parameter | sensor | source | term | topic
    """,
    re.VERBOSE,
)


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
    counting: Counting


def read_request(pairs: Sequence[tuple[str, str]]) -> SolrRequest:
    _require_short(pairs)
    given: Given = defaultdict(list)
    for name, value in pairs:
        for_one_field = _FOR_ONE_FIELD.fullmatch(name)
        if name not in PARAMETERS and not (for_one_field and for_one_field[2] in FACET_OPTIONS):
            raise InvalidRequest(f"the parameter {excerpt(name)} is not supported; these are: {', '.join(PARAMETERS)}")
        given[name].append(value)
    given = dict(given)
    moment = now()
    parsed = partial(_parsed, one_given(given, "df") or "text", choice(given, "q.op", "AND", "OR"), moment)
    query, filters = _conditions(given, parsed)
    counting = read_counting(given, parsed, moment)
    fields, unheld = _field_list(given)
    rows = integer(given, "rows", 10)
    search = SearchRequest(
        query=query,
        filters=filters,
        sort=_sort_keys(one_given(given, "sort")),
        start=integer(given, "start", 0),
        rows=min(rows, MAX_ROWS),
        facets=counting.facets,
        ranges=tuple(one.facet for one in counting.ranges),
        counted=(*counting.queries.values(), *(Not(Range(field)) for field in counting.with_missing)),
        statistics=counting.statistics,
        grouping=_grouping(given),
        relations=tuple(name for name in _LOOKED_UP if name in fields),
        with_descriptions=bool(set(fields).difference(OBJECT_COLUMNS, _LOOKED_UP, [SCORE, "replicaMN", "formatType"])),
    )
    as_json = choice(given, "wt", "xml", "json") == "json"
    return SolrRequest(
        search=search,
        fields=fields,
        unheld_fields=unheld,
        as_json=as_json,
        wants_more_rows=rows > MAX_ROWS,
        given=given,
        counting=counting,
    )


def _require_short(pairs: Sequence[tuple[str, str]]) -> None:
    if (length := sum(len(name) + len(value) for name, value in pairs)) > MAX_LENGTH_WITH_LISTS:
        raise InvalidRequest(
            f"the parameters have {length} characters, and the limit is {MAX_QUERY_LENGTH}, "
            f"or {MAX_LENGTH_WITH_LISTS} with lists of values"
        )
    lists = [one for name, value in pairs if name in ("q", "fq", "facet.query") for one in long_lists_in(value)]
    if (length := length - sum(map(len, lists))) > MAX_QUERY_LENGTH:
        raise InvalidRequest(
            f"the parameters have {length} characters outside lists of values, and the limit is {MAX_QUERY_LENGTH}"
        )
    if sum(map(number_of_values, lists)) > MAX_LISTED_VALUES:
        raise InvalidRequest(f"the search lists more than the limit of {MAX_LISTED_VALUES} values")


def _parsed(field: str, operator: str, moment: Millis, name: str, text: str) -> Condition:
    try:
        return parse_lucene(text, default_field=field, default_operator=operator, now=moment)
    except InvalidRequest as error:
        raise InvalidRequest(f"{name}: {error.description}") from None


def _conditions(given: Given, parsed: Parser) -> tuple[Condition, tuple[Condition, ...]]:
    filters = [(name, text) for name in ("fq", "archived") for text in all_given(given, name)]
    if len(filters) > MAX_CLAUSES:
        raise InvalidRequest(f"there are more filters than the limit of {MAX_CLAUSES} clauses")
    if any(name == "archived" and "archived:" not in text for name, text in filters):
        raise InvalidRequest("the parameter archived takes a filter: archived:*, archived:true or archived:false")
    query = one_given(given, "q")
    return parsed("q", query) if query else EVERYTHING, tuple(parsed(name, text) for name, text in filters)


def _field_list(given: Given) -> tuple[tuple[str, ...], tuple[str, ...]]:
    returnable = [name for name, field in FIELDS.items() if field.returnable]
    fields: list[str] = []
    unheld = []
    for name in dict.fromkeys(" ".join(all_given(given, "fl")).replace(",", " ").split() or ["*"]):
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


def _grouping(given: Given) -> Grouping | None:
    if not is_on(given, "group"):
        return None
    if not (name := one_given(given, "group.field")):
        raise InvalidRequest("group=true needs a group.field")
    if not (field := field_named(name.strip())).has_column:
        raise InvalidRequest(f"group.field: grouping by {field.name} is not supported, as it has many words or values")
    limit = integer(given, "group.limit", 1, least=-1)
    return Grouping(field.name, MAX_START if limit < 0 else limit)
