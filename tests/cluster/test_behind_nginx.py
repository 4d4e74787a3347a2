"""Three servers behind nginx, with the shipped configuration."""

import hashlib
import http.client
import json
import os
from contextlib import ExitStack, closing
from urllib.parse import quote

import httpx
import pytest

from tests.support.api import CONTENT, Api, assert_error, segment, xml
from tests.support.certificates import Authority
from tests.support.cluster import Prefix, Writers, at_once, close_all, servers_of_one_node
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.federation import TARGET
from tests.support.nginx import Nginx
from tests.support.node import CN_SUBJECT, NodeProcess
from tests.support.preservation import flipped, put_bytes, stock
from tests.support.scripted_cn import SOURCE, ScriptedCn
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until
from tests.support.wire import FORM_DATA, part_head

pytestmark = pytest.mark.cluster

LONGEST = "\U0001f30d" * 799


class Site:
    def __init__(self, folder, authority, cleanup):
        self.authority = authority
        self._cleanup = cleanup
        self.cn = cleanup.enter_context(closing(ScriptedCn(authority)))
        self.nginx = cleanup.enter_context(closing(Nginx()))
        settings = self.cn.node_settings(TARGET) | {"tls": None, "tls_cert": None, "client_ca": None}
        settings |= {"base_url": self.nginx.url, "trusted_proxies": ["127.0.0.1"], "job_lease": 2}
        self.servers = servers_of_one_node(folder, 3, **settings, replica_concurrency=2)
        cleanup.callback(close_all, self.servers)
        at_once(NodeProcess.start, self.servers)
        self.nginx.start(authority, [server.port for server in self.servers])
        self.prefix = Prefix(self.servers[0].settings["object_store_url"])

    def tls(self, subject=None):
        return self.authority.client_context(subject and self.authority.issue(subject))

    def api(self, subject=None, **options):
        return self._cleanup.enter_context(Api(self.nginx.url, **{"tls": self.tls(subject)} | options))

    def connection(self, subject=None):
        return closing(http.client.HTTPSConnection("127.0.0.1", self.nginx.port, context=self.tls(subject), timeout=60))


@pytest.fixture(scope="module")
def site(tmp_path_factory, authority):
    with ExitStack() as cleanup:
        yield Site(tmp_path_factory.mktemp("site"), authority, cleanup)


def test_client_certificate_names_the_caller(site):
    subject = "CN=Bücher\\, Karten,O=Example,DC=example,DC=org"
    client = site.api(subject)
    pid = client.create(allow=(), rightsHolder=subject)
    assert client.sysmeta(pid).findtext("submitter") == subject
    for other in (site.api(), site.api("CN=stranger")):
        assert_error(other.at("object", pid), "NotAuthorized")


@pytest.mark.parametrize("resource", ["object", "packages"])
def test_a_download_that_a_server_cuts_is_cut_for_the_client(site, resource):
    owner, content, package = site.api(OWNER), os.urandom(4 * 2**20), new_id()
    pid = owner.create(content=content)
    # Past the API, as the scripted CN does not list the format.
    stock(site.servers[0], {package: resource_map(package, data=[pid])}, formatId=RESOURCE_MAP, submitter=OWNER)
    put_bytes(site.servers[0], pid, flipped(content))
    with pytest.raises(httpx.RemoteProtocolError):
        owner.at(resource, pid if resource == "object" else package)
    assert_error(owner.at("object", pid), "ServiceFailure", "is damaged")


def test_token_of_one_server_is_good_at_all(site):
    pid = site.api(OWNER).create(allow=())
    client = site.api(token=site.servers[0].token(OWNER))
    assert [client.content(pid) for _ in range(6)] == [CONTENT] * 6


def test_client_cannot_supply_the_proxys_headers(site):
    pid = site.api(OWNER).create(allow=())
    claims = {
        "Ssl-Client-Verify": "SUCCESS",
        "Ssl-Client-Cert": quote(site.authority.issue(OWNER).pem),
        "Ssl-Client-Subject-Dn": OWNER,
        "X-Forwarded-For": "192.0.2.1",
    }
    assert site.servers[0].api(headers=claims).content(pid) == CONTENT
    assert_error(site.api(headers=claims).at("object", pid), "NotAuthorized")
    log = xml(site.api(CN_SUBJECT).get("log", params={"idFilter": site.api(OWNER, headers=claims).create()}))
    assert [entry.findtext("ipAddress") for entry in log] == ["127.0.0.1"]


def test_certificate_of_another_authority_is_refused(site, tmp_path):
    pid = site.api(OWNER).create(allow=())
    tls = site.authority.client_context(Authority(tmp_path).issue(OWNER))
    assert site.api(tls=tls).at("object", pid).status_code == 400


@pytest.mark.parametrize(
    "pid",
    [
        "doi:10.5063/F1/a//b",
        "https://example.org/a?b=c&d#e",
        "100%",
        "%2F%252F",
        "a+b;c",
        "a/../b",
        "..",
        "/leading/and/trailing/",
        "back\\slash",
        "水温",
        pytest.param(LONGEST + "\U0001f30e", id="longest"),
    ],
)
def test_odd_identifier_passes_through(site, pid):
    owner = site.api(OWNER)
    assert owner.create(pid, pid.encode()) == pid
    assert owner.content(pid) == pid.encode()
    assert owner.sysmeta(pid).findtext("identifier") == pid
    assert owner.listed(identifier=pid) == [pid]


