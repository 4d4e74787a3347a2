from datetime import datetime, timedelta, timezone

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.sysmeta import OWNER, digest, new_id


@pytest.fixture(scope="module")
def batch(owner):
    """A format of its own, and six objects of it with their dates. The last is private."""
    format_id = new_id("format")
    pids = [owner.create(formatId=format_id) for _ in range(5)] + [owner.create(formatId=format_id, allow=())]
    owner.create()
    return format_id, pids, [owner.sysmeta(pid).findtext("dateSysMetadataModified") for pid in pids]


def total(api, **query):
    return int(xml(api.get("object", params=query | {"count": 0})).get("total"))


def test_an_entry_agrees_with_the_sysmeta_and_the_bytes(api, batch):
    format_id, pids, dates = batch
    (entry,) = xml(api.get("object", params={"identifier": pids[0]}))
    assert [child.text for child in entry] == [pids[0], format_id, digest(CONTENT), dates[0], str(len(CONTENT))]


def test_each_caller_sees_what_it_may_read(owner, public, stranger, as_cn, batch):
    format_id, pids, _ = batch
    for api, expected in [(owner, pids), (as_cn, pids), (public, pids[:5]), (stranger, pids[:5])]:
        assert api.listed(formatId=format_id) == expected
        assert total(api, formatId=format_id) == len(expected)
    assert public.listed(identifier=pids[5]) == []


def test_a_format_narrows_the_list(api, batch):
    assert api.listed()
    assert 0 < total(api, formatId=batch[0]) < total(api)
    assert total(api, formatId="no/such-format") == total(api, formatId="\0") == total(api, identifier="a b") == 0


@pytest.mark.parametrize(("start", "count"), [(0, 3), (4, 10), (0, 0), (6, 1), (2**31 - 1, 1)])
def test_slices(api, batch, start, count):
    format_id, pids, _ = batch
    page = xml(api.get("object", params={"formatId": format_id, "start": start, "count": count}))
    expected = pids[start : start + count]
    assert page.attrib == {"start": str(start), "count": str(len(expected)), "total": "6"}
    assert [entry.findtext("identifier") for entry in page] == expected


def test_page_size_is_capped(tuned):
    api, format_id = tuned.api(OWNER), new_id()
    pids = [api.create(formatId=format_id) for _ in range(4)]
    assert api.listed(formatId=format_id, count=10**12) == pids[:3]
    assert len(api.events()) == 3


def test_from_date_is_inclusive_and_to_date_exclusive(api, batch):
    _, pids, dates = batch
    assert api.listed(fromDate=dates[1], toDate=dates[4]) == pids[1:4]
    assert api.listed(fromDate=dates[4], toDate=dates[1]) == []


def test_dates_as_each_client_writes_them(owner, batch):
    format_id, pids, dates = batch
    moment = datetime.fromisoformat(dates[2])
    eastern = moment.astimezone(timezone(timedelta(hours=5, minutes=30))).isoformat()
    western = moment.astimezone(timezone(timedelta(hours=-8))).isoformat()
    java = dates[2].replace("Z", "%2B00:00")
    for spelling in (java, moment.replace(tzinfo=None).isoformat(), eastern, western):
        page = xml(owner.get(f"object?formatId={format_id}&fromDate={spelling}"))
        assert [entry.findtext("identifier") for entry in page] == pids[2:]
    assert owner.listed(formatId=format_id, fromDate=dates[0][:10]) == pids


def test_a_change_moves_an_object_to_the_end_and_hides_nothing(owner):
    format_id = new_id()
    first, second, third = (owner.create(formatId=format_id) for _ in range(3))
    xml(owner.at("archive", second, "PUT"))
    newer = owner.update(first, formatId=format_id)
    assert owner.listed(formatId=format_id) == [third, second, first, newer]


@pytest.mark.parametrize(("yes", "no"), [("true", "false"), ("1", "0"), ("TRUE", "FALSE")])
def test_replica_status_as_python_java_and_r_write_it(owner, as_cn, yes, no):
    format_id = new_id()
    own, held = owner.create(formatId=format_id), owner.create(formatId=format_id)
    as_cn.edit(held, authoritativeMemberNode="urn:node:OTHER")
    assert owner.listed(formatId=format_id, replicaStatus=yes) == owner.listed(formatId=format_id) == [own, held]
    assert owner.listed(formatId=format_id, replicaStatus=no) == [own]


@pytest.mark.parametrize("resource", ["object", "log"])
@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("start=-1", "start"),
        ("start=2147483648", "start"),
        ("count=1.5", "count"),
        ("count=%D9%A3", "count"),
        ("count=" + "9" * 30, "count"),
        ("count=1&count=2", "more than once"),
        ("fromDate=yesterday", "fromDate"),
        ("toDate=2023-02-29", "toDate"),
        ("fromDate=01/02/2024", "fromDate"),
        ("start=%FF", "UTF-8"),
        pytest.param("x=1&" * 1001, "1000", id="too many"),
    ],
)
def test_a_bad_parameter_is_named(owner, resource, query, named):
    assert_error(owner.get(f"{resource}?{query}"), "InvalidRequest", named)


def test_a_bad_replica_status_is_named(public):
    assert_error(public.get("object?replicaStatus=maybe"), "InvalidRequest", "replicaStatus")
