from datetime import datetime, timedelta, timezone

import pytest

from tests.support.api import CONTENT, assert_error, edited, xml
from tests.support.sysmeta import NAMESPACES, OWNER, Raw, access_rules, digest, new_id

EDITOR = "CN=editor,DC=example,DC=org"
POLICY = 'replicationAllowed="true" numberReplicas="2"'
MODIFIED = "dateSysMetadataModified"


@pytest.fixture(scope="module")
def editor(node):
    return node.api(EDITOR)


@pytest.mark.parametrize("serial_version", [None, 1, 2, 99])
def test_an_unchanged_document_moves_the_date_forward_whatever_its_serial_version(owner, serial_version):
    pid = owner.create()
    before = owner.sysmeta(pid)
    owner.edit(pid, serialVersion=serial_version)
    after = owner.sysmeta(pid)
    assert {old.tag for old, new in zip(before, after, strict=True) if old.text != new.text} == {
        "serialVersion",
        MODIFIED,
    }
    assert after.findtext(MODIFIED) > before.findtext(MODIFIED)
    assert after.findtext("serialVersion") == "2"


@pytest.mark.parametrize(
    ("change", "stored_at", "needs_control"),
    [
        ({"rightsHolder": "CN=heir"}, "rightsHolder[.='CN=heir']", True),
        ({"allow": [("CN=friend", "read")]}, "accessPolicy/allow[subject='CN=friend']", True),
        ({"archived": "true"}, "archived[.='true']", True),
        ({"replicationPolicy": Raw(f"<replicationPolicy {POLICY}/>")}, "replicationPolicy[@numberReplicas='2']", False),
        ({"mediaType": Raw('<mediaType name="text/plain"/>')}, "mediaType[@name='text/plain']", False),
        ({"fileName": "b.csv"}, "fileName[.='b.csv']", False),
    ],
)
def test_mutable_fields_and_who_may_change_them(owner, editor, stranger, admin, change, stored_at, needs_control):
    pid = owner.create(allow=[(EDITOR, "write"), ("public", "read")])
    assert_error(stranger.try_edit(pid, **change), "NotAuthorized")
    if needs_control:
        assert_error(editor.try_edit(pid, **change), "NotAuthorized", "changePermission")
    assert admin.sysmeta(pid).find(stored_at) is None
    (owner if needs_control else editor).edit(pid, **change)
    assert admin.sysmeta(pid).find(stored_at) is not None


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("identifier", value) for value in ("", "another", "with space")),
        ("formatId", "text/plain"),
        ("size", 1),
        ("checksum", "00"),
        *(("submitter", value) for value in ("CN=other", None)),
        *(("dateUploaded", value) for value in ("2001-01-01T00:00:00Z", None)),
        *((MODIFIED, value) for value in ("2001-01-01T00:00:00Z", None)),
        *(("originMemberNode", value) for value in ("urn:node:OTHER", None)),
        *(("authoritativeMemberNode", value) for value in ("urn:node:OTHER", None)),
        *(("seriesId", value) for value in ("another-series", None)),
        *(("obsoletes", value) for value in ("another", None)),
        *(("obsoletedBy", value) for value in ("another", None)),
        *(("archived", value) for value in ("false", None)),
    ],
)
def test_fixed_and_already_set_fields(owner, settled, field, value):
    before = owner.at("meta", settled).content
    assert_error(owner.try_edit(settled, **{field: value}), "InvalidRequest", field)
    assert owner.at("meta", settled).content == before


@pytest.fixture(scope="module")
def settled(owner):
    """An object with every set-once field set."""
    pid = owner.update(owner.create(), seriesId=new_id())
    owner.update(pid)
    owner.edit(pid, archived="true")
    return pid


def test_format_changes_only_where_configured(owner, tuned):
    assert_error(owner.try_edit(owner.create(), formatId="text/plain"), "InvalidRequest", "allow_format_change")
    api = tuned.api(OWNER)
    pid = api.create()
    api.edit(pid, formatId="text/plain")
    assert api.listed(identifier=pid, formatId="text/plain") == [pid]
    assert api.at("object", pid).headers["Content-Type"] == "text/plain"


def test_a_stale_document_is_refused(owner):
    pid = owner.create()
    stale = owner.sysmeta(pid)
    owner.edit(pid, fileName="first.csv")
    assert_error(owner.try_edit(pid, base=stale, fileName="second.csv"), "InvalidRequest", "fetch it again")
    assert owner.sysmeta(pid).findtext("fileName") == "first.csv"


def test_another_spelling_of_a_value_is_no_change(owner, editor):
    pid = owner.create(allow=[(EDITOR, "write"), ("public", "read")])
    moment = datetime.fromisoformat(owner.sysmeta(pid).findtext(MODIFIED))
    editor.edit(
        pid,
        dateUploaded=moment.replace(tzinfo=None).isoformat(),
        dateSysMetadataModified=moment.astimezone(timezone(timedelta(hours=-7))).isoformat(),
        checksum=digest(CONTENT).upper(),
        submitter="cn=owner, dc=example, dc=org",
        allow=[(["public", EDITOR], "read"), (EDITOR, "write")],
    )
    assert owner.sysmeta(pid).findtext("checksum") == digest(CONTENT)


