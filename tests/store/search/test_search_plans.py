"""SQLite has no statistics, so it plans a search of an empty catalog as it would one of a million objects."""

import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import create_engine
from sqlalchemy.dialects import sqlite

from d1_mn.search.solr.request import read_request
from d1_mn.store import migrations
from d1_mn.store.databases.sqlite import _bound
from d1_mn.store.search.conditions import Equals, all_of, with_clauses
from d1_mn.store.search.identifiers import _resolved
from d1_mn.store.search.searches import _Plan
from d1_mn.store.search.translation import Setting

SIZES = {"stats": "true", "stats.field": "size"}


@pytest.fixture(scope="module")
def catalog():
    with closing(sqlite3.connect(":memory:")) as connection:
        with create_engine("sqlite://", creator=lambda: connection).begin() as migrating:
            migrations.upgrade(migrating)
        yield connection


@pytest.mark.parametrize(
    ("query", "parameters", "wanted", "unwanted"),
    [
        ("resourceMap:x", {}, "archived_objects", "objects_by_format"),
        ("formatType:DATA -obsoletedBy:*", SIZES, "objects USING COVERING INDEX objects_by_format", "rowid"),
        ("formatType:METADATA", SIZES, "descriptions", "objects"),
        ("formatType:METADATA", {"facet.field": "keywords"}, "(id=? AND field=?)", "description_values_by_value"),
        ("formatType:METADATA", {"facet.field": "geohash_2"}, "CORRELATED SCALAR", "SCAN description_points"),
        ("formatType:METADATA (id:x OR seriesId:x OR identifier:x)", {}, "description_words", "SCAN objects"),
        ("prov_used:*", {}, "package_provenance_by_step", "SCAN package_members"),
    ],
)
def test_counts_take_the_short_way(catalog, query, parameters, wanted, unwanted):
    request = read_request([("q", query), *parameters.items()]).search
    setting = Setting(frozenset({"public"}), sqlite.dialect(), has_outdated=False, lone_node=None)
    condition = with_clauses(request.query, lambda clause: _resolved(clause, held=set()))
    plan = _Plan(all_of(condition, Equals("archived", False)), request, setting)
    statements = [_bound(one.statement, one.values) for one in (plan.totals, *plan.facets.values())]
    steps = "\n".join(
        row[3] for sql, values in statements for row in catalog.execute(f"EXPLAIN QUERY PLAN {sql}", values)
    )
    assert wanted in steps
    assert unwanted not in steps
