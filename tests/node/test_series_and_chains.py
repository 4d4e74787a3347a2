import pytest

from tests.support.api import assert_error, xml
from tests.support.sysmeta import OWNER, new_id


@pytest.fixture
def series(owner):
    """A SID and its three members, oldest first."""
    sid = new_id("sid")
    pids = [owner.create(content=b"0", seriesId=sid)]
    for content in (b"1", b"2"):
        pids.append(owner.update(sid, content=content, seriesId=sid))
    return sid, pids


def head(api, sid):
    return api.sysmeta(sid).findtext("identifier")


def links(api, pid):
    return tuple(api.sysmeta(pid).findtext(name) for name in ("obsoletes", "obsoletedBy"))


def test_a_sid_answers_as_its_head(public, series):
    sid, pids = series
    assert public.content(sid) == b"2"
    for resource in ("meta", "checksum", "isAuthorized"):
        by_sid, by_pid = (public.at(resource, name, params={"action": "read"}) for name in (sid, pids[2]))
        assert (by_sid.status_code, by_sid.content) == (200, by_pid.content)
    assert public.at("object", sid, "HEAD").headers["DataONE-Obsoletes"] == pids[1]


def test_a_sid_lists_every_member(public, series):
    sid, pids = series
    assert public.listed(identifier=sid) == pids
    assert public.listed(identifier=pids[1]) == [pids[1]]


def test_v1_knows_no_series(node, series):
    api, sid = node.api(OWNER, version="v1"), series[0]
    for response in (api.at("object", sid), api.at("meta", sid), api.at("archive", sid, "PUT")):
        assert_error(response, "NotFound", "series")
    assert_error(api.try_update(sid, new_id()), "NotFound")


def test_an_archived_head_is_still_the_head_and_ends_the_series(owner, series):
    sid, pids = series
    assert xml(owner.at("archive", sid, "PUT")).text == head(owner, sid) == pids[2]
    assert_error(owner.try_update(sid, new_id(), seriesId=sid), "InvalidRequest", "archived")


def test_delete_by_sid_takes_the_head_and_at_last_retires_the_sid(owner, as_cn, series):
    sid, pids = series
    for pid in reversed(pids):
        assert xml(as_cn.at("object", sid, "DELETE")).text == pid
        assert_error(owner.at("meta", pid), "NotFound")
    assert_error(owner.at("meta", sid), "NotFound")
    assert_error(owner.try_create(new_id(), seriesId=sid), "InvalidSystemMetadata", "in use")
    assert_error(owner.try_create(sid), "IdentifierNotUnique")


def test_a_gap_in_the_chain_keeps_the_head(owner, admin, series):
    sid, pids = series
    xml(admin.at("object", pids[1], "DELETE"))
    assert head(owner, sid) == pids[2]
    assert_error(owner.try_edit(pids[0], obsoletes=pids[2]), "InvalidSystemMetadata", "loop")


def test_a_new_version_may_start_another_series_or_have_none(owner, series):
    (sid, pids), second_sid = series, new_id()
    second = owner.update(pids[2], seriesId=second_sid)
    assert_error(owner.try_update(second, new_id(), seriesId=sid), "InvalidSystemMetadata", "in use")
    assert owner.sysmeta(owner.update(second)).find("seriesId") is None
    assert (head(owner, sid), head(owner, second_sid)) == (pids[2], second)


def test_pids_and_sids_share_one_namespace(owner, series):
    (sid, pids), pid, other = series, new_id(), owner.create()
    for taken in (sid, pids[0], pid):
        assert_error(owner.try_create(pid, seriesId=taken), "InvalidSystemMetadata", "seriesId")
        assert_error(owner.try_update(other, pid, seriesId=taken), "InvalidSystemMetadata", "seriesId")
    for taken in (sid, pids[0], other):
        assert_error(owner.try_edit(other, seriesId=taken), "InvalidSystemMetadata", "seriesId")
    assert_error(owner.try_create(sid), "IdentifierNotUnique", "series")
    assert links(owner, other) == (None, None)


def test_a_sid_can_be_added_later_and_spread_to_a_neighbour(owner):
    old, sid = owner.create(), new_id()
    new = owner.update(old)
    owner.edit(old, seriesId=sid)
    assert head(owner, sid) == old
    owner.edit(new, seriesId=sid)
    assert head(owner, sid) == new


def test_a_refusal_does_not_name_the_head_of_a_private_series(owner, stranger):
    sid = new_id()
    pid = owner.create(seriesId=sid, allow=())
    for response in (stranger.at("meta", sid), stranger.at("archive", sid, "PUT"), stranger.try_update(sid, new_id())):
        assert_error(response, "NotAuthorized")
        assert pid not in response.text


def test_a_link_set_at_one_end_appears_at_both(owner):
    first, second, third = (owner.create() for _ in range(3))
    owner.edit(second, obsoletes=first, obsoletedBy=third)
    assert [links(owner, pid) for pid in (first, second, third)] == [(None, second), (first, third), (second, None)]


def test_links_make_no_fork_merge_or_loop(owner, stranger, series):
    (sid, pids), single, other = series, owner.create(), owner.create()
    for pid, change, cause in [
        (single, {"obsoletes": pids[0]}, "fork"),
        (single, {"obsoletedBy": pids[1]}, "merge"),
        (single, {"obsoletes": single}, "loop"),
        (single, {"obsoletes": other, "obsoletedBy": other}, "loop"),
        (pids[2], {"obsoletedBy": pids[0]}, "loop"),
        (pids[0], {"obsoletes": pids[2]}, "loop"),
        (single, {"obsoletes": sid}, "PID"),
        (single, {"obsoletedBy": new_id()}, "PID"),
    ]:
        assert_error(owner.try_edit(pid, **change), "InvalidSystemMetadata", cause)
    assert_error(owner.try_edit(single, obsoletes=stranger.create(rightsHolder="CN=other")), "NotAuthorized")
    assert links(owner, single) == links(owner, other) == (None, None)


def test_linking_by_edit_gives_a_writer_no_more_than_update_does(node, owner):
    subject, sid = "CN=editor,DC=example,DC=org", new_id()
    editor, allow = node.api(subject), [(subject, "write")]
    shared, own = owner.create(allow=allow, seriesId=sid), editor.create(allow=(), rightsHolder=subject)
    assert_error(editor.try_edit(own, obsoletes=shared, seriesId=sid), "NotAuthorized", "changePermission")
    assert_error(editor.try_edit(shared, obsoletedBy=own), "NotAuthorized", "changePermission")
    assert head(owner, sid) == shared
    alike = editor.create(allow=allow)
    editor.edit(alike, obsoletes=shared, seriesId=sid)
    assert head(owner, sid) == alike
