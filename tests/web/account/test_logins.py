"""Signing in with a one-time link, signing out, and where the cookie counts."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from starlette.responses import Response

from d1_mn import Settings
from d1_mn.auth.issued import MAX_LOGINS, Holder
from d1_mn.http.cookies import login_cookie
from d1_mn.web.redirects import own_address
from tests.support.api import CONTENT, assert_error, segment
from tests.support.failures import assert_fails
from tests.support.node import run_command
from tests.support.pages import MARKUP, Page, Visitor, publish, unique_word
from tests.support.signing_in import Session, sign_in_link, signed_in, with_issued
from tests.support.sysmeta import OWNER, new_id

NEIGHBOUR = "http://127.0.0.1:1"


@pytest.fixture(scope="module")
def session(node):
    return signed_in(node, OWNER)


@pytest.fixture(scope="module")
def private(owner):
    return owner.create(allow=())


def test_the_command_prints_a_link_that_works_once_and_that_a_scanner_cannot_use_up(node):
    # Without the port, which only the server's flag gave.
    port = node.port if "database_url" in node.settings else None
    (link,) = node.command("token", OWNER, "--link", port=port).stdout.splitlines()
    address, secret = link.split("#")
    assert address == f"{node.site}/signin/link"
    first, second = Session(node), Session(node)
    for method in ("GET", "HEAD"):
        assert first.fetch("/signin/link", method, params={"link": secret}).status_code == 200
    assert first.subject is None

    reply = first.post("/signin/link", link=link)
    assert reply.headers["location"] == "/account/datasets"
    assert first.subject == OWNER
    assert "has been used" in second.submit("/signin/link", 401, link=link).notices
    assert second.subject is None
    assert secret not in node.log()


def test_a_link_needs_a_node(tmp_path):
    assert_fails(run_command("token", "--link", data_dir=tmp_path, check=False), "d1-mn serve")


def test_one_of_many_who_race_for_a_link_gets_it(node):
    link, sessions = sign_in_link(node, OWNER), [Session(node) for _ in range(6)]
    with ThreadPoolExecutor(6) as threads:
        statuses = threads.map(lambda session: session.post("/signin/link", link=link).status_code, sessions)
    assert sorted(statuses) == [303, *[401] * 5]


def test_only_a_live_link_signs_in(node, session):
    login_secret = session.cookie["Cookie"].partition("=")[2]
    for link in (sign_in_link(node, OWNER, seconds=-1), "", "#", "\0é" * 500, login_secret, node.token(OWNER)):
        Session(node).submit("/signin/link", 401, link=link)


def test_neither_a_link_nor_an_expired_login_is_a_cookie(node, session, private):
    name = session.cookie["Cookie"].partition("=")[0]
    expired = with_issued(node, lambda issued: issued.new_login(Holder(OWNER), -1))
    for value in (sign_in_link(node, OWNER).partition("#")[2], expired, "", '"; ='):
        assert_error(node.api(headers={"Cookie": f"{name}={value}"}).at("object", private), "NotAuthorized", "public")
    planted = {"Cookie": f"{session.cookie['Cookie']}; {signed_in(node, 'CN=planter').cookie['Cookie']}"}
    assert_error(node.api(headers=planted).at("object", private), "NotAuthorized", "public")


def test_signing_out_ends_that_login_and_everywhere_ends_all(node):
    subject = new_id("CN=traveller")
    one, two, three = (signed_in(node, subject) for _ in range(3))
    copied = node.api(headers=one.cookie)
    assert copied.get(f"{node.site}/account").status_code == 200
    one.fetch("/signout")
    assert one.subject == subject
    one.post("/signout")
    assert copied.get(f"{node.site}/account").status_code == 303
    assert (one.cookie["Cookie"], two.subject) == ("", subject)
    two.post("/signout", everywhere="1")
    assert three.subject is None


def test_the_oldest_logins_give_way(node):
    subject = new_id("CN=restless")
    first = signed_in(node, subject)

    async def sign_in_often(issued):
        for _ in range(MAX_LOGINS):
            await issued.new_login(Holder(subject), 60)
        return await issued.held_by(subject, "login")

    assert len(with_issued(node, sign_in_often)) == MAX_LOGINS
    assert first.subject is None


FOREIGN = [
    {"Origin": NEIGHBOUR, "Sec-Fetch-Site": "same-site"},
    {"Origin": NEIGHBOUR},
    {"Origin": "https://elsewhere.example.org", "Sec-Fetch-Site": "cross-site"},
    {"Origin": "null"},
    {"Origin": "null", "Sec-Fetch-Site": "same-origin"},
    {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "image"},
    {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"},
    # The https site of the same host, seen from its http one.
    {"Origin": "http://node.example.org", "Host": "node.example.org", "Sec-Fetch-Site": "cross-site"},
]


@pytest.mark.parametrize("headers", FOREIGN)
def test_another_site_neither_reads_nor_changes_with_the_cookie(node, session, private, headers):
    api = node.api(headers=session.cookie | headers)
    assert_error(api.at("object", private), "NotAuthorized")
    assert api.get(f"{node.site}/portal/token").text == ""
    assert_error(api.try_create(new_id()), "NotAuthorized")
    assert_error(api.at("archive", private, "PUT"), "NotAuthorized")
    for path in ("/signout", "/account", "/review", "/signin/link"):
        reply = api.post(node.site + path, data={"name": "planted", "days": "1"})
        assert "own pages" in Page(reply, 401).text()
        assert "set-cookie" not in reply.headers
    assert session.subject == OWNER


def test_a_token_does_not_let_another_site_sign_a_visitor_in(node):
    api = node.api("CN=planter", headers={"Origin": NEIGHBOUR})
    assert api.post(f"{node.site}/signin/link", data={"link": sign_in_link(node, "CN=planter")}).status_code == 401


@pytest.mark.parametrize(
    "headers", [{}, {"Sec-Fetch-Site": "none"}, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}]
)
def test_following_a_link_reads_but_never_changes(node, session, private, headers):
    api = node.api(headers=session.cookie | headers)
    assert api.content(private) == CONTENT
    assert_error(api.try_create(new_id()), "NotAuthorized")


@pytest.mark.parametrize("fetch_site", [{}, {"Sec-Fetch-Site": "same-origin"}])
def test_the_nodes_own_pages_count_under_any_name(node, session, fetch_site):
    api = node.api(headers=session.cookie | {"Origin": "http://lab:80", "Host": "lab:80"} | fetch_site)
    assert api.sysmeta(api.create()).findtext("submitter") == OWNER


def test_no_shared_cache_may_keep_what_a_cookie_opened(session, private):
    api = ["meta/{}", "object/{}", "checksum/{}", "object", "log", "query/solr/?q=*:*"]
    pages = ["/", "/search", "/view/{}", "/account", "/account/datasets", "/portal/token"]
    for path in (*(f"/mn/v2/{path}" for path in api), *pages):
        reply = session.fetch(path.format(segment(private)))
        assert (reply.status_code, reply.headers["cache-control"].split(",")[0]) == (200, "private"), path
        assert reply.headers["cross-origin-resource-policy"] == "same-origin"


@pytest.mark.parametrize(
    ("given", "start", "end"),
    [
        ({}, "d1mn-login-", "Path=/; HttpOnly; SameSite=Lax"),
        ({"base_url": "https://example.org/data/mn"}, "__Host-", "Path=/; HttpOnly; SameSite=Lax; Secure"),
        ({"base_url": "https://example.org/mn", "cors_origins": [NEIGHBOUR]}, "__Host-", "SameSite=None; Secure"),
    ],
)
def test_the_cookies_attributes(tmp_path, given, start, end):
    login_cookie(Settings(data_dir=tmp_path, **given)).set(reply := Response(), "secret")
    assert reply.headers["set-cookie"].startswith(start)
    assert reply.headers["set-cookie"].endswith(end)


def test_a_visitor_is_sent_on_only_to_the_nodes_own_sites(tmp_path):
    settings = Settings(data_dir=tmp_path, base_url="https://a.example/mn", cors_origins=["https://b.example:443/ui"])
    for address in ("/view/a%2Fb?page=2#files", "https://a.example", "https://b.example/x"):
        assert own_address(settings, address) == address
    for address in ("//c.example", "https://a.example.c.example", "https://a.example@c.example", "javascript:1", ""):
        assert own_address(settings, address) is None
    assert own_address(settings, "/\\c.example/\t\r\n") == "/%5Cc.example/%09%0D%0A"


def test_a_private_page_leads_to_signing_in_and_back(node, session, private):
    assert Visitor(node).view(private, 401).links()[0] == "/signin"
    location = Visitor(node).fetch("/account/datasets?show=files").headers["location"]
    assert "d1-mn token --link" in Visitor(node).open(location).text()
    assert session.fetch(location).headers["location"] == "/account/datasets?show=files"


def test_signing_in_makes_no_writer_and_says_whom_to_ask(tuned):
    session = signed_in(tuned, "CN=newcomer")
    assert_error(session.api.try_create(new_id()), "NotAuthorized", "writers")
    assert "Ask whoever runs this repository to add CN=newcomer" in session.open("/account/datasets").notices
    assert not signed_in(tuned, OWNER).open("/account/datasets").notices


def test_my_datasets_lists_ones_own_and_what_is_shared(node, owner):
    subject, word = new_id("CN=author"), unique_word()
    session = signed_in(node, subject)
    assert "no dataset" in session.open("/account/datasets").text()
    archived = publish(session.api, f"Archived {word}", {}, allow=[([subject], "changePermission")])
    session.api.at("archive", archived.metadata, "PUT").raise_for_status()
    publish(session.api, f"Public {word}", {})
    publish(owner, f"Shared {word}", {}, allow=[([subject], "read")])
    publish(owner, f"Hidden {word}", {}, allow=())
    assert session.open("/account/datasets").hits == [f"Public {word}", f"Archived {word}"]
    shared = session.open("/account/datasets", show="shared").hits
    assert [title for title in shared if word in title] == [f"Shared {word}"]
    assert len(session.open("/account/datasets", show="files").hits) == 4
    assert "show must be" in session.open("/account/datasets", 400, show=MARKUP).text()
