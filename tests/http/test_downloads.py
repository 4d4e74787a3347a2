import random
import re
from urllib.parse import unquote

import pytest

from tests.support.api import assert_error
from tests.support.sysmeta import new_id
from tests.support.wire import Wire


@pytest.fixture(scope="module", params=[1000, 2**20 + 1000], ids=["read whole", "streamed"])
def stored(owner, request):
    content = random.Random(1).randbytes(request.param)
    pid = owner.create(content=content)
    return pid, content, owner.at("object", pid, "HEAD").headers


@pytest.mark.parametrize(
    ("wanted", "part"),
    [
        ("0-0", slice(0, 1)),
        ("10-19", slice(10, 20)),
        ("990-", slice(990, None)),
        ("-5", slice(-5, None)),
        ("-99999999", slice(None)),
        ("5-99999999", slice(5, None)),
    ],
)
def test_range(public, stored, wanted, part):
    pid, content, _ = stored
    response = public.at("object", pid, headers={"Range": f"bytes={wanted}"})
    start, end, _ = part.indices(len(content))
    assert (response.status_code, response.headers["Content-Range"]) == (206, f"bytes {start}-{end - 1}/{len(content)}")
    assert response.content == content[part]


@pytest.mark.parametrize("wanted", ["bytes=9-2", "bytes=-", "bytes=a-b", "lines=1-2", "bytes=0-1,5-6"])
def test_a_range_that_is_not_understood_gets_the_whole_object(public, stored, wanted):
    response = public.at("object", stored[0], headers={"Range": wanted})
    assert (response.status_code, response.content) == (200, stored[1])


def test_a_range_outside_the_object(public, stored):
    pid, content, _ = stored
    for wanted in (f"{len(content)}-", "-0"):
        response = public.at("object", pid, headers={"Range": f"bytes={wanted}"})
        assert_error(response, "InvalidRequest", "range")
        assert (response.status_code, response.headers["Content-Range"]) == (416, f"bytes */{len(content)}")


@pytest.mark.parametrize(
    ("conditions", "status"),
    [
        ({"If-None-Match": "{etag}"}, 304),
        ({"If-None-Match": '"other", W/{etag}'}, 304),
        ({"If-None-Match": "*"}, 304),
        ({"If-None-Match": '"other"', "If-Modified-Since": "{date}"}, 200),
        ({"If-Modified-Since": "{date}"}, 304),
        ({"If-Modified-Since": "Sat, 01 Jan 2000 00:00:00 GMT"}, 200),
        ({"If-Modified-Since": "yesterday"}, 200),
        ({"If-Modified-Since": "Sat, 01 Jan 99999999999 00:00:00 GMT"}, 200),
        ({"If-Match": "{etag}"}, 200),
        ({"If-Match": '"other"'}, 412),
        ({"Range": "bytes=1-2", "If-Range": "{etag}"}, 206),
        ({"Range": "bytes=1-2", "If-Range": "{date}"}, 206),
        ({"Range": "bytes=1-2", "If-Range": '"other"'}, 200),
    ],
)
def test_conditional_get(public, stored, conditions, status):
    pid, _, described = stored
    headers = {k: v.format(etag=described["ETag"], date=described["Last-Modified"]) for k, v in conditions.items()}
    assert public.at("object", pid, headers=headers).status_code == status


def test_bodiless_replies_leave_the_connection_usable(node, stored):
    pid, content, described = stored
    with Wire(node) as wire:
        assert wire.request("GET", f"object/{pid}", {"If-None-Match": described["ETag"]}).status == 304
        assert wire.request("HEAD", f"object/{pid}").status == 200
        assert wire.request("HEAD", "object/unknown").status == 404
        assert wire.request("GET", f"object/{pid}").body == content


def test_a_cached_copy_outlives_neither_access_nor_the_head_of_its_series(owner, public):
    sid = new_id()
    pid = owner.create(seriesId=sid)
    cached = public.at("object", sid).headers
    assert "no-cache" in cached["Cache-Control"]
    owner.update(pid, content=b"newer", seriesId=sid)
    for condition in ({"If-None-Match": cached["ETag"]}, {"If-Modified-Since": cached["Last-Modified"]}):
        assert public.at("object", sid, headers=condition).content == b"newer"
    owner.edit(pid, allow=())
    assert_error(public.at("object", pid, headers={"If-None-Match": cached["ETag"]}), "NotAuthorized")
    assert "private" in owner.at("object", pid).headers["Cache-Control"]


def names_in(response):
    pattern = r"""attachment(?:; filename\*=UTF-8''([\w.~%-]+))?; filename="([ !#-\[\]-~]+)"$"""
    exact, plain = re.fullmatch(pattern, response.headers["Content-Disposition"], re.ASCII).groups()
    return plain, unquote(exact) if exact else plain


@pytest.mark.parametrize(
    ("file_name", "plain", "exact"),
    [
        ("depth 2024.csv", "depth 2024.csv", "depth 2024.csv"),
        ("Zürich.csv", "Zurich.csv", "Zürich.csv"),
        ("数据.csv", "__.csv", "数据.csv"),
        ('a"b;c%41.csv', "a_b_c_41.csv", 'a"b;c%41.csv'),
        ("../up\\down.csv", ".._up_down.csv", ".._up_down.csv"),
        ("a\nX-Extra: 1", "a_X-Extra: 1", "a_X-Extra: 1"),
        ("a\u202evsc.exe", "a_vsc.exe", "a_vsc.exe"),
        ("..", "object", "object"),
        pytest.param("x" * 5000 + ".csv", "x" * 196 + ".csv", "x" * 196 + ".csv", id="long"),
    ],
)
def test_file_name(owner, file_name, plain, exact):
    assert names_in(owner.at("object", owner.create(fileName=file_name))) == (plain, exact)


@pytest.mark.parametrize("ending", ["", ".csv"])
def test_without_a_file_name_the_identifier_and_format_give_one(owner, ending):
    unique = new_id()
    assert names_in(owner.at("object", owner.create(f"ark/{unique}{ending}")))[1] == f"ark_{unique}.csv"
