"""Access and owner of a whole dataset, reads of many objects, and part of a bag."""

import io
import json
import zipfile

import pytest

from tests.support.api import assert_error
from tests.support.batches import batch, described, new_dataset, publish, readable, try_batch
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.sysmeta import OWNER, new_id

STRANGER = "CN=stranger,DC=example,DC=org"
OPEN = {"grant": {"public": "read"}}


def test_access_and_owner_change_for_every_member(owner, stranger, public, admin):
    pids = publish(owner, new_dataset(allow=()))
    assert sorted(batch(owner, [{"edit": pids[-1], **OPEN}])["changed"]) == sorted(pids)
    assert readable(public, pids) == pids
    assert batch(owner, [{"edit": pids[-1], **OPEN}])["changed"] == []
    assert admin.events(idFilter=pids[0]) == [("create", pids[0]), ("updateSystemMetadata", pids[0])]
    batch(owner, [{"edit": pids[-1], "revoke": ["public"], "owner": STRANGER}])
    assert (readable(owner, pids), readable(stranger, pids)) == ([], pids)
    assert batch(stranger, [{"edit": pids[-1], "archive": True, "members": False}])["changed"] == pids[-1:]
    assert admin.events(idFilter=pids[-1])[-1] == ("archive", pids[-1])


def test_one_member_out_of_reach_stops_all_unless_the_edit_is_lenient(owner, public):
    given_away, *rest = publish(owner, new_dataset(allow=()))
    owner.edit(given_away, rightsHolder=STRANGER, allow=[(OWNER, "write")])
    assert_error(try_batch(owner, [{"edit": rest[-1], **OPEN}]), "NotAuthorized", given_away)
    assert readable(public, rest) == []
    assert list(batch(owner, [{"edit": rest[-1], "lenient": True, **OPEN}])["skipped"]) == [given_away]
    assert readable(public, [given_away, *rest]) == rest


def test_write_permission_is_not_enough(owner, stranger):
    pids = publish(owner, new_dataset(allow=[(STRANGER, "write")]))
    for change in (OPEN, {"owner": STRANGER}, {"archive": True}):
        assert_error(try_batch(stranger, [{"edit": pids[-1], "lenient": True, **change}]), "NotAuthorized")
    assert len(batch(stranger, [{"edit": pids[-1], "replicas": 2}])["changed"]) == len(pids)


def test_naming_an_object_in_a_map_does_not_get_it_shared(owner, stranger, admin, public):
    secret, absent, package = owner.create(allow=()), new_id(), new_id("map")
    content = resource_map(package, None, [secret, absent])
    stranger.create(package, content, formatId=RESOURCE_MAP, rightsHolder=STRANGER, allow=())
    skipped = batch(stranger, [{"edit": package, "revoke": ["public"]}])["skipped"]
    assert skipped == {secret: "not authorized", absent: "not on this node"}
    assert "another dataset" in batch(admin, [{"edit": package, **OPEN}])["skipped"][secret]
    assert readable(public, [package, secret]) == [package]


def test_many_records_come_with_the_errors_of_single_reads(owner, public, admin):
    open_one, closed, deleted = owner.create(seriesId=(sid := new_id())), owner.create(allow=()), owner.create()
    admin.at("object", deleted, "DELETE")
    entries = described(public, [open_one, sid, closed, deleted, "no such\0"])
    assert [entry["sysmeta"] for entry in entries[:2]] == [public.at("meta", open_one).text] * 2
    failures = [(entry["error"], entry.get("deleted")) for entry in entries[2:]]
    assert failures == [("NotAuthorized", None), ("NotFound", True), ("NotFound", None)]


def test_many_small_objects_come_in_one_reply(owner, public):
    pids = [owner.create(None, b"a\nb"), owner.create(allow=()), owner.create(None, bytes(2**18 + 1))]
    reply = io.BytesIO(public.post("batch/objects", json={"identifiers": pids}).content)
    assert (json.loads(reply.readline()), reply.read(3)) == ({"identifier": pids[0], "size": 3}, b"a\nb")
    assert [json.loads(line)["error"] for line in reply] == ["NotAuthorized", "InsufficientResources"]


@pytest.mark.parametrize(
    "body", [b"", b"[]", b'{"identifiers": [1]}', json.dumps({"identifiers": ["a"] * 1001})], ids=len
)
def test_a_bad_list_is_refused(public, body):
    assert_error(public.post("batch/meta", content=body), "InvalidRequest", "up to 1000")


def test_a_bag_can_be_limited_to_folders_and_files(owner):
    paths = {owner.create(): path for path in ("a/1.csv", "a/b/2.csv", "ab/3.csv", "4.csv", "5.csv")}
    package = new_id("map")
    owner.create(package, resource_map(package, None, [*paths, new_id()], paths=paths), formatId=RESOURCE_MAP)
    reply = owner.at("packages/application%2Fbagit-1.0", package, params=[("path", "a/"), ("path", "4.csv")])
    names = [name.partition("/")[2] for name in zipfile.ZipFile(io.BytesIO(reply.content)).namelist()]
    assert sorted(name for name in names if name.startswith("data/")) == [
        "data/4.csv",
        "data/a/1.csv",
        "data/a/b/2.csv",
    ]
    assert "omitted.txt" not in names
