"""What a node with no CN answers for MetacatUI."""

from urllib.parse import quote

import jwt
import pytest

from d1_mn import Settings, create_app
from tests.support.api import CONTENT, Api, assert_error, xml
from tests.support.pages import Visitor
from tests.support.signing_in import Session, signed_in
from tests.support.sysmeta import OWNER, new_id


@pytest.fixture
def cn(node):
    with Api(f"{node.site}/cn", token=node.token(OWNER)) as api:
        yield api


def test_the_portals_token_is_the_logins_and_ends_with_it(node):
    assert Session(node).fetch("/portal/token").text == ""
    assert Visitor(node, OWNER).fetch("/portal/token").text == ""
    session = signed_in(node, OWNER)
    token = session.fetch("/portal/token", headers={"Authorization": f"Bearer {node.token(OWNER, -1)}"}).text
    assert jwt.decode(token, options={"verify_signature": False})["userId"] == OWNER
    api = node.api(token=token)
    assert api.content(api.create(allow=())) == CONTENT

    reply = session.fetch("/portal/logout?target=/metacatui/", headers={"Sec-Fetch-Dest": "document"})
    assert (reply.headers["location"], session.subject) == ("/metacatui/", None)
    assert_error(api.get("object"), "InvalidToken", "login has ended")


def test_a_sign_out_that_another_site_asks_for_is_confirmed_first(node):
    session = signed_in(node, OWNER)
    from_elsewhere = node.api(headers=session.cookie | {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})
    location = from_elsewhere.get(f"{node.site}/portal/logout?target=/metacatui/").headers["location"]
    assert session.open(location).tree.xpath("//input[@name='next']/@value") == ["/metacatui/"]
    assert session.subject == OWNER


def test_signing_in_returns_to_the_target_encoded_or_not_but_never_to_another_site(node):
    session, target = signed_in(node, OWNER), f"{node.site}/metacatui/submit/a%2Fb?x=1&y=2"
    for written, reached in [(target, target), (quote(target, safe=""), target), ("http://127.0.0.1:1/", "/account")]:
        location = session.fetch(f"/portal/oauth?action=start&target={written}").headers["location"]
        assert session.fetch(location).headers["location"] == reached


def test_the_lists_of_nodes_and_formats(cn):
    assert [node.findtext("identifier") for node in xml(cn.get("node/"))] == ["urn:node:LOCAL"]
    assert "text/csv" in [entry.findtext("formatId") for entry in xml(cn.get("formats"))]
    assert xml(cn.at("formats", "text/csv")).findtext("formatType") == "DATA"
    assert_error(cn.at("formats", "text/none"), "NotFound")


def test_only_ones_own_account_is_told(cn):
    assert xml(cn.at("accounts", OWNER)).findtext("person/subject") == OWNER
    assert_error(cn.at("accounts", "CN=other"), "NotFound")
    assert len(xml(cn.get("accounts/?query=CN"))) == len(xml(cn.at("accounts/pendingmap", OWNER))) == 0


def test_reserve_refuses_what_is_taken(node, cn, owner, public):
    pid = new_id()
    assert xml(cn.post("reserve", data={"pid": pid})).text == pid
    assert_error(cn.post("reserve", data={"pid": owner.create(pid)}), "IdentifierNotUnique")
    assert_error(public.post(f"{node.site}/cn/v2/reserve", data={"pid": new_id()}), "NotAuthorized")


def test_resolve_leads_a_reader_to_the_bytes(cn, owner, stranger):
    assert cn.at("resolve", owner.create(new_id("a/b")), follow_redirects=True).content == CONTENT
    assert_error(cn.at("resolve", stranger.create(allow=(), rightsHolder="CN=other")), "NotAuthorized")


def test_a_node_with_a_cn_does_not_pose_as_one(tmp_path):
    def posing(**settings):
        routes = create_app(Settings(data_dir=tmp_path, **settings)).routes
        return [route for route in routes if route.path.startswith(("/cn/", "/portal/"))]

    assert posing()
    assert not posing(cn_url="http://127.0.0.1:1/cn")
