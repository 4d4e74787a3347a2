import base64
import random
from contextlib import closing

import httpx
import pytest

from d1_mn.store.blobs.blocks import BlockHasher
from tests.support.api import CONTENT, assert_error, segment, xml
from tests.support.datasets import payload
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.file_server import REMOTE_URL, FileServer, proxy, serving, status, try_proxy
from tests.support.node import NodeProcess, close_and_check
from tests.support.pages import Visitor
from tests.support.preservation import flipped, record_of, write
from tests.support.solr import found
from tests.support.sysmeta import OWNER, digest, new_id, sysmeta_xml
from tests.support.waiting import wait_until

LARGE = random.Random(0).randbytes(3 * 2**20 + 5)


@pytest.fixture(scope="module")
def files():
    with closing(FileServer()) as server:
        yield server


@pytest.fixture(scope="module")
def proxying(tmp_path_factory, files):
    node = NodeProcess(
        tmp_path_factory.mktemp("proxying") / "node",
        writers=[OWNER],
        proxy_url_prefixes=[f"{files.site}/data", f"{files.site}/open/"],
        proxy_url_credentials=[
            {"prefix": f"{files.site}/data/", "username": "node", "password": "pässword"},
            {"prefix": f"{files.site}/data/inner/", "token": "abc"},
        ],
    )
    yield node.start()
    close_and_check(node)


@pytest.fixture(scope="module")
def writer(proxying):
    return proxying.api(OWNER)


@pytest.mark.parametrize("content", [b"", CONTENT, LARGE], ids=len)
def test_a_proxy_object_is_served_like_any_other_and_stored_nowhere(proxying, writer, files, content):
    address = files.hold(content)
    pid = proxy(writer, address, content, allow=())
    assert len(files.requests_for(address)) == 1
    reply = writer.at("object", pid)
    assert (reply.content, reply.headers["ETag"]) == (content, f'"{digest(content, "SHA-256")}"')
    assert (b"DataONE-Proxy", address.encode()) in writer.at("object", pid, "HEAD").headers.raw
    for algorithm in ("MD5", "SHA-512"):
        assert xml(writer.at("checksum", pid, params={"checksumAlgorithm": algorithm})).text == digest(
            content, algorithm
        )
    refusal = proxying.api().at("object", pid, "HEAD")
    assert (refusal.status_code, refusal.headers.get("DataONE-Proxy")) == (401, None)
    assert [path for path in proxying.stored_files() if path.name != "store-id"] == []
    assert writer.events(idFilter=pid) == [("create", pid), ("read", pid)]
    assert proxying.admin().at("object", pid, "DELETE").status_code == 200


def test_a_new_version_can_be_a_proxy_object_without_an_object_part(writer, files):
    old, new = proxy(writer, files.hold(b"old"), b"old"), new_id()
    parts = {"newPid": (None, new), "sysmeta": ("sysmeta", sysmeta_xml(new, b"new"))}
    xml(writer.put(f"object/{segment(old)}", files=parts, headers={REMOTE_URL: files.hold(b"new")}))
    assert (writer.sysmeta(old).findtext("obsoletedBy"), writer.content(new)) == (new, b"new")


@pytest.mark.parametrize(
    ("answer", "error", "cause"),
    [
        (flipped(CONTENT), "InvalidSystemMetadata", "checksum mismatch"),
        (CONTENT + b"x" * 7000, "InvalidSystemMetadata", "size mismatch"),
        (serving(CONTENT + b"x", length=False), "InvalidSystemMetadata", "size mismatch"),
        (serving(CONTENT[:-1], length=False, ranges=False), "InvalidSystemMetadata", "size mismatch"),
        (status(404), "InvalidRequest", "HTTP 404"),
        (status(401), "InvalidRequest", "proxy_url_credentials"),
        (status(502), "ServiceFailure", "HTTP 502"),
        (status(302, Location="/secret"), "InvalidRequest", "outside proxy_url_prefixes"),
        (status(302, Location="/data/..%2Fsecret"), "InvalidRequest", "unusable address"),
        (lambda request: request.reply(302, Location=request.path), "InvalidRequest", "more than 5 times"),
    ],
    ids=range(10),
)
def test_creation_is_refused_unless_the_right_bytes_are_there(writer, files, answer, error, cause):
    files.hold(CONTENT, "/secret")
    pid = new_id()
    reply = try_proxy(writer, files.hold(answer), CONTENT, pid)
    assert_error(reply, error, cause)
    assert digest(flipped(CONTENT)) not in reply.text and f" {len(CONTENT) + 7000} " not in reply.text
    assert not [path for path, _ in files.asked if "secret" in path]
    assert proxy(writer, files.hold(CONTENT), CONTENT, pid) == pid


def test_nothing_is_fetched_outside_the_prefixes_or_for_one_who_may_not_create(proxying, writer, files):
    taken, before = proxy(writer, files.hold(CONTENT), CONTENT), len(files.asked)
    for path in ("/database/a", "/data/../a", "/data/%2e%2e/a"):
        assert_error(try_proxy(writer, files.hold(CONTENT, path), CONTENT), "InvalidRequest", "address")
    assert_error(try_proxy(proxying.api("CN=other"), files.hold(CONTENT), CONTENT), "NotAuthorized")
    assert_error(try_proxy(writer, files.hold(CONTENT), CONTENT, taken), "IdentifierNotUnique")
    assert len(files.asked) == before


