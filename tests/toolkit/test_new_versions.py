"""What `put --update` carries over from the old version."""

import pytest

from d1_mn.datasets.resource_map import read_map
from tests.support.api import assert_error
from tests.support.documents import RESOURCE_MAP, eml, resource_map
from tests.support.sysmeta import new_id
from tests.support.toolkit import read_folder, write_folder

READER, EDITOR = "CN=reader,DC=example,DC=org", "CN=editor,DC=example,DC=org"
SITES = "rare/sites.csv"


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "survey", {"metadata.xml": eml(), SITES: b"nests"})


def pid_of(result, path):
    return result["members"][path]["identifier"]


def links_in(api, pid):
    found = read_map(pid, api.content(pid))
    return {(found.members[one].path, found.members[other].path) for one, other in found.links}


@pytest.mark.parametrize(("path", "content"), [("rare/renamed.csv", b"nests"), ("moved/sites.csv", b"more nests")])
def test_a_private_member_stays_private_under_a_new_path(d1, public, folder, path, content):
    first = d1.put(folder, "--public")
    d1.text("share", pid_of(first, SITES), "--private")
    (folder / SITES).unlink()
    second = d1.put(write_folder(folder, {path: content, "new.csv": b"new"}), "--update", first["identifier"])
    assert_error(public.at("object", pid_of(second, path)), "NotAuthorized")
    assert f"{path} has the name or content of a restricted member" in d1.err
    assert public.content(pid_of(second, "new.csv")) == b"new"


def test_a_renamed_member_is_not_opened_to_the_other_readers_of_the_dataset(d1, owner, folder):
    first = d1.put(folder, "--reader", READER, "--writer", EDITOR)
    d1.text("share", pid_of(first, SITES), "--revoke", READER)
    (folder / SITES).rename(folder / "renamed.csv")
    second = d1.put(folder, "--update", first["identifier"])
    assert [subject.text for subject in owner.sysmeta(pid_of(second, "renamed.csv")).iter("subject")] == [EDITOR]


def test_a_writer_who_changes_a_member_that_they_may_only_read_does_not_publish_it(d1, node, public, folder):
    first = d1.put(folder, "--public", "--writer", EDITOR)
    d1.text("share", pid_of(first, SITES), "--private", "--revoke", EDITOR, "--reader", EDITOR)
    write_folder(folder, {SITES: b"more nests"})
    second = d1.put(folder, "--update", first["identifier"], "--token", node.token(EDITOR))
    assert_error(public.at("object", pid_of(second, SITES)), "NotAuthorized")


def test_an_unreadable_member_keeps_its_path_and_its_metadata(d1, node, owner, folder, tmp_path):
    first = d1.put(folder, "--writer", EDITOR)
    d1.text("share", pid_of(first, SITES), "--revoke", EDITOR)
    as_editor = ("--update", first["identifier"], "--token", node.token(EDITOR))
    write_folder(folder, {"metadata.xml": eml("Corrected"), "new.csv": b"new"})
    assert "a member that you may not read" in d1.failure("put", folder, *as_editor)
    (folder / SITES).unlink()
    pid = d1.put(folder, *as_editor)["identifier"]
    assert links_in(owner, pid) == {("metadata.xml", SITES), ("metadata.xml", "new.csv")}
    d1.text("get", pid, tmp_path / "copy")
    assert read_folder(tmp_path / "copy") == read_folder(folder) | {SITES: b"nests"}


def test_a_file_takes_the_place_of_a_deleted_member(d1, node, folder, tmp_path):
    first = d1.put(folder)
    assert node.admin().at("object", pid_of(first, SITES), "DELETE").status_code == 200
    d1.text("get", d1.put(folder, "--update", first["identifier"])["identifier"], tmp_path / "copy")
    assert read_folder(tmp_path / "copy") == read_folder(folder)


def test_namesakes_that_move_are_all_reused(d1, tmp_path):
    first = d1.put(write_folder(tmp_path, {"old/1/a.csv": b"1", "old/2/a.csv": b"2"}))
    (tmp_path / "old").rename(tmp_path / "new")
    second = d1.put(tmp_path, "--update", first["identifier"])
    assert [pid_of(second, f"new/{n}/a.csv") for n in "12"] == [pid_of(first, f"old/{n}/a.csv") for n in "12"]


def test_formats_that_detection_cannot_tell_carry_over(d1, owner, tmp_path):
    about = owner.create(content=b"{}", formatId="science-on-schema.org/Dataset;ld+json")
    data, pid = owner.create(formatId="text/csv"), new_id("map")
    paths = {about: "about.json", data: "a.dat"}
    owner.create(pid, resource_map(pid, about, [data], paths=paths), formatId=RESOURCE_MAP)
    second = d1.put(write_folder(tmp_path, {"about.json": b"{}", "a.dat": b"x,y\n"}), "--update", pid)
    assert second["members"]["a.dat"]["formatId"] == "text/csv"
    assert links_in(owner, second["identifier"]) == {("about.json", "a.dat")}


def test_a_name_with_a_line_break_does_not_count_as_a_change(d1, tmp_path):
    first = d1.put(write_folder(tmp_path, {"Icon\r": b"icon", "Icon_": b"other"}))
    assert "'Icon\\r' is published as 'Icon_-2'" in d1.err
    assert d1.put(tmp_path, "--update", first["identifier"])["identifier"] == first["identifier"]
