"""Seeded mutations of valid requests. Whatever the node makes of them, it never fails on its own side."""

import random
from collections import Counter
from urllib.parse import quote
from xml.etree import ElementTree

import pytest

from d1_mn.auth.tokens import issue_token, load_signing_key
from tests.support.api import CONTENT, xml
from tests.support.documents import DUBLIN_CORE, dublin_core
from tests.support.sysmeta import sysmeta_xml
from tests.support.wire import FORM_DATA, RawClient, create_parts, multipart, request

AWKWARD = [
    *(bytes([byte]) for byte in b"\0\r\n\t \"'\\/%+-.,;:=&?#*<>()[]{}~^!|$@\x7f\x80\xff"),
    *(b"%00", b"%2F", b"%ff", b"%25", b"%ED%A0%80", b"..", b"--", b"\r\n", b"\r\n\r\n", b"&#0;", b"]]>", b"\\00"),
    *(b"0", b"-1", b"99", b"9" * 25, b"1e999", b"NaN", b" AND ", b" OR ", b" NOT ", b" TO ", b"NOW", b"=#", b"x" * 900),
    *(text.encode() for text in ("é", "İ", "²", "٣", "\u202e", "\ufeff", "\uffff", "\U0010ffff")),
    b"\xed\xa0\x80",
]
PATHS = [
    *(f"/mn/v2/{way}/fuzzed" for way in ("object", "meta", "checksum", "replica", "views/default", "packages")),
    *("/mn/v1/object/doi:10.5063%2FF1", "/mn/v2/isAuthorized/fuzzed?action=read", "/mn/v2/query/solr", "/mn/v2/"),
    *("/mn/v2/object?start=1&count=2&formatId=text/csv&identifier=fuzzed", "/mn/v2/log?idFilter=fu&event=read&count=3"),
    *("/mn/v2/packages/application%2Fbagit-1.0/fuzzed", "/mn/v2/checksum/fuzzed?checksumAlgorithm=SHA-1"),
    *("/view/fuzzed?page=1", "/search?q=stream&page=2&year=2021", "/sitemap-1.xml", "/static/site.css", "/ready"),
]
DATES = [
    "2024-05-01T12:00:00.000+02:00",
    "0001-01-01T00:00:00Z",
    "9999-12-31T24:00:00",
    "2024-02-29",
    "1969-12-31 23:59",
]
NAMES = [
    'CN=A\\, B+UID=x,O="a,b",DC=org',
    "CN=#0c0141,1.2.3=#130141",
    "EMAILADDRESS=a@example.org;CN=\\C3\\A9",
    "public",
]
SOLR = [
    *('title:"stream temperature" AND (keywords:water OR -origin:x*)', "size:[1 TO 100} id:fuzz?d^2", "*:*"),
    *("dateUploaded:[NOW-1YEAR/DAY TO 2030-01-01T00:00:00Z]", "northBoundCoord:[-1.5 TO *] +isPublic:true", "a~2"),
    "{!join from=resourceMap to=resourceMap}id:fuzzed",
]
SOLR_OPTIONS = (
    "fl=id,title,score&sort=size+desc,id+asc&rows=3&start=0&wt=json&facet=true&facet.field=keywords&facet.limit=2"
)
HEADERS = {
    "Range": "bytes=1-5",
    "If-Modified-Since": "Wed, 01 May 2024 12:00:00 +0200",
    "If-None-Match": 'W/"a", "b"',
    "Origin": "https://example.org:8443",
    "Authorization": "Bearer eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJ4IiwiZXhwIjoxfQ.c2ln",
    "Accept": "text/html;q=0.9",
    "User-Agent": "client/1.0",
}