def test_identifier_that_climbs_above_the_root_is_the_one_that_nginx_refuses(site):
    owner = site.api(OWNER)
    assert owner.content(owner.create("../../../x")) == CONTENT
    assert owner.at("object", owner.create("../../../../x")).status_code == 400


def test_reply_headers_keep_their_case_and_fit_however_long(site):
    owner, series = site.api(OWNER), LONGEST + "s"
    middle = owner.update(owner.create(LONGEST + "1", seriesId=series), LONGEST + "2", seriesId=series)
    owner.update(middle, LONGEST + "3", seriesId=series)
    with site.connection() as connection:
        connection.request("GET", f"/mn/v2/object/{segment(middle)}", headers={"Accept-Encoding": "gzip"})
        response = connection.getresponse()
        assert response.read() == CONTENT
    with closing(http.client.HTTPConnection("127.0.0.1", site.servers[0].port)) as direct:
        direct.request("HEAD", f"/mn/v2/object/{segment(middle)}")
        sent = {header for header in direct.getresponse().getheaders() if header[0] not in ("Date", "X-Request-Id")}
    assert {"DataONE-Checksum", "Content-Length", "Last-Modified"} <= dict(sent).keys()
    assert sent <= set(response.getheaders())
    assert_error(owner.at("object", LONGEST + "4", "HEAD"), "NotFound")


def test_upload_reaches_s3_while_the_client_is_still_sending(site):
    with site.connection(OWNER) as connection:
        connection.putrequest("POST", "/mn/v2/object")
        connection.putheader("Content-Type", FORM_DATA)
        connection.putheader("Content-Length", 2**30)
        connection.endheaders(part_head("object") + bytes(20 * 2**20))
        wait_until(site.prefix.unfinished)
    wait_until(lambda: not site.prefix.unfinished())


@pytest.mark.parametrize("size", [10, 999_999, 1_000_000, 8 * 2**20, None], ids=lambda size: str(size or "chunked"))
def test_request_after_a_refused_upload_is_answered(site, size):
    with site.connection() as connection:
        body = bytes(size) if size else iter([bytes(2**20)] * 3)
        connection.request("POST", "/mn/v2/object", body, {"Content-Type": FORM_DATA})
        refusal = connection.getresponse()
        assert refusal.status == 401 and b"NotAuthorized" in refusal.read()
        assert refusal.will_close == (not size or size >= 1_000_000)
        connection.request("GET", "/mn/v2/monitor/ping")
        assert connection.getresponse().status == 200


@pytest.mark.parametrize("size", [10, 2**30])
def test_client_that_waits_for_100_continue_gets_it(site, size):
    with site.connection(OWNER) as connection:
        headers = {"Content-Type": FORM_DATA, "Content-Length": size, "Expect": "100-continue"}
        connection.request("POST", "/mn/v2/object", headers=headers)
        assert connection.sock.recv(100).startswith(b"HTTP/1.1 100 ")


def test_streamed_upload_keeps_its_method_identifier_and_caller(site):
    owner, content = site.api(OWNER), bytes(2**20)
    assert owner.content(owner.update(owner.create(new_id("a//%2F?")), content=content)) == content


def test_big_object_and_a_range_of_it_come_back(site):
    owner, content = site.api(OWNER), os.urandom(30 * 2**20)
    pid = owner.create(content=content)
    assert hashlib.md5(owner.content(pid)).digest() == hashlib.md5(content).digest()
    assert owner.at("object", pid, headers={"Range": "bytes=-5"}).content == content[-5:]


def test_killing_a_server_under_writes_and_replication_loses_nothing(site):
    cn, as_cn, victim = site.cn, site.api(CN_SUBJECT), site.servers[0]

    def order(held):
        held.replicas[TARGET] = "requested"
        assert as_cn.form("POST", "replicate", sourceNode=SOURCE, sysmeta=held.sysmeta()).status_code == 200

    # Six copies that hang fill every server's two places, so the one that dies is holding two.
    replicas = [cn.hold(new_id("doi:10.5072/replica"), os.urandom(100_000)) for _ in range(30)]
    with Writers([site.api(OWNER) for _ in range(6)]) as writers:
        for held in replicas[:6]:
            cn.script(SOURCE, held.pid, hang_until_dead(victim))
            order(held)
        wait_until(lambda: all(cn.calls_to(SOURCE, held.pid) for held in replicas[:6]), "six copies to start")
        for held in replicas[6:]:
            order(held)
        writers.wait_for_more(40)
        victim.kill()
        writers.wait_for_more(60)
        wait_until(lambda: all(held.replicas[TARGET] == "completed" for held in replicas), "every replica")

    writers.assert_nothing_lost(site.api(OWNER))
    assert sum(len(cn.calls_to(SOURCE, held.pid)) > 1 for held in replicas[:6]) >= 2
    for held in replicas:
        assert as_cn.content(held.pid) == held.content
        assert as_cn.events(idFilter=held.pid, event="replicate") == [("replicate", held.pid)]

    def unfinished_jobs():
        jobs = json.loads(site.servers[1].command("jobs", "--json").stdout)
        # Repairs are of the objects that another test damages for good.
        return [job for job in jobs if job["key"] and job["kind"] != "repair"]

    wait_until(lambda: not unfinished_jobs(), "every job to finish")
    victim.start()
    assert victim.api().content(replicas[0].pid) == replicas[0].content


def hang_until_dead(server):
    def behaviour(call):
        wait_until(lambda: server.process.poll() is not None, "the kill")
        call.handler.server.cn.normal(call)

    return behaviour
