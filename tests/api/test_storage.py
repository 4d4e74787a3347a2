import time
from datetime import datetime

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.sysmeta import OWNER, Raw, new_id, sysmeta_xml
from tests.support.waiting import wait_until

EDITOR = "CN=editor,DC=example,DC=org"


def test_create_returns_the_pid_and_takes_sysmeta_of_either_version(api):
    for sysmeta_version in ("v1", "v2"):
        pid = new_id()
        assert api.create(pid, version=sysmeta_version) == pid
        assert api.content(pid) == CONTENT


def test_the_node_sets_its_own_fields_whatever_was_sent(api):
    replica = Raw(
        "<replica><replicaMemberNode>urn:node:X</replicaMemberNode><replicationStatus>completed</replicationStatus>"
        "<replicaVerified>2001-01-01T00:00:00Z</replicaVerified></replica>"
    )
    made_up = dict.fromkeys(("dateUploaded", "dateSysMetadataModified"), "2001-01-01T00:00:00Z")
    made_up |= dict.fromkeys(("originMemberNode", "authoritativeMemberNode"), "urn:node:MADEUP")
    made_up |= {"serialVersion": 7, "submitter": "CN=other", "archived": "true", "replica": replica}
    expected = {"serialVersion": "1", "submitter": OWNER, "archived": "false", "replica": None}
    expected |= dict.fromkeys(("originMemberNode", "authoritativeMemberNode"), "urn:node:LOCAL")
    before = int(time.time())
    for pid in (api.create(), api.create(**made_up), api.update(api.create(), **made_up)):
        stored = api.sysmeta(pid)
        assert {name: stored.findtext(name) for name in expected} == expected
        assert stored.findtext("dateUploaded") == stored.findtext("dateSysMetadataModified")
        assert datetime.fromisoformat(stored.findtext("dateUploaded")).timestamp() >= before


def test_the_access_policy_comes_back_as_submitted(api):
    allow = [(["cn=b, dc=org", "CN=a"], "write"), (["CN=a"], "read"), (["public"], "read")]
    rules = api.sysmeta(api.create(allow=allow)).iter("allow")
    assert [([s.text for s in rule.iter("subject")], rule.findtext("permission")) for rule in rules] == allow


def test_a_taken_pid_is_refused_and_keeps_its_bytes(api):
    pid = api.create()
    assert assert_error(api.try_create(pid, b"other"), "IdentifierNotUnique").get("identifier") == pid
    old = api.create()
    assert_error(api.try_update(old, pid, b"other"), "IdentifierNotUnique")
    assert_error(api.try_update(old, old, b"other"), "IdentifierNotUnique")
    assert api.content(pid) == api.content(old) == CONTENT
    assert api.sysmeta(old).find("obsoletedBy") is None


def test_update_links_both_ends_though_obsoletes_was_not_sent(api):
    old = api.create()
    earlier = api.sysmeta(old).findtext("dateSysMetadataModified")
    new = api.update(old, content=b"second")
    obsoleted = api.sysmeta(old)
    assert (obsoleted.findtext("obsoletedBy"), api.sysmeta(new).findtext("obsoletes")) == (new, old)
    assert obsoleted.findtext("archived") == "false"
    assert obsoleted.findtext("dateSysMetadataModified") > earlier
    assert api.listed(fromDate=earlier) == [old, new]
    assert (api.content(old), api.content(new)) == (CONTENT, b"second")


def test_update_checks_the_links_it_is_sent(api):
    old, other, new = api.create(), api.create(), new_id()
    assert_error(api.try_update(old, new, obsoletes=other), "InvalidSystemMetadata", "obsoletes")
    assert_error(api.try_update(old, new, obsoletedBy=other), "InvalidSystemMetadata", "obsoletedBy")
    assert api.update(old, new, obsoletes=old) == new


def test_only_the_live_end_of_a_chain_can_be_updated(api):
    old = api.create()
    new = api.update(old)
    assert_error(api.try_update(old, new_id()), "InvalidRequest", f"obsoleted by {new}")
    xml(api.at("archive", new, "PUT"))
    assert_error(api.try_update(new, new_id()), "InvalidRequest", "archived")
    assert_error(api.try_update(new_id(), new_id()), "NotFound")