def test_a_v1_document_leaves_the_v2_fields_alone(node, owner):
    sid = new_id()
    pid = owner.create(seriesId=sid, fileName="kept.csv")
    owner.edit(pid, base=node.api(version="v1").sysmeta(pid), version="v1", allow=())
    stored = owner.sysmeta(pid)
    assert [stored.findtext(name) for name in ("seriesId", "fileName", "accessPolicy")] == [sid, "kept.csv", None]


def test_unknown_objects_bad_documents_and_v1(node, owner, public):
    pid, unknown = owner.create(), new_id()
    assert_error(owner.try_edit(unknown, base=owner.sysmeta(pid), identifier=unknown), "InvalidRequest", unknown)
    assert_error(owner.try_edit(pid, size="big"), "InvalidSystemMetadata", "size")
    assert_error(owner.form("PUT", "meta", pid=pid, sysmeta=b"<"), "InvalidSystemMetadata", "well-formed")
    assert_error(owner.form("PUT", "meta", pid=pid), "InvalidRequest", "sysmeta is missing")
    assert_error(owner.form("PUT", f"meta/{pid}", pid=unknown, sysmeta=edited(owner.sysmeta(pid))), "InvalidRequest")
    assert_error(public.try_edit(pid), "NotAuthorized")
    assert_error(node.api(OWNER, version="v1").try_edit(pid), "NotFound")


def test_only_a_cn_changes_an_object_for_which_another_node_is_authoritative(owner, as_cn):
    pid = owner.create()
    as_cn.edit(pid, authoritativeMemberNode="urn:node:OTHER")
    refusals = [
        owner.try_edit(pid, fileName="a.csv"),
        owner.try_update(pid, new_id()),
        owner.at("archive", pid, "PUT"),
        owner.form("PUT", f"owner/{pid}", userId=EDITOR, serialVersion="2"),
    ]
    for response in refusals:
        assert_error(response, "NotAuthorized", "urn:node:OTHER")
    as_cn.edit(pid, fileName="a.csv")
    assert owner.sysmeta(pid).findtext("fileName") == "a.csv"


def test_a_change_of_access_applies_to_the_next_request(owner, public):
    pid = owner.create()
    assert public.content(pid) == CONTENT
    owner.edit(pid, allow=())
    assert_error(public.at("object", pid), "NotAuthorized")
    assert public.listed(identifier=pid) == []


def document(name, content="", attributes=""):
    return f'<d1:{name} xmlns:d1="{NAMESPACES["v1"]}" {attributes}>{content}</d1:{name}>'.encode()


SETTERS = {
    "accessRules": (
        {"accessPolicy": document("accessPolicy", access_rules([("CN=friend", "read")]))},
        "accessPolicy/allow[subject='CN=friend']",
    ),
    "owner": ({"userId": "CN=heir"}, "rightsHolder[.='CN=heir']"),
    "replicaPolicies": (
        {"policy": document("replicationPolicy", "", POLICY)},
        "replicationPolicy[@numberReplicas='2']",
    ),
}


@pytest.mark.parametrize("resource", SETTERS)
def test_setters_follow_the_same_rules(api, admin, editor, stranger, public, resource):
    parts, stored_at = SETTERS[resource]
    pid = api.create(allow=[(EDITOR, "write")])
    before, path = admin.sysmeta(pid), f"{resource}/{pid}"
    for refused in (public, stranger) if resource == "replicaPolicies" else (public, stranger, editor):
        assert_error(refused.form("PUT", path, serialVersion="1", **parts), "NotAuthorized")
    assert_error(api.form("PUT", path, serialVersion="2", **parts), "VersionMismatch", "is 1, not 2")
    assert_error(api.form("PUT", path, **parts), "InvalidRequest", "serialVersion")
    assert_error(api.form("PUT", f"{resource}/{new_id()}", serialVersion="1", **parts), "NotFound")
    assert_error(api.form("PUT", path, serialVersion="1", **dict.fromkeys(parts, b" ")), "InvalidRequest", *parts)
    assert api.form("PUT", path, serialVersion="1", **parts).status_code == 200
    after = admin.sysmeta(pid)
    assert after.find(stored_at) is not None
    assert after.findtext("serialVersion") == "2"
    assert after.findtext(MODIFIED) > before.findtext(MODIFIED)


def test_set_owner_by_series_returns_the_pid(owner):
    sid = new_id()
    pid = owner.create(seriesId=sid)
    assert xml(owner.form("PUT", f"owner/{sid}", userId=EDITOR, serialVersion="1")).text == pid
