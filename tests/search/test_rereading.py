"""A node that starts on entries made by earlier readers reads their documents again, unasked."""

import json

import pytest
from sqlalchemy import text

from d1_mn.search.rereading import REREAD
from d1_mn.store.sql import Statement
from tests.support.datasets import payload
from tests.support.documents import RESOURCE_MAP
from tests.support.pages import Visitor
from tests.support.preservation import d1_mn, put_bytes, record_of, write
from tests.support.rich_documents import map_with_steps
from tests.support.solr import create_map, create_metadata, found
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until

AS_AN_EARLIER_READER_LEFT_IT = (
    "UPDATE descriptions SET reader_version = 0, author = 'misread'",
    "UPDATE packages SET reader_version = 0",
    "DELETE FROM package_provenance",
    "DELETE FROM description_terms",
    "DELETE FROM description_points",
)


def stop_and_age(node):
    async def age(transaction):
        for sql in AS_AN_EARLIER_READER_LEFT_IT:
            await transaction.session.all(Statement(text(sql)))

    node.stop()
    write(node, age)


def progress(node):
    return json.loads(d1_mn(node, "status", "--json"))["rereading"]


@pytest.fixture
def own(start_node):
    return start_node(writers=["authenticatedUser"])


def test_everything_is_read_again_and_verdicts_stay(own):
    owner = own.api(OWNER)
    stored = [create_metadata(owner, "Kelp") for _ in range(40)]
    raw, made = owner.create(), owner.create()
    content = map_with_steps("map", stored[0], [raw, made, "taken"], ([raw], None, [made]))
    owner.create("map", content, formatId=RESOURCE_MAP)
    own.api("CN=stranger").create("taken")
    assert progress(own) is None
    stop_and_age(own)
    assert progress(own) == {"total": 41, "left": 41}
    assert "0 of 41 documents read again" in d1_mn(own, "status")
    own.start()
    wait_until(lambda: progress(own) is None)
    assert found(own.api(), "author:misread") == []
    assert found(own.api(), "kelp") == stored[::-1]
    assert found(own.api(), "kelps geohash_1:9") == stored[::-1]
    assert Visitor(own).view("map").text("//*[@id='provenance']")
    assert payload(own.api(), "map")["omitted.txt"] == b"taken not-held-here\n"


def test_it_resumes_where_it_stopped_and_passes_what_it_cannot_read(own):
    owner = own.api(OWNER)
    oldest, lost, done = (create_metadata(owner, "Kelp") for _ in range(3))
    package = create_map(owner, oldest, [owner.create()])
    put_bytes(own, lost, None)
    stop_and_age(own)
    place = {"total": 4, "before": record_of(own, done).id}
    write(own, lambda transaction: transaction.state.set(REREAD, place))
    own.start()
    wait_until(lambda: progress(own)["left"] == 3)
    assert found(own.api(), "author:misread") == [done, lost]
    assert found(own.api(), "kelp") == [done, lost, oldest]
    assert found(own.api(), "kelps") == [oldest]
    wait_until(lambda: write(own, lambda transaction: transaction.state.get(REREAD)) is None)
    # The next pass takes what this one left, and a map that the limits no longer admit keeps its members.
    own.restart(max_resource_map_size=10)
    wait_until(lambda: progress(own)["left"] == 1)
    assert found(own.api(), "author:misread") == [lost]
    assert len(payload(own.api(), package)) == 2
