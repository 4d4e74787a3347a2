"""What the Java, Python, R and browser clients send, and what they need to receive."""

import itertools
import re

import pytest

from tests.support.api import CONTENT, assert_error, edited, xml
from tests.support.sysmeta import OWNER, Raw, new_id, sysmeta_xml
from tests.support.wire import BOUNDARY, FORM_DATA, Wire, create_parts, multipart, part_head

TERABYTE_FORM = {"Content-Type": FORM_DATA, "Content-Length": 2**40}


def test_header_names_have_the_case_that_java_looks_for(node, owner):
    pid = owner.create()
    described = {"Content-Length", "Content-Type", "Last-Modified", "ETag", "Date"}
    described |= {f"DataONE-{name}" for name in ("Checksum", "SerialVersion", "ObjectFormat", "FormatId")}
    suffixes = ("Name", "DetailCode", "ErrorCode", "Description", "PID", "Identifier", "NodeId", "TraceInformation")
    with Wire(node) as wire:
        assert "Date" in wire.request("GET", "monitor/ping").headers
        for method in ("HEAD", "GET"):
            assert described <= set(wire.request(method, f"object/{pid}").headers)
            assert {f"DataONE-Exception-{s}" for s in suffixes} <= set(wire.request(method, "object/unknown").headers)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_parts_in_any_order(owner, order):
    pid = new_id()
    body = multipart([create_parts(pid)[index] for index in order])
    assert xml(owner.post("object", content=body, headers={"Content-Type": FORM_DATA})).text == pid
    assert owner.content(pid) == CONTENT


@pytest.mark.parametrize(
    ("media_type", "disposition"),
    [
        (f"multipart/mixed; boundary={BOUNDARY}", 'attachment; name="{}"; filename="content.bin"'),
        (f'multipart/mixed; charset=UTF-8; boundary="{BOUNDARY}"', 'form-data; name="{}"'),
        (f"Multipart/Form-Data;Boundary={BOUNDARY}", "form-data; name={}"),
        (FORM_DATA, 'form-data; name="{}"; filename=""'),
        (FORM_DATA, 'form-data; filename="C:\\données\\a;b.csv"; name="{}"'),
        (FORM_DATA, 'form-data; name="{}"\r\nContent-Type: text/plain; charset=ISO-8859-1'),
        (FORM_DATA, 'form-data; name="{}"; filename="mmp.output.1"\r\nContent-Transfer-Encoding: binary'),
    ],
)
def test_kinds_of_multipart_on_post_and_put(owner, media_type, disposition):
    pid, newer, headers = new_id("é"), new_id("é"), {"Content-Type": media_type}
    body = b"A preamble.\r\n" + multipart(create_parts(pid), disposition=disposition) + b"An epilogue."
    assert xml(owner.post("object", content=body, headers=headers)).text == pid
    body = multipart([("newPid", newer.encode()), *create_parts(newer)[1:]], disposition=disposition)
    assert xml(owner.at("object", pid, "PUT", content=body, headers=headers)).text == newer


def test_a_chunked_body_whose_object_resembles_the_boundary(node, owner):
    pid, content = new_id(), f"\r\n--{BOUNDARY[:-1]}\r\n--\r\nx--{BOUNDARY}--\r\n\r".encode()
    body = multipart(create_parts(pid, content))
    with Wire(node, OWNER) as wire:
        wire.start("POST", "object", {"Content-Type": FORM_DATA, "Transfer-Encoding": "chunked"})
        for chunk in [*(body[start : start + 7] for start in range(0, len(body), 7)), b""]:
            wire.send(b"%x\r\n%s\r\n" % (len(chunk), chunk))
        assert wire.reply().status == 200
    assert owner.content(pid) == content


def test_expect_100_continue(node):
    pid = new_id()
    body = multipart(create_parts(pid))
    with Wire(node, OWNER) as wire:
        wire.start("POST", "object", {"Content-Type": FORM_DATA, "Content-Length": len(body), "Expect": "100-continue"})
        assert wire.reply().status == 100
        wire.send(body)
        assert wire.reply().status == 200
        assert wire.request("GET", f"object/{pid}").body == CONTENT


@pytest.mark.parametrize("expect", [{}, {"Expect": "100-continue"}, {"Expect": "100-Continue"}])
def test_an_unauthorized_upload_is_refused_before_its_body_is_sent(node, tuned, owner, expect):
    pid = owner.create()
    for server, subject, method, path in [
        (node, None, "POST", "object"),
        (tuned, "CN=not a writer", "POST", "object"),
        (node, "CN=stranger", "PUT", f"object/{pid}"),
        (node, None, "PUT", "meta"),
    ]:
        with Wire(server, subject) as wire:
            wire.start(method, path, TERABYTE_FORM | expect)
            reply = wire.reply()
            assert reply.error == "NotAuthorized"
            assert reply.headers.get("connection") == ("close" if expect else None)
            assert not expect or wire.is_closed()


def test_a_taken_pid_is_refused_before_the_object_is_sent(node, owner):
    with Wire(node, OWNER) as wire:
        wire.start("POST", "object", TERABYTE_FORM)
        wire.send(part_head("pid") + owner.create().encode() + b"\r\n" + part_head("object") + b"x" * 100)
        assert wire.reply().error == "IdentifierNotUnique"


