"""Input past each limit is refused before the rest of it is read, by a worker whose memory is capped."""

import resource

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.documents import DUBLIN_CORE, EML, RESOURCE_MAP, dublin_core
from tests.support.sysmeta import Raw, new_id, sysmeta_xml
from tests.support.wire import END, RawClient, multipart, part_head, request

MIB = 2**20
URL_ENCODED = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture(autouse=True)
def memory_cap(tried, worker_limit):
    worker = tried.processes()[1]
    with worker_limit(resource.RLIMIT_DATA, worker.memory_info().data + 256 * MIB):
        yield
    assert tried.processes()[1] == worker


def declared(size, **fields):
    return multipart([("pid", b"p"), ("sysmeta", sysmeta_xml("p", size=size, **fields))]).removesuffix(END)


# Name: (path, start of a body that claims 10 GiB, what follows it, more headers, status, the cause named).
ENDLESS_BODIES = {
    "sysmeta": ("object", part_head("sysmeta"), b"x", {}, 400, "exceed the limit"),
    "preamble": ("object", b"", b"x", {}, 400, "limit"),
    "epilogue": ("generate", multipart([("scheme", b"UUID")]), b"x", {}, 400, "exceed the limit"),
    "parts": ("object", b"", part_head("x") + b"\r\n", {}, 400, "64 parts"),
    "one part header": ("object", part_head("x")[:-4], b"x", {}, 400, "malformed"),
    "part headers": ("object", part_head("x")[:-2], b"X: y\r\n", {}, 400, "malformed"),
    "plain form": ("query/solr", b"q=", b"x", URL_ENCODED, 400, "exceed the limit"),
    "declared size": ("object", declared(2**29 + 1) + part_head("object"), b"x", {}, 413, "max_object_size"),
}


