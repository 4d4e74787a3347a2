"""What the engine does not support is refused by name, and what is within its limits is answered."""

import asyncio
import random

import pytest

from benchmarks.search import fill
from d1_mn.store.search.request import MAX_CLAUSES, MAX_DEPTH, MAX_FACETS, MAX_LISTED_VALUES, MAX_QUERY_LENGTH, MAX_ROWS
from tests.support.api import assert_error
from tests.support.solr import JOIN, create_metadata, found, try_solr


def ranges(field, start, end, gap):
    return {"facet.range": field, "facet.range.start": start, "facet.range.end": end, "facet.range.gap": gap}


@pytest.mark.parametrize(
    ("query", "mentions"),
    [
        ("titel:a", "did you mean title?"),
        ("funding:nsf", "'funding' is not supported"),
        ("kelp~2", "fuzzy"),
        ('"a b"~2', "proximity"),
        ("kelp^.", "boosting"),
        ("id:/a.*/", "regular expression"),
        ("{!join from=id to=documents}a", "local parameter"),
        ("size:>5", "write a range"),
        ("id:urn:uuid:1", "quote the value"),
        ("!kelp", "write NOT"),
        ("title:-kelp", "write -field:value"),
        ("a AND b OR c", "parentheses"),
        ("a b OR c", "A space means AND"),
        ("a OR NOT b", "next to OR"),
        ("a &&", "nothing after"),
        ("|| a", "nothing before"),
        ("title:k?lp", "wildcard"),
        ("size:1*", "wildcard"),
        ("id:[a* TO b]", "wildcard"),
        ("title:[a TO b]", "range is not supported on title"),
        ("size:big", "whole number"),
        ("northBoundCoord:1e999", "is a number"),
        ("isPublic:maybe", "true or false"),
        ("pubDate:yesterday", "not a date"),
        ("pubDate:NOW-1WEEK", "date arithmetic"),
        ("pubDate:NOW+99999YEARS", "outside the years"),
        ("(a", "cannot parse"),
        ('"a', "cannot parse"),
        ("a AND", "cannot parse"),
        ("id:" + "a*" * 9, "limit of 8 wildcards"),
        pytest.param("id:" + "a" * 5000, "limit of 4096", id="long term"),
        pytest.param("(" * (MAX_DEPTH + 1) + "a" + ")" * (MAX_DEPTH + 1), "deeper", id="one too deep"),
        pytest.param("(" * 3000 + "a" + ")" * 3000, "deeper", id="far too deep"),
        pytest.param("-" * 5000 + "a", "after each other", id="many signs"),
        pytest.param("a " * (MAX_CLAUSES + 1), f"limit is {MAX_CLAUSES}", id="one clause too many"),
        pytest.param("a " * 30_000, f"limit of {MAX_CLAUSES}", id="far too many clauses"),
        pytest.param(f"id:({'a OR ' * MAX_LISTED_VALUES}a)", f"limit of {MAX_LISTED_VALUES}", id="long list"),
        pytest.param(f"title:({'a OR ' * MAX_CLAUSES}a)", f"limit is {MAX_CLAUSES}", id="long list of words"),
        pytest.param("a" * MAX_QUERY_LENGTH, f"limit is {MAX_QUERY_LENGTH}", id="long query"),
    ],
)
def test_a_query_is_refused(public, query, mentions):
    error = assert_error(public.post("query/solr", data={"q": query}), "InvalidRequest", mentions)
    assert error.get("detailCode") == "2823"


