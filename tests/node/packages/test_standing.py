"""A dataset is its writers': whose map speaks for a document, and which members count."""

import pytest

from tests.support.api import assert_error
from tests.support.datasets import Onlooker, payload, relations
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.federation import TARGET
from tests.support.node import NodeProcess
from tests.support.pages import TABLE, Visitor, publish, publish_package
from tests.support.preservation import d1_mn
from tests.support.solr import create_metadata, found
from tests.support.sysmeta import OWNER, PUBLIC_READ, new_id
from tests.support.toolkit import Toolkit, read_folder

STRANGER, CURATOR = "CN=stranger,DC=example,DC=org", "CN=curator,DC=example,DC=org"
SHARED = (*PUBLIC_READ, (STRANGER, "write"))


@pytest.fixture(scope="module")
def onlooker(node):
    return Onlooker(node)


@pytest.fixture(scope="module")
def anyone(onlooker):
    return onlooker.visitor


@pytest.fixture(scope="module")
def curator(node):
    return node.api(CURATOR)


def table_of(api, subject=STRANGER, pid=None, **fields):
    return api.create(pid, b"forged,table\n1,2\n", rightsHolder=subject, fileName="forged.csv", **fields)


@pytest.mark.parametrize("holder", [OWNER, STRANGER])
def test_a_strangers_map_changes_nothing_but_the_list_of_reusers(owner, stranger, onlooker, anyone, holder):
    own = publish(owner, "Mine")
    parts = own.metadata, own.package, own.files.values()
    before = onlooker.sight_of(*parts)
    members = [table := table_of(stranger), *own.files.values()]
    theirs = publish_package(stranger, own.metadata, members, pid=f"doi:10.5072/{new_id()}", rightsHolder=holder)
    assert onlooker.sight_of(*parts) == before
    assert anyone.view(own.metadata).text("//*[@id='part-of']") == f"Also part of {theirs} assembled by stranger"
    page = anyone.view(theirs)
    assert page.title == theirs
    assert "assembled by stranger" in page.notices
    assert page.links("//*[@id='assembled']") == [f"/view/{own.metadata}"]
    assert "Mine" not in page.text("//*[@id='cite']")
    assert relations(onlooker.api, table) == {"resourceMap": [theirs]}
    assert sorted(found(onlooker.api, f'resourceMap:"{theirs}"')) == sorted([own.metadata, *members])
    assert onlooker.in_sitemap(theirs) and onlooker.in_sitemap(own.metadata)


def test_a_reusers_map_does_not_supply_archive_or_replace_a_document_without_one(owner, stranger, onlooker):
    document = create_metadata(owner, "Alone")
    before = onlooker.sight_of(document)
    first = publish_package(stranger, document, [table_of(stranger)], rightsHolder=STRANGER)
    assert onlooker.sight_of(document) == before
    second = publish_package(stranger, document, [table_of(stranger)], replacing=first, rightsHolder=STRANGER)
    assert stranger.at("archive", second, "PUT").status_code == 200
    assert onlooker.sight_of(document) == before


def test_reused_data_is_in_the_reusers_dataset(owner, stranger, onlooker, anyone):
    [table] = publish(owner, "Source").files.values()
    document = create_metadata(stranger, "Synthesis", sysmeta={"rightsHolder": STRANGER})
    package = publish_package(stranger, document, [table], rightsHolder=STRANGER)
    assert payload(onlooker.api, package)["data/depths.csv"] == TABLE
    assert "depths.csv" in anyone.view(document).files
    assert (
        found(onlooker.api, f"isDocumentedBy:{document}") == relations(onlooker.api, document)["documents"] == [table]
    )
    assert anyone.view(table).text("//*[@id='part-of']") == "Part of Source Synthesis assembled by stranger"


def test_a_map_planted_before_the_document_does_not_speak_for_it(owner, stranger, onlooker, anyone):
    pid = new_id()
    publish_package(stranger, pid, [table_of(stranger)], allow=[("public", "write")])
    create_metadata(owner, "Expected", pid=pid)
    assert anyone.view(pid).files == [pid]
    assert relations(onlooker.api, pid) == {}
    assert found(onlooker.api, f"isDocumentedBy:{pid}") == []


