"""A SID stands for the same version in a read, in a package's list of files and in a search."""

import itertools
from dataclasses import replace
from functools import partial

import pytest

from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.visible_members import VisibleMembers
from d1_mn.store.search.conditions import Equals, Pattern, Wildcard
from d1_mn.store.search.request import SearchRequest
from d1_mn.store.search.searches import search
from tests.support.records import described, insert, insert_package


def member(pid, uploaded, *, after=None, before=None, sid="series"):
    return {"identifier": pid, "obsoletes": after, "obsoleted_by": before, "series_id": sid}, uploaded


async def add_series(prefix, members, transaction):
    """Each version has a size of its own, and a map names the series."""
    for size, (names, uploaded) in enumerate(members):
        fields = {field: name and prefix + name for field, name in names.items()}
        await insert(transaction, described(fields.pop("identifier"), uploaded, size=size, **fields))
    package = await insert(transaction, described(f"{prefix}map", 1))
    await insert_package(transaction, package, [f"{prefix}series"])
    return package


@pytest.mark.parametrize(
    ("members", "head"),
    [
        pytest.param([member("a", 1)], "a", id="alone"),
        pytest.param([member("a", 2, before="b"), member("b", 1, after="a")], "b", id="linked"),
        pytest.param([member("a", 1), member("b", 2)], "b", id="unlinked"),
        pytest.param([member("a", 3), member("b", 2, after="a"), member("c", 1, after="b")], "c", id="back links only"),
        pytest.param([member("a", 2, before="gone"), member("c", 1, after="gone")], "c", id="gap"),
        pytest.param([member("a", 1, before="gone"), member("d", 2, after="lost")], "d", id="wide gap"),
        pytest.param(
            [member("a", 2, before="other"), member("other", 3, after="a", sid=None), member("c", 1, after="other")],
            "a",
            id="interrupted by another series",
        ),
        pytest.param([member("a", 1, after="b", before="b"), member("b", 2, after="a", before="a")], "b", id="loop"),
    ],
)
async def test_the_head_whatever_the_order_of_members(catalog, members, head):
    for number, order in enumerate(itertools.permutations(members)):
        prefix = f"{number}-"
        package = await catalog.write(partial(add_series, prefix, order))
        record = await catalog.lookup.objects.head_of_series(f"{prefix}series")
        assert record.pid == prefix + head
        async with catalog.snapshot() as view:
            assert await VisibleMembers(view.session).extent(package.id, {"public"}) == (1, record.size, 0)
        for in_map in (Equals("resourceMap", package.pid), Pattern("resourceMap", (prefix, Wildcard.ANY))):
            found = await search(catalog, in_map, SearchRequest(relations=("resourceMap",)), {"public"})
            assert [(hit.record.pid, hit.relations) for hit in found.page] == [
                (record.pid, {"resourceMap": [package.pid]})
            ]


async def test_the_head_follows_an_edit_and_a_delete(catalog):
    async def head_after(change):
        await catalog.write(change)
        record = await catalog.lookup.objects.head_of_series("series")
        return record and record.pid

    async def edit(pid, transaction, **fields):
        record = await transaction.objects.find(pid)
        await transaction.objects.update(record, replace(record.sysmeta(), **fields), is_replica=False)

    async def delete(pid, transaction):
        await transaction.objects.delete(await transaction.objects.find(pid), 9)

    assert await head_after(partial(add_series, "", [member("a", 1), member("b", 2), member("c", 3)])) == "c"
    assert await head_after(partial(edit, "c", obsoleted_by="a")) == "b"
    assert await head_after(partial(edit, "b", series_id="another")) == "a"
    assert (await catalog.lookup.objects.head_of_series("another")).pid == "b"
    assert await head_after(partial(delete, "a")) == "c"
    assert await head_after(partial(delete, "c")) is None


@pytest.mark.parametrize("deleted", ["bc", "cb"])
async def test_a_wrong_upload_date_does_not_take_the_series_back_past_deleted_versions(catalog, deleted):
    async def fill(transaction):
        chain = [member("a", 9, before="b"), member("b", 1, after="a", before="c")]
        await add_series("", [*chain, member("c", 2, after="b", before="d"), member("d", 3, after="c")], transaction)
        for pid in deleted:
            await transaction.objects.delete(await transaction.objects.find(pid), 9)

    await catalog.write(fill)
    assert (await catalog.lookup.objects.head_of_series("series")).pid == "d"


async def test_a_replica_heads_a_series_of_the_nodes_own_only_once_that_leads_to_it(catalog):
    async def replicate(transaction):
        await insert(transaction, described("own", 1, series_id="series"))
        await insert(transaction, described("copy", 2, series_id="series", obsoletes="own"), is_replica=True)

    async def hand_over(transaction):
        own = await transaction.objects.find("own")
        await transaction.objects.update(own, own.sysmeta(), is_replica=True)

    for change, head in ((replicate, "own"), (hand_over, "copy")):
        await catalog.write(change)
        assert (await catalog.lookup.objects.head_of_series("series")).pid == head


async def test_a_map_that_was_redated_does_not_pass_for_the_newest(catalog):
    async def fill(transaction):
        for sysmeta in (described("first", 1), replace(described("redated", 2), date_uploaded=9), described("last", 3)):
            await insert_package(transaction, await insert(transaction, sysmeta), ["document"])
        return await insert(transaction, described("document", 1))

    document = await catalog.write(fill)
    async with catalog.snapshot() as view:
        maps = await Packages(view.session).maps_of(document, None, 9, speaking=True)
    assert [one.pid for one in maps] == ["last", "redated", "first"]