@pytest.mark.parametrize(
    ("parameters", "mentions"),
    [
        ({"stats": "true", "stats.field": "id"}, "statistics of id"),
        ({"facet.range": "size"}, "needs facet.range.start"),
        (ranges("size", 0, 10, 0), "forwards"),
        (ranges("size", 10, 0, 1), "before the start"),
        (ranges("size", 0, 10**9, 1), "widen the gap"),
        (ranges("size", 0, 10, "x"), "whole number"),
        (ranges("pubDate", "NOW", "NOW+1DAY", "+1WEEK"), "date arithmetic"),
        (ranges("id", "a", "b", 1), "ranges of id"),
        ({"facet.query": ["{!key=a}b", "{!key=a}c"]}, "given twice"),
        ({"facet.query": "{!ex=a}b"}, "facet.query: a local parameter"),
        ({"group": "true"}, "needs a group.field"),
        ({"group": "true", "group.field": "keywords"}, "grouping by keywords"),
        ({"defType": "edismax"}, "'defType'"),
        ({"wt": "csv"}, "wt='csv'"),
        ({"rows": "-1"}, "rows must be"),
        ({"start": "9" * 30}, "start must be"),
        ({"rows": ["1", "2"]}, "more than once"),
        ({"fq": "size:x"}, "fq: size"),
        ({"fl": "id,titel"}, "did you mean title?"),
        ({"fl": "sum(size,1)"}, "'sum(size'"),
        ({"fl": "text"}, "not returned"),
        ({"sort": "size"}, "asc or desc"),
        ({"sort": "keywords asc"}, "sorting by keywords"),
        ({"sort": ",".join(["id asc"] * 9)}, "limit of 8"),
        ({"facet.field": "title"}, "words of title"),
        ({"facet.field": "id", "facet.mincount": "0"}, "facet.mincount=0"),
        ({"facet.field": [f"f{n}" for n in range(MAX_FACETS + 1)]}, f"limit of {MAX_FACETS}"),
        ({"archived": "true"}, "archived:*"),
    ],
)
def test_a_parameter_is_refused(public, parameters, mentions):
    assert_error(try_solr(public, "*:*", **parameters), "InvalidRequest", mentions)


@pytest.mark.parametrize("leaf", ["isDocumentedBy:x*", "documents:x", "prov_used:x*", "title:kelp", "keywords:x"])
@pytest.mark.parametrize("level", ["(size:1 OR (size:2 -{}))", "(a OR b -{})", "(a OR (b {}))"])
def test_the_deepest_query_allowed_is_answered(owner, stranger, leaf, level):
    pid, query = create_metadata(owner, "a"), leaf
    for _ in range(MAX_DEPTH // level.count("(")):
        query = level.format(query)
    parameters = {"fq": f"id:{pid}", "facet_field": ["documents", "keywords"]}
    grouped = {"group": "true", "group_field": "size", "facet_query": query}
    assert try_solr(stranger, JOIN + query, **parameters, **grouped).status_code == 200
    assert sorted(found(stranger, query, **parameters) + found(stranger, f"-{query}", **parameters)) == [pid]


@pytest.mark.parametrize("clause", ["id:x{}", "size:[-{} TO -1]", "x{}", "*x{}q"])
def test_the_widest_query_allowed_is_answered(owner, public, clause):
    pid = create_metadata(owner, "Wide")
    query = " OR ".join([*(clause.format(n + 10**9) for n in range(MAX_CLAUSES - 1)), f"id:{pid}"])
    reply = public.post("query/solr", data={"q": query, "fl": "id", "wt": "json"})
    assert reply.json()["response"]["docs"] == [{"id": pid}]


def test_no_jumble_of_syntax_is_a_server_error(public):
    pieces = [
        *"()[]{}:\"\\*?-+/<>=!'. \n\0é",
        " TO ",
        " AND ",
        " OR ",
        "NOT ",
        "a",
        "1",
        "NOW",
        "id:",
        "size:",
        "text:",
    ]
    rng, statuses = random.Random(6), set()
    for _ in range(400):
        query = "".join(rng.choices(pieces, k=rng.randint(1, 7)))
        statuses.add(status := try_solr(public, query, rows=1).status_code)
        assert status in (200, 400), query
    assert statuses == {200, 400}


@pytest.mark.slow
def test_more_rows_than_the_limit_are_refused_and_can_be_paged(start_node, tmp_path):
    asyncio.run(fill(tmp_path / "large", documents=101, files=99))
    admin = start_node(tmp_path / "large").admin()
    assert_error(try_solr(admin, "*:*", rows=MAX_ROWS + 1), "InvalidRequest", "page with start")
    pages = found(admin, "*:*", rows=MAX_ROWS) + found(admin, "*:*", start=MAX_ROWS, rows=1_000_000)
    assert len(set(pages)) == len(pages) == 10_100
