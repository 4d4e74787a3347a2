from urllib.parse import quote

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.support.api import CONTENT, assert_error, segment, xml
from tests.support.sysmeta import OWNER, new_id
from tests.support.wire import Wire

ODD = [*'"#<>[]^`{}|\\%+;?&=/', "//", "%2F", "%3F", "%5C", "%252F", "/../", "/./", "ฉันกิน", "数据", "é", "e\u0301", "😀"]
CHARACTERS = st.characters(categories=["L", "M", "N", "P", "S"])
TEXTS = st.lists(st.sampled_from(ODD) | CHARACTERS, min_size=1, max_size=8).map("".join)


@settings(max_examples=30)
@given(text=TEXTS)
@example(text="".join(ODD))
@example(text="😀" * 390)
def test_an_identifier_round_trips_through_every_route(owner, admin, text):
    pid, sid, newer = (f"{text}{new_id('')}{text}" for _ in range(3))
    assert owner.create(pid, seriesId=sid) == pid
    for name in (pid, sid):
        assert owner.content(name) == CONTENT
        assert owner.at("object", name, "HEAD").status_code == 200
        assert owner.sysmeta(name).findtext("identifier") == pid
        assert owner.at("checksum", name).status_code == 200
        assert owner.at("isAuthorized", name, params={"action": "write"}).status_code == 200
        assert owner.listed(identifier=name) == [pid]
    assert owner.events(idFilter=pid, event="create") == [("create", pid)]
    assert owner.form("PUT", f"meta/{segment(pid)}", sysmeta=owner.at("meta", pid).content).status_code == 200
    assert xml(owner.form("PUT", f"owner/{segment(pid)}", userId=OWNER, serialVersion="2")).text == pid
    assert owner.update(pid, newer) == newer
    assert xml(owner.at("archive", newer, "PUT")).text == newer
    assert xml(admin.at("object", pid, "DELETE")).text == pid
    assert assert_error(owner.at("object", pid), "NotFound").get("identifier") == pid


def test_odd_unknown_identifiers_are_not_found(api):
    for identifier in (f"unknown{odd}{ending}" for odd in ODD for ending in ("", "x")):
        for resource in ("object", "meta", "checksum"):
            assert assert_error(api.at(resource, identifier), "NotFound").get("identifier") == identifier
        assert_error(api.at("object", identifier, "HEAD"), "NotFound")


@pytest.mark.parametrize("encoded", ["%00", "%FF", "a%20b", "a%0D%0AX-Extra:1", "%", "%ED%A0%80", "x" * 801])
def test_impossible_identifiers_are_not_found(node, encoded):
    with Wire(node) as wire:
        reply = wire.request("GET", f"meta/{encoded}")
    assert reply.error == "NotFound"
    assert "X-Extra" not in reply.headers


def test_look_alike_identifiers_are_different_objects(owner):
    base = new_id()
    endings = ("a/b", "a%2Fb", "a//b", "a/b/", "A/B", "a/./b", "é", "e\u0301")
    pids = [owner.create(base + ending, ending.encode()) for ending in endings]
    assert [owner.content(pid).decode() for pid in pids] == list(endings)


@pytest.mark.parametrize("raw", [":@$!()',~*&=;", "a+b", "doi:10.5072/a//b/", "a/../b", "[a]|^{b}"])
def test_characters_that_clients_leave_unescaped(node, owner, raw):
    pid = owner.create(new_id() + raw)
    with Wire(node) as wire:
        assert wire.request("GET", f"object/{pid}").body == CONTENT
        assert b'total="1"' in wire.request("GET", f"object?identifier={quote(pid, safe='/?;:@')}").body


@pytest.mark.parametrize("pid", [".", "..", "/", "😀" * 800], ids=["dot", "dots", "slash", "longest"])
def test_extreme_identifiers(tuned, pid):
    api = tuned.api(OWNER)
    assert api.content(api.create(pid)) == CONTENT
    assert api.listed(identifier=pid) == [pid]
