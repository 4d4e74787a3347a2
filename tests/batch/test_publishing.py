"""A dataset in one step."""

import json
from xml.etree.ElementTree import fromstring, tostring

import pytest

from tests.support.api import assert_error
from tests.support.batches import New, batch, lines_for, new_dataset, new_file, publish, readable, stage, try_batch
from tests.support.datasets import payload
from tests.support.documents import EML, RESOURCE_MAP, resource_map
from tests.support.solr import found
from tests.support.sysmeta import OWNER, new_id
from tests.support.uploads import Tus


def test_a_dataset_is_stored_indexed_and_logged(owner, public, admin):
    objects = new_dataset()
    *files, document, package = publish(owner, objects)
    assert [public.content(one.pid) for one in objects] == [one.content for one in objects]
    assert found(public, f"title:{document}") == [document]
    assert sorted(found(public, f'resourceMap:"{package}"')) == sorted([*files, document])
    assert len(payload(public, package)) == 4
    assert all(admin.events(idFilter=one.pid, event="create") == [("create", one.pid)] for one in objects)


def test_a_new_version_is_the_same_as_one_made_by_update(owner, admin):
    def history(replace):
        sid = new_id("series")
        old, new = owner.create(seriesId=sid), New(new_id(), b"next", {"seriesId": sid, "submitter": "CN=liar"})
        replace(old, new)
        assert owner.content(sid) == b"next"
        records = [owner.sysmeta(pid) for pid in (old, new.pid)]
        assert records[0].findtext("dateSysMetadataModified") > records[0].findtext("dateUploaded")
        fields = [tostring(field) for record in records for field in record if not field.tag.startswith("date")]
        events = [event for pid in (old, new.pid) for event, _ in admin.events(idFilter=pid) if event != "read"]
        return str(fields).replace(old, "old").replace(new.pid, "new").replace(sid, "sid"), events

    singly = history(lambda old, new: owner.update(old, new.pid, new.content, **new.fields))
    assert singly == history(lambda old, new: publish(owner, [new._replace(fields=new.fields | {"obsoletes": old})]))


def test_a_refusal_names_every_fault_and_leaves_the_uploads_ready(owner, stranger):
    good, sid = new_file(), new_id("series")
    theirs = stranger.create(rightsHolder="CN=stranger,DC=example,DC=org")
    bad = {
        "checksum mismatch": new_file(checksum="0" * 32),
        "already names an object": New(owner.create(), b"other", {}),
        "WRITE not allowed": new_file(obsoletes=theirs),
        "not well-formed": new_file(formatId=EML),
        "obsoletedBy must be absent": new_file(obsoletedBy="later"),
        "used by two objects": new_file(seriesId=sid),
    }
    lines = lines_for(owner, [good, first := new_file(seriesId=sid), *bad.values()])
    unowned = {"sysmeta": (stolen := new_file()).sysmeta.decode(), "upload": stage(stranger, [stolen.content])[0]}
    reply = try_batch(owner, [{"sysmeta": "<a/>", "upload": ""}, {"edit": 7}, *lines, unowned])
    heading, *listed = assert_error(reply, "InvalidSystemMetadata").findtext("description").splitlines()
    faults = dict(line.split(": ", 1) for line in listed)
    assert "9 faults" in heading
    assert all(words in faults[one.pid] for words, one in bad.items()), faults
    assert "you have no upload" in faults[stolen.pid]
    assert {"line:1", "line:2"} <= faults.keys()
    assert readable(owner, [good.pid, first.pid]) == []
    mended = lines[2] | {"sysmeta": bad["checksum mismatch"]._replace(fields={}).sysmeta.decode()}
    assert len(batch(owner, [*lines[:2], mended])["created"]) == 3


def test_a_refusal_is_bounded(owner):
    error = assert_error(try_batch(owner, [{}] * 300), "InvalidRequest", "300 faults, of which the first 100")
    assert len(error.findtext("description").splitlines()) == 101


def test_repeating_the_call_changes_nothing(owner, admin):
    objects = [*new_dataset(), new_file(obsoletes=owner.create())]
    lines, pids = lines_for(owner, objects), [one.pid for one in objects]
    assert batch(owner, lines, dryRun="true")["created"] == pids
    assert readable(owner, pids) == []
    assert batch(owner, lines)["created"] == pids
    assert batch(owner, lines) == {"created": [], "changed": [], "unchanged": pids, "skipped": {}}
    assert admin.events(idFilter=pids[0]) == [("create", pids[0])]


