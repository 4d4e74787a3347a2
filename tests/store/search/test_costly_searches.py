"""Searches that can run for long run one at a time, so that they never hold all of the catalog's connections."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from d1_mn.app import open_node
from d1_mn.datasets.description import Description
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.search.indexing import entry_for
from d1_mn.search.solr.request import read_request
from d1_mn.settings import load_settings
from d1_mn.store.search import searches
from d1_mn.store.search.entries import Entries
from d1_mn.store.search.searches import is_costly, search
from tests.support.backends import storage_settings
from tests.support.records import described


def request_for(query, **parameters):
    return read_request([("q", query), *parameters.items()]).search


@pytest.mark.parametrize(
    ("query", "parameters", "expected"),
    [
        ('kelp "sea ice" temp* -obsoletedBy:* resourceMap:x id:doi*', {"facet.field": "keywords"}, False),
        pytest.param(" OR ".join(f"id:{n}" for n in range(500)), {"rows": "1000"}, False, id="many identifiers"),
        ("-formatId:*portals*", {}, False),
        ("{!join from=resourceMap to=resourceMap}kelp", {}, True),
        ("kelp", {"facet.query": "{!join from=resourceMap to=resourceMap}kelp"}, True),
        ("*:*", {"group": "true", "group.field": "id"}, True),
        ("kelp -*therm*", {}, True),
        ("fileName:*.csv", {}, True),
        ("documents:*", {}, True),
        pytest.param('"' + "the " * 100 + '"', {}, True, id="long phrase"),
        ("a* b* c* d* e* f* g* h*", {}, True),
        ("*:*", {"facet.field": "documents"}, True),
        ("*:*", {"rows": "10000"}, True),
    ],
)
def test_which_searches_are_costly(query, parameters, expected):
    request = request_for(query, **parameters)
    assert is_costly(request.query, request) is expected


async def test_a_quick_search_is_answered_while_costly_ones_wait(tmp_path, monkeypatch):
    async with open_node(load_settings(data_dir=tmp_path, **storage_settings(tmp_path))) as node:
        catalog, snapshot = node.catalog, node.catalog.snapshot
        began, may_end = asyncio.Event(), asyncio.Event()
        running = []

        @asynccontextmanager
        async def slow_for_the_costly(**options):
            async with snapshot(**options) as view:
                if asyncio.current_task() in costly:
                    running.append(view)
                    began.set()
                    await may_end.wait()
                yield view

        monkeypatch.setattr(catalog, "snapshot", slow_for_the_costly)
        slow, quick = request_for("*therm*"), request_for("kelp")
        costly = [asyncio.create_task(search(catalog, slow.query, slow, None)) for _ in range(12)]
        try:
            async with asyncio.timeout(30):
                await began.wait()
                assert (await search(catalog, quick.query, quick, None)).total == 0
            assert len(running) == 1
        finally:
            may_end.set()
            answers = await asyncio.gather(*costly)
        assert [answer.total for answer in answers] == [0] * 12


async def test_a_reply_is_refused_once_its_text_passes_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(searches, "MAX_TEXT", 100_000)
    about = Description(title="kelp", abstract="sea " * 250)

    async def add(transaction):
        for number in range(150):
            sysmeta = described(f"p{number}", number + 1, ["public"])
            record = await transaction.objects.insert(sysmeta, blob=str(number), sha256="0" * 64, is_replica=False)
            await Entries(transaction.session).add(record, entry_for(record.pid, about, []))

    async with open_node(load_settings(data_dir=tmp_path, **storage_settings(tmp_path))) as node:
        await node.catalog.write(add)
        for rows, fields in [("50", "*"), ("150", "id,size,resourceMap")]:
            request = request_for("kelp", rows=rows, fl=fields)
            assert len((await search(node.catalog, request.query, request, None)).page) == int(rows)
        request = request_for("kelp", rows="150")
        with pytest.raises(InvalidRequest, match="100000 characters; lower rows"):
            await search(node.catalog, request.query, request, None)