@pytest.mark.parametrize("name", ENDLESS_BODIES)
def test_a_body_is_refused_while_most_of_it_is_still_to_come(tried, name):
    path, start, filler, headers, status, cause = ENDLESS_BODIES[name]
    body = start + filler * (3 * MIB // len(filler))
    with RawClient(tried, token=tried.token()) as client:
        answer = client.ask("POST", f"/mn/v2/{path}", body, headers=headers | {"Content-Length": 10 * 2**30})
    assert answer.status == status and cause in answer.reason, answer


def test_the_rest_of_a_refused_body_is_dropped_as_it_comes(tried):
    with RawClient(tried) as client:
        assert client.ask("POST", "/mn/v2/object", b"", headers={"Content-Length": 400 * MIB}).status == 401
        for _ in range(400):
            client.send(bytes(MIB))
        assert client.ask("GET", "/health").status == 200


@pytest.mark.local_store
def test_an_upload_that_cannot_fit_on_the_disk_is_refused_at_its_start(node):
    # On a node without max_object_size, which would cap the room that the upload can need.
    with RawClient(node, token=node.token()) as client:
        answer = client.ask(
            "POST", "/mn/v2/object", part_head("object") + bytes(100), headers={"Content-Length": 2**60}
        )
    assert answer.status == 413 and "disk is full" in answer.reason


CHUNKED = b"POST /mn/v2/query/solr HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n"
CHUNKED += b"Content-Type: application/x-www-form-urlencoded\r\n\r\n"
ENDLESS_HEADS = {
    "address": (b"GET /", b"x"),
    "header": (b"GET / HTTP/1.1\r\nX: ", b"x"),
    "headers": (b"GET / HTTP/1.1\r\n", b"X: y\r\n"),
    "chunk extension": (CHUNKED + b"1;", b"x"),
    "trailers": (CHUNKED + b"0\r\n", b"X: y\r\n"),
}


@pytest.mark.parametrize("name", ENDLESS_HEADS)
def test_a_head_that_never_ends_is_refused(tried, name):
    start, filler = ENDLESS_HEADS[name]
    with RawClient(tried) as client:
        with pytest.raises(ConnectionError):
            client.send(start)
            for _ in range(400):
                client.send(filler * (MIB // len(filler)))
        answer = client.answer()
    assert answer.status == 400 and "too long" in answer.reason


def test_bytes_sent_behind_a_request_that_is_being_answered_are_not_hoarded(tried, big):
    pid = tried.admin().create(content=big)
    with RawClient(tried, window=4096) as client:
        client.send(request("GET", f"/mn/v2/object/{pid}"))
        client.head()
        client.socket.settimeout(1)
        with pytest.raises((ConnectionError, TimeoutError)):
            for _ in range(400):
                client.send(bytes(MIB))


def entities(root):
    nested = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(10))
    return f'<!DOCTYPE {root} [<!ENTITY e0 "expands">{nested}]><{root}>&e10;</{root}>'.encode()


def with_element(text):
    return sysmeta_xml("p", CONTENT, fileName=Raw(text))


# Each of the last four once took a worker minutes.
COSTLY_SYSMETA = {
    "depth": (lambda: with_element("<a>" * 100_000 + "</a>" * 100_000), "depth"),
    "entities": (lambda: entities("systemMetadata"), "sysmeta"),
    "identifier": (lambda: sysmeta_xml("p" * 801, CONTENT), "800"),
    "stray elements": (lambda: with_element("<a/>" * 400_000), "not expected"),
    "stray attributes": (
        lambda: with_element(f"<fileName {' '.join(f'a{n}={chr(34) * 2}' for n in range(50_000))}/>"),
        "a0",
    ),
    "bad values": (lambda: sysmeta_xml("p", CONTENT, allow=[([""] * 100_000, "read")]), "subject"),
    "encoding": (
        lambda: b'<?xml version="1.0" encoding="punycode"?>' + b"x" * 900_000 + b"-" + b"a" * 900_000,
        "punycode",
    ),
}


@pytest.mark.parametrize("name", COSTLY_SYSMETA)
def test_system_metadata_that_is_small_but_costly_is_refused(tried, name):
    document, cause = COSTLY_SYSMETA[name]
    assert_error(tried.admin().try_create("p", sysmeta=document()), "InvalidSystemMetadata", cause)


@pytest.mark.parametrize("format_id", [EML, RESOURCE_MAP])
@pytest.mark.parametrize("content", [entities("a"), b"<a>" * 100_000 + b"</a>" * 100_000], ids=["entities", "depth"])
def test_a_document_that_is_small_but_costly_is_refused(tried, format_id, content):
    assert_error(tried.admin().try_create(new_id(), content, formatId=format_id), "InvalidRequest")


def test_metadata_past_its_size_limit_is_not_loaded(tried):
    refused = tried.admin().try_create(new_id(), bytes(64 * MIB + 1), formatId=EML)
    assert_error(refused, "InsufficientResources", "max_metadata_size")


def test_no_external_entity_is_read(tried, tmp_path):
    (secret := tmp_path / "secret").write_text("for nobody")
    doctype = f'?><!DOCTYPE a [<!ENTITY secret SYSTEM "{secret.as_uri()}">]>'.encode()
    admin, pid = tried.admin(), new_id()
    sysmeta = sysmeta_xml(pid, CONTENT, fileName=Raw("<fileName>&secret;</fileName>")).replace(b"?>", doctype, 1)
    document = dublin_core("TITLE").replace(b"TITLE", b"&secret;").replace(b"?>", doctype, 1)
    for refused in (admin.try_create(pid, sysmeta=sysmeta), admin.try_create(pid, document, formatId=DUBLIN_CORE)):
        assert refused.status_code == 400 and "for nobody" not in refused.text


QUERIES = {
    "parameters": ("object", {f"p{number}": "1" for number in range(1001)}, "1000 parameters"),
    "start": ("object", {"start": 2**31}, "at most"),
    "number": ("log", {"count": "9" * 5000}, "18 digits"),
    "clauses": ("query/solr/", {"q": " OR ".join(f"title:a{number}" for number in range(600))}, "512"),
    "nesting": ("query/solr/", {"q": "(a OR (b AND " * 100 + "c" + "))" * 100}, "nested deeper"),
}


@pytest.mark.parametrize("name", QUERIES)
def test_a_query_past_a_limit_is_refused(tried, name):
    path, parameters, cause = QUERIES[name]
    assert_error(tried.admin().get(path, params=parameters), "InvalidRequest", cause)


def test_a_long_query_is_refused(tried):
    assert_error(tried.admin().post("query/solr", data={"q": "a" * MIB}), "InvalidRequest", "65536")


def test_a_page_is_no_larger_than_the_limit_and_an_object_of_unstated_size_is_stopped_at_its_own(start_node):
    admin = start_node(max_page_size=2, max_object_size=1000).admin()
    for _ in range(3):
        admin.create()
    for listing in ("object", "log"):
        page = xml(admin.get(listing, params={"count": 10**17}))
        assert (len(page), page.get("total")) == (2, "3")
    assert_error(admin.try_create("large", bytes(1001)), "InsufficientResources", "max_object_size")