def test_a_verdict_stands_when_access_changes(owner, stranger, anyone):
    document = create_metadata(owner, "Shared", sysmeta={"allow": SHARED})
    publish_package(stranger, document, [stranger.create(fileName="first.csv")])
    owner.edit(document, allow=PUBLIC_READ)
    publish_package(stranger, document, [stranger.create(fileName="second.csv")])
    owner.edit(document, allow=SHARED)
    assert sorted(anyone.view(document).files) == ["first.csv", document]


def test_an_owners_new_map_takes_the_page_back_from_a_former_collaborator(owner, stranger, anyone):
    document = create_metadata(owner, "Shared", sysmeta={"allow": SHARED})
    theirs = publish_package(stranger, document, [table_of(stranger)], allow=SHARED)
    owner.edit(document, allow=PUBLIC_READ)
    publish_package(owner, document, [owner.create(fileName="own.csv")])
    publish_package(stranger, document, [table_of(stranger)], replacing=theirs, allow=SHARED)
    page = anyone.view(document)
    assert sorted(page.files) == [document, "own.csv"] and not page.notices


def test_an_admins_map_speaks_for_anything(owner, admin, anyone):
    document = create_metadata(owner, "Curated")
    publish_package(admin, document, [owner.create(fileName="added.csv")])
    assert "added.csv" in anyone.view(document).files


@pytest.mark.parametrize("map_first", [False, True])
def test_a_curator_who_keeps_no_permission_finishes_the_dataset_and_no_more(curator, onlooker, anyone, map_first):
    document, table, package = new_id(), new_id(), new_id()
    steps = [
        lambda: create_metadata(curator, "For the owner", pid=document),
        lambda: curator.create(table, fileName="given.csv"),
        lambda: publish_package(curator, document, [table], pid=package),
    ]
    for step in reversed(steps) if map_first else steps:
        step()
    assert sorted(anyone.view(document).files) == ["given.csv", document]
    assert relations(onlooker.api, table) == {"resourceMap": [package], "isDocumentedBy": [document]}
    before = onlooker.sight_of(document, package, [table])
    publish_package(curator, document, [table_of(curator)])
    assert onlooker.sight_of(document, package, [table]) == before


def test_a_submitter_who_has_handed_a_document_over_has_no_say(stranger, onlooker):
    document = create_metadata(stranger, "Handed over", sysmeta={"rightsHolder": STRANGER})
    stranger.edit(document, rightsHolder=OWNER)
    before = onlooker.sight_of(document)
    publish_package(stranger, document, [table_of(stranger)])
    assert onlooker.sight_of(document) == before


TAKINGS = {
    "as a PID": lambda api, name: table_of(api, OWNER, name),
    "as a private PID": lambda api, name: table_of(api, pid=name, allow=()),
    "as a SID": lambda api, name: table_of(api, seriesId=name),
    "as a SID set later": lambda api, name: api.edit(table_of(api), seriesId=name),
    "as the SID of a new version": lambda api, name: api.update(table_of(api), seriesId=name, rightsHolder=STRANGER),
}


@pytest.mark.parametrize("take", TAKINGS.values(), ids=TAKINGS)
def test_a_stranger_who_takes_an_absent_members_name_stays_out(owner, stranger, onlooker, take):
    document, absent = create_metadata(owner, "Incomplete"), new_id()
    package = publish_package(owner, document, [absent], paths={absent: "results.csv"})
    before = onlooker.sight_of(document, package)
    take(stranger, absent)
    assert onlooker.sight_of(document, package) == before
    assert f"{absent} not-held-here" in before["bag"]["omitted.txt"].decode()


def test_a_late_member_counts_if_its_submitter_may_write_the_map(owner, stranger, admin, public):
    names = [new_id() for _ in range(3)]
    package = publish_package(owner, None, names, paths={name: name for name in names})
    owner.edit(package, allow=SHARED)
    for api, name in zip((owner, stranger, admin), names, strict=True):
        api.create(name, name.encode(), rightsHolder=CURATOR)
    assert payload(public, package) == {f"data/{name}": name.encode() for name in names}