def test_a_client_that_sends_all_before_reading_still_hears_the_refusal(node):
    body = multipart(create_parts(new_id(), bytes(16 * 2**20)))
    with Wire(node) as wire:
        wire.start("POST", "object", {"Content-Type": FORM_DATA, "Content-Length": len(body)})
        wire.send(body)
        assert wire.reply().error == "NotAuthorized"
        assert wire.request("GET", "monitor/ping").status == 200


@pytest.mark.parametrize("path", ["object", "object/", "object/{}"])
def test_update_with_the_old_pid_as_a_part(api, path):
    old, new = api.create(), new_id()
    parts = {"pid": old, "object": b"new", "newPid": new, "sysmeta": sysmeta_xml(new, b"new")}
    assert xml(api.form("PUT", path.format(old), **parts)).text == new
    assert api.sysmeta(old).findtext("obsoletedBy") == new


@pytest.mark.parametrize("path", ["meta", "meta/", "meta/{}"])
def test_update_system_metadata_with_or_without_the_pid_in_the_path(owner, path):
    pid = owner.create()
    response = owner.form("PUT", path.format(pid), sysmeta=edited(owner.sysmeta(pid), fileName="r.csv"), pid=pid)
    assert response.status_code == 200
    assert owner.sysmeta(pid).findtext("fileName") == "r.csv"


@pytest.mark.parametrize("path", ["object/", "log/", "node/"])
def test_trailing_slashes_accept_headers_and_unknown_parameters_change_nothing(api, path):
    headers = {"Accept": "application/json, text/xml, application/xml, */*", "Charset": "utf-8"}
    response = api.get(f"{path}?start=0&count=1&nodeId=urn:node:X&fromDate=", headers=headers)
    assert (response.status_code, response.headers["Content-Type"]) == (200, "text/xml; charset=utf-8")


def test_create_at_the_object_url_with_a_slash(api):
    pid = new_id()
    assert xml(api.form("POST", "object/", sysmeta=sysmeta_xml(pid, CONTENT), pid=pid, object=CONTENT)).text == pid


def test_archive_with_no_body_and_no_length(node, owner):
    with Wire(node, OWNER) as wire:
        assert wire.request("PUT", f"archive/{owner.create()}").status == 200


@pytest.mark.parametrize("ending", ["{pid}", "a-series", "doi:10.5072/with/slashes", "%FF"])
def test_a_create_ignores_what_follows_object_in_its_path(node, owner, ending):
    pid = new_id()
    parts = {"pid": pid, "object": CONTENT, "sysmeta": sysmeta_xml(pid, CONTENT)}
    assert_error(node.api().form("POST", "object/" + ending.format(pid=pid), **parts), "NotAuthorized")
    assert xml(owner.form("POST", "object/" + ending.format(pid=pid), **parts)).text == pid
    assert owner.content(pid) == CONTENT


@pytest.mark.parametrize("fields", [{}, {"fileName": "portal.xml"}, {"serialVersion": 0, "fileName": "portal.xml"}])
def test_a_series_id_just_before_the_identifier_is_put_in_its_place(owner, fields):
    def early(pid, sid, **more):
        moved = f"<seriesId>{sid}</seriesId><identifier>".encode()
        return sysmeta_xml(pid, CONTENT, **fields, **more).replace(b"<identifier>", moved)

    pid, sid, other = new_id(), new_id("series"), new_id()
    assert xml(owner.try_create(pid, sysmeta=early(pid, sid))).text == pid
    assert owner.sysmeta(sid).findtext("identifier") == pid
    twice = early(other, new_id(), seriesId=new_id())
    assert_error(owner.try_create(other, sysmeta=twice), "InvalidSystemMetadata", "seriesId")


@pytest.mark.parametrize(("written", "name"), [("named.csv", "named.csv"), ("null", None)])
def test_an_edit_as_metacatui_writes_it_for_an_object_that_another_client_made(owner, public, written, name):
    sites = "<preferredMemberNode>urn:node:A</preferredMemberNode><blockedMemberNode>urn:node:B</blockedMemberNode>"
    policy = Raw(f'<replicationPolicy replicationAllowed="false">{sites}</replicationPolicy>')
    pid = owner.create(mediaType=Raw('<mediaType name="text/csv"/>'), replicationPolicy=policy, seriesId=new_id())
    sent = re.sub("<accessPolicy>.*</accessPolicy>", "", owner.at("meta", pid).text)
    sent = re.sub("mediaType|(preferred|blocked)MemberNode", lambda name: name[0].lower(), sent)
    sent = sent.replace("</dateUploaded>", f"</dateUploaded><fileName>{written}</fileName>")
    assert owner.put("meta", files={"pid": (None, pid), "sysmeta": ("sysmeta.xml", sent)}).status_code == 200
    kept = owner.sysmeta(pid)
    assert (kept.findtext("fileName"), kept.find("mediaType").get("name")) == (name, "text/csv")
    assert [site.text for site in kept.find("replicationPolicy")] == ["urn:node:A", "urn:node:B"]
    assert_error(public.at("meta", pid), "NotAuthorized")