class Cases:
    """Each method makes one request."""

    def __init__(self, node, seed):
        self._random = random.Random(seed)
        self._token, self._key = node.token(), load_signing_key(node.data_dir)

    def _mutated(self, *samples):
        sample = self._random.choice(samples)
        data = sample.encode() if isinstance(sample, str) else sample
        for _ in range(self._random.choice([1, 1, 1, 2, 4])):
            at, elsewhere = (self._random.randint(0, len(data)) for _ in range(2))
            inserted = self._random.choice([b"", data[elsewhere : elsewhere + 30], *self._random.sample(AWKWARD, 3)])
            data = data[:at] + inserted + data[at + self._random.choice([0, 0, 1, 1, 3, 12]) :]
        return data

    def _pid(self):
        return f"fuzz-{self._random.getrandbits(64):x}"

    def _get(self, target, **options):
        return request("GET", target, **{"token": self._random.choice([self._token, None])} | options)

    def _create(self, pid, sysmeta):
        body = multipart([("pid", pid.encode()), ("object", CONTENT), ("sysmeta", sysmeta)])
        return request("POST", "/mn/v2/object", body, token=self._token)

    def paths(self):
        return self._get("/" + quote(self._mutated(*PATHS)[1:], safe="/%?&=:;+'\\[]{}|^*"))

    def headers(self):
        name = self._random.choice(list(HEADERS))
        value = self._mutated(HEADERS[name]).translate(None, b"\r\n").decode("latin-1")
        return self._get("/mn/v2/object/fuzzed", headers={name: value})

    def multipart(self):
        parts = create_parts(self._pid())
        body, kind = multipart(self._random.sample(parts, 3)), FORM_DATA
        if self._random.random() < 0.2:
            kind = self._mutated(kind).translate(None, b"\r\n").decode("latin-1")
        else:
            # Most of a body is content, so aim at the framing.
            at = self._random.choice([n for n in range(len(body)) if body.startswith(b"--d1", n)])
            body = body[:at] + self._mutated(body[at : at + 75]) + body[at + 75 :]
        return request("POST", "/mn/v2/object", body, token=self._token, headers={"Content-Type": kind})

    def sysmeta(self):
        pid = self._pid()
        fields = {"serialVersion": 1, "archived": "false", "dateUploaded": DATES[0], "fileName": "a.csv"}
        return self._create(pid, self._mutated(sysmeta_xml(pid, CONTENT, **fields)))

    def dates(self):
        date, pid = self._mutated(*DATES), self._pid()
        if self._random.random() < 0.3:
            return self._create(pid, sysmeta_xml(pid, CONTENT, dateUploaded="DATE").replace(b"DATE", date))
        way, name = self._random.choice(["object", "log"]), self._random.choice(["fromDate", "toDate"])
        return self._get(f"/mn/v2/{way}?count=1&{name}={quote(date)}")

    def names(self):
        name, pid = self._mutated(*NAMES).decode(errors="replace"), self._pid()
        if self._random.random() < 0.5:
            return self._get("/mn/v2/object?count=1", token=issue_token(self._key, name, 3600))
        return self._create(pid, sysmeta_xml(pid, CONTENT, rightsHolder=name, allow=[(name, "write")]))

    def queries(self):
        if self._random.random() < 0.3:
            return self._get(f"/mn/v2/query/solr/?q=*:*&{quote(self._mutated(SOLR_OPTIONS), safe='&=+%')}")
        way = self._random.choice(["/mn/v2/query/solr/?q=", "/mn/v2/query/solr/?q=*:*&fq=", "/search?q="])
        return self._get(way + quote(self._mutated(*SOLR), safe=""))


@pytest.fixture(scope="module")
def stocked(tried):
    tried.admin().create("fuzzed", dublin_core("Stream temperature"), formatId=DUBLIN_CORE)
    return tried


@pytest.mark.parametrize("count", [200, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["paths", "headers", "multipart", "sysmeta", "dates", "names", "queries"])
def test_no_mutated_request_is_a_server_error(stocked, kind, count):
    make, statuses, failures = getattr(Cases(stocked, f"{kind} {count}"), kind), Counter(), []
    for _ in range(count):
        with RawClient(stocked) as client:
            answer = client.exchange(sent := make())
        statuses[answer.status] += 1
        # 501 is DataONE's NotImplemented, the proper answer to a method or a Solr feature that the node lacks.
        if answer.status >= 500 and answer.status != 501:
            failures.append((answer.reason, sent[:2000]))
        elif answer.status >= 400 and answer.headers["Content-Type"].startswith("text/xml"):
            assert ElementTree.fromstring(answer.body).findtext("description"), sent
    assert not failures, failures[:3]
    # Or the mutations would be too wild to get past the first check, or too tame to try it.
    assert statuses[200] and statuses.total() > statuses[200], statuses
    for listing in ("object", "log"):
        total = int(xml(stocked.admin().get(listing, params={"count": 0})).get("total"))
        assert len(xml(stocked.admin().get(listing, params={"start": max(total - 100, 0)}))) > 0