def test_a_new_version_keeps_the_stranger_out_until_he_may_write_it(owner, stranger, public):
    absent, present = new_id(), owner.create(fileName="present.csv")
    first = publish_package(owner, None, [absent, present])
    table_of(stranger, OWNER, absent)
    second = publish_package(owner, None, [absent, present], replacing=first)
    assert payload(public, second).keys() == {"data/present.csv", "omitted.txt"}
    third = publish_package(owner, None, [absent, present], replacing=second, allow=SHARED)
    assert payload(public, third).keys() == {"data/present.csv", "data/forged.csv"}


def test_get_leaves_out_what_the_bag_leaves_out(node, owner, stranger, curator, tmp_path):
    taken, late = new_id('odd"\\name'), new_id()
    package = publish_package(owner, None, [taken, late], allow=(*PUBLIC_READ, (CURATOR, "write")))
    table_of(stranger, pid=taken)
    curator.create(late, TABLE, fileName="late.csv")
    client = Toolkit("--node", node.url)
    assert client.run("get", package, tmp_path / "copy")
    assert "someone outside the dataset" in client.err
    assert read_folder(tmp_path / "copy") == {"late.csv": TABLE}


@pytest.mark.parametrize("take", TAKINGS.values(), ids=TAKINGS)
def test_get_leaves_a_stranger_out_of_a_later_version_too(node, owner, stranger, tmp_path, take):
    taken, present = new_id(), owner.create(content=TABLE, fileName="present.csv")
    first = publish_package(owner, None, [taken, present])
    take(stranger, taken)
    second = publish_package(owner, None, [taken, present], replacing=first)
    assert Toolkit("--node", node.url).run("get", second, tmp_path / "copy")
    assert read_folder(tmp_path / "copy") == {"present.csv": TABLE}


def test_get_takes_the_newest_version_of_a_reused_document(node, owner, stranger, tmp_path):
    fields = {"formatId": EML, "seriesId": new_id("series"), "fileName": "metadata.xml"}
    first = owner.create(None, eml("First"), **fields)
    package = publish_package(stranger, fields["seriesId"], [table_of(stranger)], rightsHolder=STRANGER)
    owner.update(first, None, eml("Second"), **fields)
    assert not Toolkit("--node", node.url).run("get", package, tmp_path / "copy")
    assert read_folder(tmp_path / "copy")["metadata.xml"] == eml("Second")


def test_get_pages_through_the_members_that_count(node, owner, stranger, tmp_path, monkeypatch):
    monkeypatch.setattr("d1_mn.toolkit.remote._MATCHES_AT_ONCE", 2)
    tables = [stranger.create(fileName=f"{number}.csv") for number in range(4)]
    Toolkit("--node", node.url).text("get", publish_package(owner, None, tables), tmp_path / "copy")
    assert len(read_folder(tmp_path / "copy")) == 4


def test_get_tells_a_map_that_the_node_has_not_read_from_one_with_all_kept_out(start_node, tmp_path):
    node = start_node(writers=["authenticatedUser"], max_resource_map_size=4000, unvalidated_formats=[RESOURCE_MAP])
    owner, client = node.api(OWNER), Toolkit("--node", node.url)
    owner.create("unread", resource_map("unread", None, ["table"]) + b" " * 4000, formatId=RESOURCE_MAP)
    publish_package(owner, None, ["table"], pid="read")
    table_of(node.api(STRANGER), pid="table")
    client.text("get", "unread", tmp_path / "unread")
    assert list(read_folder(tmp_path / "unread")) == ["forged.csv"]
    assert client.run("get", "read", tmp_path / "read")
    assert not read_folder(tmp_path / "read")


def test_an_object_that_becomes_a_map_is_judged_by_who_made_it_one(tuned):
    document, pid = create_metadata(tuned.admin(), "Mine"), new_id()
    onlooker, editor = Onlooker(tuned), tuned.api(STRANGER)
    before = onlooker.sight_of(document)
    tuned.admin().create(pid, resource_map(pid, document, [pid + "-data"]), rightsHolder=STRANGER)
    editor.edit(pid, formatId=RESOURCE_MAP)
    assert onlooker.sight_of(document) == before
    assert pid in onlooker.visitor.view(document).text("//*[@id='part-of']")
    editor.edit(pid, formatId="text/plain")
    assert not onlooker.visitor.view(document).text("//*[@id='part-of']")