def test_what_is_taken_is_not_passed_off_as_published(owner, stranger):
    publish(owner, [one := new_file()])
    assert_error(try_batch(stranger, lines_for(stranger, [one])), "IdentifierNotUnique")
    assert_error(try_batch(owner, lines_for(owner, [one._replace(fields={"allow": ()})])), "IdentifierNotUnique")


def test_resumable_and_large_uploads_go_with_staged_ones(node, owner):
    resumed, large = new_file(algorithm="SHA-512"), New(new_id(), bytes(range(256)) * 12_000, {})
    line = {"sysmeta": resumed.sysmeta.decode(), "upload": node.site + Tus(node, OWNER).send(resumed.content)}
    batch(owner, [line, *lines_for(owner, [large, New(empty := new_id(), b"", {})])])
    assert [owner.content(pid) for pid in (resumed.pid, large.pid, empty)] == [resumed.content, large.content, b""]


def test_a_version_a_map_and_wider_access_are_one_step(owner, public):
    *files, document, package = publish(owner, first := new_dataset(allow=()))
    second = New(new_id(), first[-2].content + b"\n", {"formatId": EML, "obsoletes": document})
    listed = resource_map(pid := new_id("map"), second.pid, files)
    lines = lines_for(owner, [second, New(pid, listed, {"formatId": RESOURCE_MAP, "obsoletes": package})])
    lines.append({"edit": package, "grant": {"public": "read"}})
    assert_error(try_batch(owner, [*lines, {"edit": new_id()}]), "NotFound")
    assert readable(public, files) == []
    batch(owner, lines)
    assert len(payload(public, pid)) == 4
    old = public.sysmeta(package)
    assert (old.findtext("obsoletedBy"), old.findtext("serialVersion")) == (pid, "3")


def test_staged_uploads_are_found_again_by_their_keys(owner, stranger):
    keys = [new_id(), new_id()]
    [upload] = owner.post("batch/uploads", files=[(keys[0], ("file", b"a"))]).json()["uploads"]
    assert owner.post("batch/uploads/find", json={"keys": keys}).json() == {"uploads": [upload, None]}
    assert stranger.post("batch/uploads/find", json={"keys": keys}).json() == {"uploads": [None, None]}
    assert_error(owner.post("batch/uploads", files=[(keys[1], ("file", b"a"))] * 2), "InvalidRequest", "two parts")


@pytest.mark.parametrize("path", ["batch", "batch/uploads", "batch/uploads/find"])
def test_anonymous_callers_are_refused(public, path):
    assert_error(public.post(path, content=b"{}"), "NotAuthorized")


def test_only_writers_publish_and_only_within_the_limits(tuned):
    line = {"sysmeta": new_file(size=2**23).sysmeta.decode(), "upload": stage(tuned.api(OWNER), [b"a"])[0]}
    assert_error(try_batch(tuned.api("CN=reader"), [line]), "NotAuthorized", "may not create")
    assert_error(try_batch(tuned.api(OWNER), [line]), "InsufficientResources", "max_object_size")
    assert_error(tuned.api(OWNER).post("batch", content=b" " * (2**22 + 1)), "InsufficientResources", "a line")


def test_system_metadata_in_a_line_is_text_whatever_encoding_it_declares(owner):
    [line] = lines_for(owner, [one := new_file(fileName="Léman.csv")])
    body = line["sysmeta"].rpartition("?>")[2]
    batch(owner, [line | {"sysmeta": f'<?xml version="1.0" encoding="ISO-8859-1"?>{body}'}])
    assert owner.sysmeta(one.pid).findtext("fileName") == "Léman.csv"


@pytest.mark.parametrize("odd", ["\ud800", "a\0b", "x" * 5000])
def test_odd_text_gets_a_clear_answer(owner, odd):
    pid, [line] = owner.create(), lines_for(owner, [new_file()])
    for bad in ({"edit": odd}, line | {"upload": odd}, line | {"sysmeta": odd}, {"edit": pid, odd: 1}):
        for lines in ([bad], [bad, bad]):
            assert (reply := try_batch(owner, lines)).status_code in (400, 404), bad
            assert len(tostring(fromstring(reply.content))) < 3000
    for path, name in (("meta", "identifiers"), ("objects", "identifiers"), ("uploads/find", "keys")):
        assert owner.post(f"batch/{path}", content=json.dumps({name: [odd]})).status_code == 200
