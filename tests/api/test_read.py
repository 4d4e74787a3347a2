import random
from datetime import datetime
from email.utils import parsedate_to_datetime

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.sysmeta import NAMESPACES, Raw, digest, new_id

ALGORITHMS = ["MD5", "SHA-1", "SHA-256", "SHA-384", "SHA-512"]
READS = [("object", "GET"), ("object", "HEAD"), ("meta", "GET"), ("checksum", "GET")]


def test_a_public_object_is_readable_by_anyone(node, owner, version):
    pid, anonymous = owner.create(), node.api(version=version)
    assert anonymous.content(pid) == CONTENT
    assert anonymous.sysmeta(pid).tag == f"{{{NAMESPACES[version]}}}systemMetadata"
    assert anonymous.at("object", pid, "HEAD").status_code == 200
    checksum = xml(anonymous.at("checksum", pid))
    assert checksum.tag == f"{{{NAMESPACES['v1']}}}checksum"
    assert (checksum.get("algorithm"), checksum.text) == ("SHA-1", digest(CONTENT, "SHA-1"))


@pytest.mark.parametrize(("resource", "method"), READS)
def test_a_private_object_is_readable_by_its_owner_alone(owner, public, stranger, resource, method):
    pid = owner.create(allow=())
    assert owner.at(resource, pid, method).status_code == 200
    assert_error(public.at(resource, pid, method), "NotAuthorized")
    assert_error(stranger.at(resource, pid, method), "NotAuthorized")


@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_headers_describe_the_object(api, owner, method):
    sid, old = new_id(), owner.create()
    pid = owner.update(old, seriesId=sid)
    newer = owner.update(pid)
    headers = api.at("object", pid, method).headers
    expected = {
        "Content-Length": str(len(CONTENT)),
        "Content-Type": "text/csv",
        "DataONE-Checksum": f"MD5,{digest(CONTENT)}",
        "DataONE-SerialVersion": "2",
        "DataONE-ObjectFormat": "text/csv",
        "DataONE-FormatId": "text/csv",
        "DataONE-SeriesId": sid,
        "DataONE-Obsoletes": old,
        "DataONE-ObsoletedBy": newer,
    }
    assert {name: headers.get(name) for name in expected} == expected
    modified = datetime.fromisoformat(api.sysmeta(pid).findtext("dateSysMetadataModified"))
    assert parsedate_to_datetime(headers["Last-Modified"]) == modified.replace(microsecond=0)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"mediaType": Raw('<mediaType name="text/plain; charset=latin1"/>')}, "text/plain; charset=latin1"),
        ({"mediaType": Raw('<mediaType name="text/plain&#10;X-Extra: 1"/>')}, "text/csv"),
        ({"formatId": "format of our own, é"}, "application/octet-stream"),
    ],
)
def test_content_type(owner, fields, expected):
    assert owner.at("object", owner.create(**fields)).headers["Content-Type"] == expected


def test_uploaded_html_cannot_run_in_the_nodes_origin(owner):
    headers = owner.at("object", owner.create(content=b"<script>1</script>", formatId="text/html")).headers
    assert headers["Content-Disposition"].startswith("attachment")
    assert headers["Content-Security-Policy"].startswith("sandbox;")
    assert headers["X-Content-Type-Options"] == "nosniff"


@pytest.mark.parametrize("size", [0, 1, 256 * 1024, 256 * 1024 + 1, 2 * 2**20, 5 * 2**20 + 3])
def test_bytes_come_back_exactly(owner, size):
    content = random.Random(size).randbytes(size)
    pid = owner.create(content=content, algorithm="SHA-1")
    assert owner.content(pid) == content
    assert xml(owner.at("checksum", pid, params={"checksumAlgorithm": "MD5"})).text == digest(content)


@pytest.mark.parametrize("declared", ALGORITHMS)
def test_any_algorithm_may_be_declared_and_any_asked_for(owner, declared):
    pid = owner.create(algorithm=declared)
    for asked in ALGORITHMS:
        for spelling in (asked, asked.lower().replace("-", "")):
            checksum = xml(owner.at("checksum", pid, params={"checksumAlgorithm": spelling}))
            assert (checksum.get("algorithm"), checksum.text) == (asked, digest(CONTENT, asked))


def test_a_checksum_is_spelled_everywhere_as_its_sysmeta_spells_it(owner):
    upper = digest(CONTENT, "SHA-1").upper()
    pid = owner.create(algorithm="SHA1", checksum=upper)
    listed = xml(owner.get("object", params={"identifier": pid})).find("objectInfo/checksum")
    for checksum in (owner.sysmeta(pid).find("checksum"), xml(owner.at("checksum", pid)), listed):
        assert (checksum.get("algorithm"), checksum.text) == ("SHA1", upper)


def test_an_unknown_algorithm_is_answered_with_the_known_ones(api):
    response = api.at("checksum", api.create(), params={"checksumAlgorithm": "CRC32"})
    assert_error(response, "InvalidRequest", ", ".join(ALGORITHMS))


def test_v1_sysmeta_lacks_the_v2_fields(node, owner):
    pid = owner.create(seriesId=new_id(), fileName="a.csv", mediaType=Raw('<mediaType name="text/csv"/>'))
    in_v1, in_v2 = ([child.tag for child in api.sysmeta(pid)] for api in (node.api(version="v1"), owner))
    assert in_v2 == [*in_v1, "seriesId", "mediaType", "fileName"]
