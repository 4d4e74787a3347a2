from types import SimpleNamespace

import pytest

from tests.support.api import assert_error, xml
from tests.support.node import CN_SUBJECT
from tests.support.sysmeta import NAMESPACES, OWNER, new_id


@pytest.fixture(scope="module")
def history(node, owner, admin):
    prefix = new_id("log")
    first, second, private, gone = (f"{prefix}.{name}" for name in ("first", "second", "private", "gone"))
    owner.create(first)
    node.api(headers={"User-Agent": "probe <&> 1.0"}).content(first)
    # Reading the log flushes the buffered read, which fixes its place among the writes.
    assert ("read", first) in admin.events(idFilter=prefix)
    owner.update(first, second)
    owner.edit(second, fileName="a.csv")
    xml(owner.at("archive", second, "PUT"))
    owner.create(private, allow=())
    owner.create(gone)
    xml(admin.at("object", gone, "DELETE"))
    events = [
        *(("create", first), ("read", first), ("create", second), ("update", first)),
        *(("updateSystemMetadata", second), ("archive", second), ("create", private)),
        *(("create", gone), ("delete", gone)),
    ]
    return SimpleNamespace(prefix=prefix, events=events, first=first, second=second, private=private, gone=gone)


def test_each_action_is_logged_in_order(as_cn, history):
    assert as_cn.events(idFilter=history.prefix) == history.events


def test_an_entry_says_who_and_from_where(as_cn, history):
    created, read, _ = xml(as_cn.get("log", params={"idFilter": history.first}))
    assert created.findtext("subject") == OWNER
    fields = [read.findtext(name) for name in ("subject", "ipAddress", "userAgent", "nodeIdentifier")]
    assert fields == ["public", "127.0.0.1", "probe <&> 1.0", "urn:node:LOCAL"]
    assert created.findtext("entryId") != read.findtext("entryId")


def test_v1_leaves_out_the_events_it_cannot_name_before_counting(node, history):
    log = xml(node.api(CN_SUBJECT, version="v1").get("log", params={"pidFilter": history.prefix}))
    assert log.tag == f"{{{NAMESPACES['v1']}}}log"
    assert int(log.get("total")) == len(log) == len(history.events) - 2


@pytest.mark.parametrize("name", ["idFilter", "pidFilter"])
def test_filter_by_identifier_under_either_name(api, history, name):
    assert api.events(**{name: history.private}) == [("create", history.private)]
    for unused in (new_id(), "log-%", "log_", "\0"):
        assert xml(api.get("log", params={name: unused})).get("total") == "0"


def test_filter_by_event(api, history):
    assert api.events(event="update", idFilter=history.prefix) == [("update", history.first)]
    assert {event for event, _ in api.events(event="read", count=20)} == {"read"}
    assert api.events(event="no-such-event") == []


def test_slices(as_cn, history):
    assert int(xml(as_cn.get("log")).get("total")) >= len(history.events)
    for start, count, expected in [(0, 4, 4), (7, 4, 2), (0, 0, 0), (50, 4, 0)]:
        query = {"idFilter": history.prefix, "start": start, "count": count}
        assert xml(as_cn.get("log", params=query)).attrib == {"start": str(start), "count": str(expected), "total": "9"}
        assert as_cn.events(**query) == history.events[start : start + count]


def test_from_date_is_inclusive_and_to_date_exclusive(as_cn, history):
    date = xml(as_cn.get("log", params={"idFilter": history.private})).findtext("logEntry/dateLogged")
    assert as_cn.events(idFilter=history.prefix, fromDate=date) == history.events[6:]
    assert as_cn.events(idFilter=history.prefix, toDate=date) == history.events[:6]
    everything = {"fromDate": date, "toDate": "2999-01-01", "event": "delete", "start": 0, "count": 5}
    assert as_cn.events(idFilter=history.prefix, **everything) == [("delete", history.gone)]


def test_only_downloads_count_as_reads_and_a_resumed_one_counts_once(owner):
    pid = owner.create()
    owner.sysmeta(pid)
    owner.at("checksum", pid)
    etag = owner.at("object", pid, "HEAD").headers["ETag"]
    owner.at("object", pid, headers={"If-None-Match": etag})
    owner.at("object", pid, headers={"Range": "bytes=0-4"})
    owner.at("object", pid, headers={"Range": "bytes=5-"})
    assert owner.events(idFilter=pid) == [("create", pid), ("read", pid)]


def test_a_reader_sees_only_what_it_may_read_and_not_who_did_it(stranger, owner, history):
    log = xml(stranger.get("log", params={"idFilter": history.prefix}))
    assert {entry.findtext("identifier") for entry in log} == {history.first, history.second}
    assert log.get("total") == str(len(log))
    assert {entry.findtext(name) for entry in log for name in ("subject", "ipAddress")} == {"redacted"}
    assert xml(owner.get("log", params={"idFilter": history.first})).findtext("logEntry/subject") == OWNER


def test_the_log_is_closed_to_anonymous_callers_unless_configured(public, tuned):
    assert_error(public.get("log"), "NotAuthorized")
    prefix = new_id()
    tuned.api(OWNER).create(f"{prefix}.open")
    tuned.api(OWNER).create(f"{prefix}.closed", allow=())
    assert tuned.api().events(idFilter=prefix) == [("create", f"{prefix}.open")]