def test_refused_callers_leave_an_object_untouched(owner, public, stranger):
    pid = owner.create()
    before = owner.at("meta", pid).content
    assert_error(public.try_create(new_id()), "NotAuthorized")
    for api in (public, stranger):
        assert_error(api.try_update(pid, new_id()), "NotAuthorized")
        assert_error(api.at("archive", pid, "PUT"), "NotAuthorized")
    for api in (public, stranger, owner):
        assert_error(api.at("object", pid, "DELETE"), "NotAuthorized")
    assert (public.at("meta", pid).content, public.content(pid)) == (before, CONTENT)


def test_write_permission_allows_a_new_version_but_no_new_access(node, owner):
    allow, editor = [(EDITOR, "write")], node.api(EDITOR)
    pid = owner.create(allow=allow)
    assert_error(editor.try_update(pid, new_id()), "NotAuthorized", "changePermission")
    assert_error(editor.try_update(pid, new_id(), allow=allow, rightsHolder=EDITOR), "NotAuthorized")
    assert_error(editor.at("archive", pid, "PUT"), "NotAuthorized", "changePermission")
    assert owner.sysmeta(editor.update(pid, allow=allow)).findtext("submitter") == EDITOR


def test_only_writers_may_add_objects_even_versions_of_their_own(tuned):
    pid, editor = tuned.api(OWNER).create(rightsHolder=EDITOR), tuned.api(EDITOR)
    assert_error(editor.try_create(new_id()), "NotAuthorized", "writers")
    assert_error(editor.try_update(pid, new_id(), rightsHolder=EDITOR), "NotAuthorized", "writers")
    assert_error(editor.form("POST", "generate", scheme="UUID"), "NotAuthorized", "writers")
    editor.edit(pid, fileName="still-mine.csv")


def test_archive_keeps_an_object_readable_and_may_be_repeated(api):
    pid = api.create()
    earlier = api.sysmeta(pid).findtext("dateSysMetadataModified")
    assert xml(api.at("archive", pid, "PUT")).text == pid
    archived = api.at("meta", pid)
    assert xml(archived).findtext("archived") == "true"
    assert xml(archived).findtext("dateSysMetadataModified") > earlier
    assert xml(api.at("archive", pid, "PUT")).text == pid
    assert (api.at("meta", pid).content, api.content(pid)) == (archived.content, CONTENT)
    assert_error(api.at("archive", new_id(), "PUT"), "NotFound")


def test_delete_removes_an_object_and_retires_its_identifier(node, api, version):
    pid, admin = api.create(), node.admin(version=version)
    assert xml(admin.at("object", pid, "DELETE")).text == pid
    for resource in ("object", "meta", "checksum"):
        assert_error(admin.at(resource, pid), "NotFound", "deleted")
    assert admin.listed(identifier=pid) == []
    assert_error(admin.at("object", pid, "DELETE"), "NotFound")
    assert_error(api.try_create(pid), "IdentifierNotUnique", "never reused")
    assert_error(api.try_update(api.create(), pid), "IdentifierNotUnique", "never reused")


@pytest.mark.local_store
def test_delete_removes_the_file(tuned):
    admin, before = tuned.admin(), set(tuned.stored_files())
    pid = admin.create()
    (file,) = set(tuned.stored_files()) - before
    assert file.read_bytes() == CONTENT
    xml(admin.at("object", pid, "DELETE"))
    wait_until(lambda: not file.exists(), "the file to go")


def test_max_object_size_holds_in_either_part_order(tuned):
    api, pid, content = tuned.api(OWNER), new_id(), bytes(4 * 2**20 + 1)
    sysmeta = sysmeta_xml(pid, content)
    for parts in ({"object": content, "sysmeta": sysmeta}, {"sysmeta": sysmeta, "object": content}):
        assert_error(api.form("POST", "object", pid=pid, **parts), "InsufficientResources", "max_object_size")
    assert api.create(pid, content[1:]) == pid


def test_a_read_only_node_serves_and_refuses_every_write(start_node):
    node = start_node()
    pid = node.admin().create()
    admin = node.restart(read_only=True).admin()
    writes = [
        admin.try_create(new_id()),
        admin.try_update(pid, new_id()),
        admin.try_edit(pid, fileName="a.csv"),
        admin.form("PUT", f"owner/{pid}", userId=EDITOR, serialVersion="1"),
        admin.form("POST", "generate", scheme="UUID"),
        admin.at("archive", pid, "PUT"),
        admin.at("object", pid, "DELETE"),
    ]
    for response in writes:
        assert_error(response, "NotAuthorized", "read_only")
    assert admin.content(pid) == CONTENT
    offered = {s.get("name") for s in xml(admin.get("node")).iter("service") if s.get("available") == "true"}
    assert "MNRead" in offered
    assert "MNStorage" not in offered