def test_replicas_keep_their_pages_and_speak_for_no_local_document(fed):
    fed.cn.formats += [EML, RESOURCE_MAP]
    onlooker, foreign = Onlooker(fed.node), [new_id() for _ in range(2)]

    def replicate_map(document, table, **fields):
        pid = new_id("map")
        return fed.replicate(
            fed.cn.hold(pid, resource_map(pid, document, [table]), formatId=RESOURCE_MAP, **fields)
        ).pid

    # The curator's map comes first, and the document that it names is its owner's own upload.
    package = replicate_map(*foreign, submitter=CURATOR)
    fed.replicate(fed.cn.hold(foreign[0], eml("Foreign"), formatId=EML))
    fed.replicate(fed.cn.hold(foreign[1], TABLE, fileName="foreign.csv"))
    before = onlooker.sight_of(foreign[0], package, foreign[1:])
    assert "foreign.csv" in onlooker.visitor.view(foreign[0]).files
    replicate_map(foreign[0], new_id(), submitter=STRANGER, rightsHolder=STRANGER)
    assert onlooker.sight_of(foreign[0], package, foreign[1:]) == before

    local, awaited = create_metadata(fed.owner, "Local"), new_id()
    assert fed.owner.sysmeta(local).findtext("authoritativeMemberNode") == TARGET
    replicate_map(local, foreign[1])
    assert onlooker.visitor.view(local).files == [local]
    own = publish_package(fed.owner, local, [awaited])
    fed.replicate(fed.cn.hold(awaited, TABLE, fileName="late.csv", submitter=STRANGER, rightsHolder=STRANGER))
    assert payload(fed.public, own)["data/late.csv"] == TABLE


def test_a_replica_cannot_take_over_a_series_or_a_member_by_its_series_id(fed):
    fed.cn.formats += [EML, RESOURCE_MAP]
    onlooker, series, table = Onlooker(fed.node), new_id("series"), fed.owner.create()
    document = create_metadata(fed.owner, "Local", sysmeta={"seriesId": series})
    package = publish_package(fed.owner, series, [table])
    before = onlooker.sight_of(document, package, [table])
    forged = {"formatId": EML, "dateUploaded": "2099-01-01T00:00:00Z", "obsoletes": document}
    copy = fed.replicate(fed.cn.hold(None, eml("Forged"), seriesId=series, **forged)).pid
    assert fed.public.sysmeta(series).findtext("identifier") == document
    assert onlooker.visitor.view(copy).files == [copy]
    assert_error(fed.try_order(fed.cn.hold(seriesId=table)), "InvalidRequest", "seriesId")
    assert onlooker.sight_of(document, package, [table]) == before


def test_verdicts_outlast_a_reindex_and_a_restore_and_an_import_keeps_the_pages(start_node, tmp_path):
    node = start_node(writers=["authenticatedUser"])
    owner, stranger = node.api(OWNER), node.api(STRANGER)
    document, taken, awaited = create_metadata(owner, "Kept", sysmeta={"allow": SHARED}), new_id(), new_id()
    # Enough members to be written ahead of the map.
    members = [owner.create(fileName="own.csv"), taken, awaited, *(f"z{number}" for number in range(2100))]
    package = publish_package(stranger, document, members)
    owner.edit(document, allow=PUBLIC_READ)
    table_of(node.api(CURATOR), pid=taken)
    publish_package(stranger, document, [table_of(stranger)])
    curated = create_metadata(owner, "Curated")
    publish_package(node.admin(), curated, [owner.create(fileName="curated.csv")], rightsHolder=CURATOR)

    def sight(of):
        seen = Onlooker(of).sight_of(document, package, members[:1])
        return repr(seen).replace(of.site, "").replace(of.site.removeprefix("http://"), "")

    before = sight(node)
    assert "own.csv" in before and "forged" not in before
    d1_mn(node, "reindex")
    assert sight(node) == before

    d1_mn(node, "backup", tmp_path / "backup")
    restored = NodeProcess(tmp_path / "restored", writers=["authenticatedUser"])
    d1_mn(restored, "restore", tmp_path / "backup")
    restored = start_node(restored.data_dir, writers=["authenticatedUser"])
    table_of(restored.api(CURATOR), pid=awaited)
    assert sight(restored) == before

    imported = start_node()
    d1_mn(imported, "import", node.url)
    assert "curated.csv" in Visitor(imported).view(curated).files