def test_by_default_there_are_no_proxy_objects_and_the_header_beside_real_bytes_is_ignored(owner, files):
    address, pid = files.hold(CONTENT), new_id()
    assert_error(try_proxy(owner, address, CONTENT), "InvalidRequest", "proxy_url_prefixes is empty")
    parts = {"pid": (None, pid), "object": ("object", CONTENT), "sysmeta": ("sysmeta", sysmeta_xml(pid, CONTENT))}
    xml(owner.post("object", files=parts, headers={REMOTE_URL: address}))
    assert owner.content(pid) == CONTENT
    assert not files.requests_for(address)


def test_credentials_and_cookies_stay_under_their_own_prefix(writer, files):
    last = files.hold(CONTENT, "/open/last")
    inner = files.hold(status(307, Location="../../open/last"), "/data/inner/second")
    first = files.hold(status(302, Location=inner, Set_Cookie="login=1; Path=/"))
    assert writer.content(proxy(writer, first, CONTENT)) == CONTENT
    sent = [{headers["Authorization"] for headers in files.requests_for(one)} for one in (first, inner, last)]
    assert sent == [{f"Basic {base64.b64encode('node:pässword'.encode()).decode()}"}, {"Bearer abc"}, {None}]
    assert not any(headers["Cookie"] for _, headers in files.asked)


@pytest.mark.parametrize("habits", [{}, {"ranges": False}, {"length": False}, {"cut_after": 700_000}], ids=str)
def test_a_range_is_passed_on_in_whole_blocks_whatever_the_server_makes_of_it(writer, files, habits):
    address = files.hold(serving(LARGE, **habits))
    pid, before = proxy(writer, address, LARGE), len(files.requests_for(address))
    part = writer.at("object", pid, headers={"Range": "bytes=1100000-1100009"})
    assert (part.status_code, part.content) == (206, LARGE[1100000:1100010])
    assert files.requests_for(address)[before]["Range"] == f"bytes={2**20}-{2**21 - 1}"
    assert writer.at("object", pid, headers={"Range": "bytes=-9"}).content == LARGE[-9:]
    assert writer.content(pid) == LARGE


@pytest.mark.parametrize("content", [CONTENT, LARGE], ids=len)
def test_a_remote_error_is_an_error_and_marks_nothing(proxying, writer, files, content):
    pid = proxy(writer, address := files.hold(content), content)
    for answer in (status(500), status(403), status(302, Location="/secret"), lambda request: None):
        files.replace(address, answer)
        assert_error(writer.at("object", pid), "ServiceFailure", files.site.removeprefix("http://"))
    files.replace(address, content)
    assert writer.content(pid) == content


@pytest.mark.parametrize("answer", [status(404), status(200), flipped(CONTENT)], ids=["gone", "page", "changed"])
def test_wrong_or_missing_bytes_are_refused_until_the_right_ones_are_back(writer, files, answer):
    pid = proxy(writer, address := files.hold(CONTENT), CONTENT)
    files.replace(address, answer)
    assert_error(writer.at("object", pid), "ServiceFailure", "damaged")
    wait_until(lambda: len(files.requests_for(address)) > 2, "the first try at a repair")
    files.replace(address, CONTENT)
    wait_until(lambda: writer.at("object", pid).content == CONTENT, "the mark to clear")


def test_a_whole_read_is_checked_by_sha256_even_if_the_blocks_match(proxying, writer, files):
    pid = proxy(writer, address := files.hold(LARGE), LARGE)
    files.replace(address, forged := flipped(LARGE))
    blob, blocks = record_of(proxying, pid).blob, BlockHasher()
    blocks.update(forged)
    write(proxying, lambda transaction: transaction.block_checksums.remove(blob))
    write(proxying, lambda transaction: transaction.block_checksums.add(blob, blocks.checksums()))
    with pytest.raises(httpx.TransportError):
        writer.content(pid)
    assert "SHA-256" in record_of(proxying, pid).damage


def test_a_dataset_of_proxy_objects_is_validated_found_shown_and_bagged(proxying, writer, files):
    assert_error(try_proxy(writer, files.hold(b"<a/>"), b"<a/>", formatId=EML), "InvalidRequest")
    document = eml("Distant moraines")
    metadata = proxy(writer, files.hold(document), document, formatId=EML, fileName="about.xml")
    table = proxy(writer, address := files.hold(CONTENT), CONTENT, fileName="depth.csv")
    large = proxy(writer, files.hold(LARGE), LARGE, fileName="scan.bin", formatId="application/octet-stream")
    listed = resource_map(package := new_id(), metadata, [table, large])
    proxy(writer, files.hold(listed), listed, package, formatId=RESOURCE_MAP)
    assert found(writer, "title:moraines") == [metadata]
    assert payload(writer, package) == {"data/about.xml": document, "data/depth.csv": CONTENT, "data/scan.bin": LARGE}
    assert "1.5" in Visitor(proxying).view(table).text()

    files.replace(address, status(503))
    assert "depth.csv" in Visitor(proxying).view(table).text()
    with pytest.raises(httpx.TransportError):
        payload(writer, package)
