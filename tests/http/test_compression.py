import re

import pytest

from tests.support.api import segment
from tests.support.documents import EML, eml
from tests.support.node import CN_SUBJECT, NodeProcess, close_and_check
from tests.support.signing_in import signed_in
from tests.support.sysmeta import OWNER

TEXT = b"<html>" + b"much the same, " * 30_000
PLAIN = {"Accept-Encoding": "identity"}


@pytest.fixture(scope="module")
def stocked(tmp_path_factory, authority):
    server = authority.issue("CN=localhost")
    tls = {"tls_cert": server.path, "client_ca": authority.path, "tls": authority.client_context()}
    node = NodeProcess(tmp_path_factory.mktemp("stocked") / "node", writers=[OWNER], cn_subjects=[CN_SUBJECT], **tls)
    owner = node.start().api(OWNER)
    for number in range(12):
        owner.create(f"document/{number}", eml(f"Firn core {number}"), formatId=EML)
    owner.create("small", TEXT[:5000], formatId="text/html")
    owner.create("large", TEXT, formatId="text/xml")
    yield node
    close_and_check(node)


@pytest.mark.parametrize(
    "path",
    [
        "/mn/v2/object",
        "/mn/v1/log",
        "/mn/v2/query/solr/?q=firn&fl=id,title,checksum,formatId",
        "/mn/v2/query/solr/?q=firn&fl=id,title,checksum,formatId&wt=json",
        "/search?q=firn",
        f"/view/{segment('document/1')}",
        "/static/site.css",
    ],
)
def test_listings_logs_searches_and_pages_are_compressed_for_those_who_ask(stocked, path):
    cn = stocked.api(CN_SUBJECT)
    plain, packed = cn.get(stocked.site + path, headers=PLAIN), cn.get(stocked.site + path)
    assert (plain.headers.get("Content-Encoding"), packed.headers["Content-Encoding"]) == (None, "gzip")
    assert re.sub(r"QTime\D+\d+", "", packed.text) == re.sub(r"QTime\D+\d+", "", plain.text)
    assert packed.num_bytes_downloaded == int(packed.headers["Content-Length"]) < len(plain.content) / 2
    assert all({"Accept-Encoding", "Origin"} <= set(one.headers["Vary"].split(", ")) for one in (plain, packed))


@pytest.mark.parametrize(
    ("accepted", "is_packed"),
    [
        *((accepted, True) for accepted in ("GZIP", "br, gzip;q=0.5", "deflate ,gzip ; q=1.0", "*", "*;q=0, gzip")),
        *((accepted, False) for accepted in ("", "br", "gzip;q=0", "gzip;q=0.000, *", "notgzip", "gzip;q=x", "*;q=0")),
    ],
)
def test_the_clients_wish_is_read_as_http_defines_it(stocked, accepted, is_packed):
    assert (
        "Content-Encoding" in stocked.api().get("object", headers={"Accept-Encoding": accepted}).headers
    ) == is_packed


@pytest.mark.parametrize("pid", ["small", "large"])
def test_object_bytes_are_never_transformed(stocked, pid):
    reply = stocked.api().at("object", pid, headers={"Accept-Encoding": "gzip"})
    assert "Content-Encoding" not in reply.headers
    assert reply.num_bytes_downloaded == len(reply.content) and TEXT.startswith(reply.content)


def test_another_site_cannot_have_a_certificates_private_replies_compressed(stocked, authority):
    followed = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    holder = stocked.api(tls=authority.client_context(authority.issue(OWNER)))
    assert "Content-Encoding" in holder.get("object").headers
    assert "Content-Encoding" not in holder.get("object", headers=followed).headers
    assert "Content-Encoding" in stocked.api().get("object", headers=followed).headers


def test_nor_a_logins_pages_and_a_new_secret_is_never_compressed(node):
    session = signed_in(node, OWNER)
    assert "Content-Encoding" in session.fetch("/account").headers
    made = session.post("/account", name="laptop", days="30")
    assert (made.status_code, len(made.content) > 1024, "Content-Encoding" in made.headers) == (200, True, False)
    del session.api.headers["Origin"], session.api.headers["Sec-Fetch-Site"]
    for headers in ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, {}):
        page = session.fetch("/account", headers=headers)
        assert "laptop" in page.text and "Content-Encoding" not in page.headers
