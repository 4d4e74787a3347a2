"""Any site may use a bearer token. Only configured ones may use a visitor's client certificate."""

import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.identities import CLIENT_SITE
from tests.support.sysmeta import OWNER, new_id

ELSEWHERE = "https://elsewhere.example.org"


def allowed(response):
    return tuple(response.headers.get(f"Access-Control-Allow-{name}") for name in ("Origin", "Credentials"))


@pytest.fixture(scope="module")
def private(secure):
    return secure.admin().create(allow=())


@pytest.fixture(scope="module")
def visitor(certified):
    return certified(OWNER)


@pytest.mark.parametrize("path", ["object", "meta/", "object/a%2Fb", "archive/x"])
def test_preflight_for_a_token(public, path):
    asked = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization,cache-control"}
    response = public.options(path, headers={"Origin": ELSEWHERE} | asked)
    assert (response.status_code, *allowed(response)) == (200, ELSEWHERE, "true")
    assert "PUT" in response.headers["Access-Control-Allow-Methods"]
    assert response.headers["Access-Control-Allow-Headers"] == "authorization,cache-control"


def test_a_script_with_a_token_can_read_replies_errors_and_their_headers(secure, private):
    script = secure.api(OWNER, headers={"Origin": ELSEWHERE})
    found, missing = script.at("object", private), script.at("object", new_id())
    assert (found.content, allowed(found), allowed(missing)) == (CONTENT, (ELSEWHERE, "true"), (ELSEWHERE, "true"))
    exposed = set(found.headers["Access-Control-Expose-Headers"].split(", "))
    assert {"DataONE-Checksum", "Content-Disposition", "ETag", "DataONE-Exception-Name"} <= exposed


def test_any_script_can_read_public_data_and_caches_keep_origins_apart(public):
    response = public.get("node", headers={"Origin": ELSEWHERE})
    assert allowed(response) == ("*", None)
    assert response.headers["Vary"] == public.get("node").headers["Vary"] == "Origin"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": ELSEWHERE},
        {"Origin": "null"},
        {"Origin": CLIENT_SITE + ".example.org"},
        {"Origin": CLIENT_SITE.replace("https", "http")},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_another_site_cannot_borrow_a_certificate(certified, private, headers):
    browser = certified(OWNER, headers=headers)
    response = browser.at("object", private)
    assert_error(response, "NotAuthorized")
    assert allowed(response)[1] is None
    assert_error(browser.try_create(new_id()), "NotAuthorized")


def test_adding_a_token_does_not_unlock_the_certificate(secure, visitor, private):
    for token, error in [("nonsense", "InvalidToken"), (secure.token("CN=stranger"), "NotAuthorized")]:
        headers = {"Origin": ELSEWHERE, "Authorization": f"Bearer {token}"}
        assert_error(visitor.at("object", private, headers=headers), error)
    assert_error(visitor.at("object", private, headers={"Origin": ELSEWHERE, "Authorization": ""}), "NotAuthorized")


def test_nor_one_that_a_proxy_forwards(proxied):
    pid = proxied.admin().create(allow=())
    browser = proxied.api(headers={"Ssl-Client-Verify": "SUCCESS", "Ssl-Client-Subject-Dn": OWNER})
    assert browser.content(pid) == CONTENT
    assert_error(browser.at("object", pid, headers={"Origin": ELSEWHERE}), "NotAuthorized")


def test_the_certificate_counts_from_configured_sites_and_followed_links(secure, visitor, private):
    for origin in (CLIENT_SITE, secure.site):
        response = visitor.at("object", private, headers={"Origin": origin})
        assert (response.content, allowed(response)) == (CONTENT, (origin, "true"))
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert visitor.at("object", private, headers=link).content == CONTENT
