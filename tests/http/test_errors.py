import pytest

from tests.support.api import assert_error
from tests.support.sysmeta import new_id
from tests.support.wire import Wire

# Method: request, then the codes of InvalidToken, NotAuthorized and NotFound, from the API specification.
DECLARED = {
    "getLogRecords": ("GET log", 1470, 1460, None),
    "get": ("GET object/{}", 1010, 1000, 1020),
    "describe": ("HEAD object/{}", 1370, 1360, 1380),
    "getSystemMetadata": ("GET meta/{}", 1050, 1040, 1060),
    "getChecksum": ("GET checksum/{}", 1430, 1400, 1420),
    "listObjects": ("GET object", 1530, None, None),
    "isAuthorized": ("GET isAuthorized/{}?action=read", 1840, 1820, 1800),
    "create": ("POST object", 1110, 1100, None),
    "update": ("PUT object/{}", 1210, 1200, 1280),
    "updateSystemMetadata": ("PUT meta", 4957, 4867, None),
    "generateIdentifier": ("POST generate", 2190, 2192, None),
    "archive": ("PUT archive/{}", 2913, 2910, 2911),
    "delete": ("DELETE object/{}", 2903, 2900, 2901),
}


def check(response, name, status, detail_code):
    error = assert_error(response, name)
    header = {key: response.headers[f"DataONE-Exception-{key}"] for key in ("ErrorCode", "DetailCode", "NodeId")}
    assert response.status_code == status
    assert header == {"ErrorCode": str(status), "DetailCode": str(detail_code), "NodeId": "urn:node:LOCAL"}
    assert response.headers["Content-Type"].startswith("text/xml")
    assert response.headers["DataONE-Exception-Description"]
    if error is not None:
        assert (error.tag, error.get("detailCode"), error.get("nodeId")) == (
            "error",
            str(detail_code),
            "urn:node:LOCAL",
        )


@pytest.mark.parametrize("method", DECLARED)
def test_each_method_has_its_own_detail_codes(owner, public, admin, method):
    line, invalid_token, not_authorized, not_found = DECLARED[method]
    private = line.format(owner.create(allow=())).split()
    check(public.request(*private, headers={"Authorization": "Bearer x"}), "InvalidToken", 401, invalid_token)
    if not_authorized:
        check(public.request(*private), "NotAuthorized", 401, not_authorized)
    if not_found:
        check(admin.request(*line.format(new_id()).split()), "NotFound", 404, not_found)


def test_detail_codes_of_bad_requests(owner):
    pid = owner.create()
    for response, code in [
        (owner.get("log?start=x"), 1480),
        (owner.get("object?start=x"), 1540),
        (owner.get(f"checksum/{pid}?checksumAlgorithm=x"), 1402),
        (owner.get(f"isAuthorized/{pid}?action=own"), 1761),
        (owner.get(f"isAuthorized/{pid}"), 1761),
        (owner.post("object"), 1102),
        (owner.put(f"object/{pid}"), 1202),
        (owner.put("meta"), 4869),
        (owner.post("generate"), 2193),
    ]:
        check(response, "InvalidRequest", 400, code)
    check(owner.try_create(pid), "IdentifierNotUnique", 409, 1120)
    check(owner.try_update(pid, pid), "IdentifierNotUnique", 409, 1220)
    check(owner.try_create(new_id(), size=1), "InvalidSystemMetadata", 400, 1180)
    check(owner.try_update(pid, new_id(), size=1), "InvalidSystemMetadata", 400, 1300)
    check(owner.try_edit(pid, size="x"), "InvalidSystemMetadata", 400, 4956)


@pytest.mark.parametrize("path", ["/v2/nothing", "/v3/node", "/v2/monitor", "/V2/node", "/v2/%3Cb%3E"])
def test_unknown_routes(node, public, path):
    check(public.get(node.url + path), "NotFound", 404, 0)


def test_an_unsupported_http_method(public):
    check(public.patch("object/x"), "NotImplemented", 501, 0)
    check(public.delete("node"), "NotImplemented", 501, 0)


def test_error_headers_are_bounded_ascii(node):
    with Wire(node) as wire:
        headers = wire.request("HEAD", "object/" + "%E6%95%B0" * 800).headers
    assert headers["DataONE-Exception-PID"].startswith("%E6%95%B0")
    assert max(map(len, headers.values())) == 1024


@pytest.mark.parametrize(
    "request_bytes",
    [
        b"not http\r\n\r\n",
        b"GET /mn/v2/object/" + b"x" * 20_000 + b" HTTP/1.1\r\nHost: x\r\n\r\n",
        "GET /mn/v2/object/é HTTP/1.1\r\nHost: x\r\n\r\n".encode(),
        b"POST /mn/v2/object HTTP/1.1\r\nHost: x\r\nContent-Length: many\r\n\r\n",
    ],
    ids=["nonsense", "long address", "unescaped address", "bad length"],
)
def test_even_broken_http_gets_a_dataone_error(node, request_bytes):
    with Wire(node) as wire:
        wire.send(request_bytes)
        reply = wire.reply()
    assert (reply.status, reply.error) == (400, "InvalidRequest")
