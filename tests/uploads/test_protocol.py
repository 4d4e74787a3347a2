import hashlib
import os
from email.utils import parsedate_to_datetime
from time import time

import httpx
import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.documents import eml
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml
from tests.support.uploads import BYTES, TUS, Tus, encoded

MIB = 2**20


@pytest.fixture(scope="module")
def tus(node):
    return Tus(node, OWNER)


def test_the_node_says_what_it_offers(tus, tuned, public):
    offer = tuned.api().options("uploads").headers
    assert (offer["Tus-Version"], offer["Tus-Max-Size"]) == ("1.0.0", str(4 * MIB))
    assert set(offer["Tus-Extension"].split(",")) == {"creation", "expiration", "termination", "checksum"}
    assert "sha1" in offer["Tus-Checksum-Algorithm"].split(",")
    assert xml(public.get("node")).findtext("property[@key='d1_mn_uploads']") == "tus/1.0.0"


@pytest.mark.parametrize("size", [0, 1, 300_000, 3 * MIB + 1])
@pytest.mark.parametrize("algorithm", ["MD5", "SHA-1"])
def test_an_upload_in_pieces_becomes_an_object(tus, size, algorithm):
    content, path = os.urandom(size), tus.begin(size)
    for start, end in ((0, size // 3), (size // 3, size)):
        assert tus.offset(path) == start
        tus.append(path, start, content[start:end])
    pid = tus.publish(path, new_id(), content, algorithm=algorithm)
    assert tus.api.at("object", pid, "HEAD").headers["ETag"] == f'"{hashlib.sha256(content).hexdigest()}"'
    assert tus.ask("HEAD", path).status_code == 404


def test_head_repeats_what_was_announced(tus):
    metadata = f"filename {encoded('día.csv'.encode())},empty"
    headers = tus.ask("HEAD", tus.begin(7, {"Upload-Metadata": metadata})).headers
    assert [headers[f"Upload-{name}"] for name in ("Offset", "Length", "Metadata")] == ["0", "7", metadata]
    assert (headers["Cache-Control"], headers["Tus-Resumable"]) == ("no-store", "1.0.0")
    assert abs(parsedate_to_datetime(headers["Upload-Expires"]).timestamp() - time() - 7 * 86400) < 600
    assert "Upload-Metadata" not in tus.ask("HEAD", tus.begin(7, {"Upload-Metadata": ""})).headers


def test_update_takes_an_upload(tus):
    old, new, path = tus.api.create(), new_id(), tus.send(b"second")
    xml(tus.api.form("PUT", f"object/{old}", newPid=new, upload=path, sysmeta=sysmeta_xml(new, b"second")))
    assert (tus.api.content(new), tus.api.sysmeta(old).findtext("obsoletedBy")) == (b"second", new)


def test_a_refused_create_leaves_the_upload_ready_and_a_repeat_is_harmless(tus):
    path, pid = tus.begin(len(CONTENT)), new_id()
    tus.append(path, 0, CONTENT[:5])
    assert_error(tus.try_publish(path, pid, CONTENT), "InvalidRequest", f"5 of {len(CONTENT)} bytes")
    tus.append(path, 5, CONTENT[5:])
    assert_error(tus.try_publish(path, pid, CONTENT.upper()), "InvalidSystemMetadata", "checksum mismatch")
    assert_error(tus.try_publish(path, pid, CONTENT + b"x"), "InvalidSystemMetadata", "size mismatch")
    assert_error(tus.try_publish(path, tus.api.create(), CONTENT), "IdentifierNotUnique")
    # This one is refused inside the transaction, after the upload has been taken off the list.
    assert_error(tus.try_publish(path, pid, CONTENT, seriesId=tus.api.create()), "InvalidSystemMetadata")
    both = {"pid": pid, "upload": path, "object": CONTENT, "sysmeta": sysmeta_xml(pid, CONTENT)}
    assert_error(tus.api.form("POST", "object", **both), "InvalidRequest", "not both")
    tus.publish(path, pid, CONTENT)
    assert_error(tus.try_publish(path, pid, CONTENT), "IdentifierNotUnique")
    assert_error(tus.try_publish(path, new_id(), CONTENT), "NotFound", "published")
    assert tus.ask("DELETE", path).status_code == 404
    assert tus.api.content(pid) == CONTENT


def test_science_metadata_in_an_upload_is_validated_and_indexed(tus):
    good, format_id = eml("Sent by tus"), "https://eml.ecoinformatics.org/eml-2.2.0"
    bad = good.replace(b"title>", b"heading>")
    assert_error(tus.try_publish(tus.send(bad), new_id(), bad, formatId=format_id), "InvalidRequest")
    pid = tus.publish(tus.send(good), new_id(), good, formatId=format_id)
    found = tus.api.get("query/solr/", params={"q": f'id:"{pid}"', "wt": "json"}).json()["response"]["docs"]
    assert [one["title"] for one in found] == ["Sent by tus"]


@pytest.mark.parametrize(
    ("headers", "status", "mentions"),
    [
        ({"Upload-Length": "-1"}, 400, "Upload-Length"),
        ({"Upload-Length": "9" * 30}, 400, "Upload-Length"),
        ({"Upload-Length": "", "Upload-Defer-Length": "1"}, 400, "missing"),
        ({"Upload-Length": "9" * 18}, 413, ""),
        ({"Upload-Metadata": "name ???"}, 400, "Base64"),
        ({"Upload-Metadata": "a,a"}, 400, "unique"),
        ({"Upload-Metadata": "a " + "A" * 5000}, 400, "longer"),
        ({"Upload-Metadata": f"checksumAlgorithm {encoded(b'CRC')}"}, 400, "unknown checksum algorithm"),
        ({"Tus-Resumable": "0.2.2"}, 412, "1.0.0"),
    ],
)
def test_a_bad_creation_is_refused(tus, headers, status, mentions):
    reply = tus.try_begin(1, headers)
    assert (reply.status_code, reply.headers["Tus-Resumable"]) == (status, "1.0.0")
    assert mentions in reply.text


@pytest.mark.parametrize(
    ("content", "headers", "status"),
    [
        (b"def", {"Upload-Offset": "0"}, 409),
        (b"f", {"Upload-Offset": "5"}, 409),
        (b"def", {"Upload-Offset": "x"}, 400),
        (b"defg", {}, 413),
        ([b"defg"], {}, 413),
        (b"def", {"Content-Type": "text/plain"}, 415),
        (b"def", {"Tus-Resumable": ""}, 412),
        (b"def", {"Upload-Checksum": "crc32 AAAA"}, 400),
        (b"xyz", {"Upload-Checksum": f"sha1 {encoded(hashlib.sha1(b'def').digest())}"}, 460),
    ],
)
def test_a_refused_patch_changes_nothing(tus, content, headers, status):
    tus.append(path := tus.begin(6), 0, b"abc")
    assert tus.try_append(path, 3, content, headers).status_code == status
    assert tus.offset(path) == 3
    tus.append(path, 3, b"def", {"Upload-Checksum": f"sha1 {encoded(hashlib.sha1(b'def').digest())}"})
    assert tus.try_append(path, 6, [b"g"]).status_code == 413
    tus.publish(path, new_id(), b"abcdef")


def test_an_upload_is_its_writers_alone(node, tus, public):
    path = tus.send(CONTENT)
    for other in (Tus(node, "CN=stranger,DC=example,DC=org"), Tus(node, "CN=urn:node:LOCAL,DC=dataone,DC=org")):
        replies = [other.ask("HEAD", path), other.try_append(path, len(CONTENT), b""), other.ask("DELETE", path)]
        assert [reply.status_code for reply in replies] == [404] * 3
        assert_error(other.try_publish(path, new_id(), CONTENT), "NotFound")
    assert public.head(node.site + path, headers=TUS).status_code == 401
    assert public.post("uploads", headers=TUS | {"Upload-Length": "1"}).status_code == 401
    tus.publish(path, new_id(), CONTENT)


def test_only_writers_upload_and_only_up_to_the_largest_object(tuned):
    assert_error(Tus(tuned, "CN=stranger").try_begin(1), "NotAuthorized", "writers")
    assert_error(Tus(tuned, OWNER).try_begin(4 * MIB + 1), "InsufficientResources", "max_object_size")


def test_a_key_gives_its_writer_the_same_upload_again(node, tus):
    key = {"Idempotency-Key": new_id()}
    tus.append(path := tus.begin(6, key), 0, b"abc")
    assert (tus.begin(6, key), tus.offset(path)) == (path, 3)
    assert Tus(node, "CN=stranger").begin(6, key) != path
    assert tus.offset(tus.begin(7, key)) == 0


def test_post_can_stand_in_for_the_other_methods(tus):
    path = tus.begin(3)

    def post(method, **options):
        return tus.ask("POST", path, BYTES | {"X-HTTP-Method-Override": method, "Upload-Offset": "0"}, **options)

    assert post("PATCH", content=b"ab").status_code == 204
    assert post("HEAD").headers["Upload-Offset"] == "2"
    assert [post(method).status_code for method in ("GET", "DELETE", "HEAD")] == [400, 204, 404]


@pytest.mark.parametrize("ending", ["", "/"])
def test_the_address_holds_behind_a_proxy_with_a_prefix(tus, ending):
    location = tus.ask("POST", f"/mn/v2/uploads{ending}", {"Upload-Length": "1"}).headers["Location"]
    seen = httpx.URL(f"https://proxy.invalid/data/mn/v2/uploads{ending}").join(location)
    assert seen.host == "proxy.invalid"
    assert tus.offset(seen.path.removeprefix("/data")) == 0


def test_a_script_on_another_site_may_send_and_read_what_tus_needs(tus, public):
    origin, asked = {"Origin": "https://portal.example.org"}, "authorization,tus-resumable,upload-offset"
    allowed = public.options("uploads/x", headers=origin | {"Access-Control-Request-Headers": asked}).headers
    assert "PATCH" in allowed["Access-Control-Allow-Methods"]
    assert allowed["Access-Control-Allow-Headers"] == asked
    exposed = tus.try_begin(1, origin).headers["Access-Control-Expose-Headers"].split(", ")
    assert {"Location", "Upload-Offset", "Upload-Length", "Upload-Expires", "Tus-Resumable"} <= set(exposed)
