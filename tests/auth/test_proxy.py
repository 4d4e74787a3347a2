from urllib.parse import quote

import pytest

from tests.support.api import assert_error, xml
from tests.support.identities import ADMINS, WRITERS, group, permissions, subject_info, submitter
from tests.support.sysmeta import OWNER, new_id


def forwarded(issued, verdict="SUCCESS"):
    return {"Ssl-Client-Verify": verdict, "Ssl-Client-Cert": quote(issued.pem)}


@pytest.fixture(scope="module")
def private(proxied):
    return proxied.admin().create(allow=())


def test_a_forwarded_certificate_brings_its_subject_and_groups(proxied, authority, private):
    def member_of(name):
        return proxied.api(headers=forwarded(authority.issue("CN=a", subject_info=subject_info(group(name, "CN=a")))))

    assert submitter(member_of(WRITERS)) == "CN=a"
    assert permissions(member_of(WRITERS), private) == []
    assert permissions(member_of(ADMINS), private) == ["read", "write", "changePermission"]
    assert_error(member_of("CN=others").try_create(new_id()), "NotAuthorized", "writers")


def test_a_forwarded_name_will_do(proxied, private):
    headers = {"Ssl-Client-Verify": "SUCCESS", "Ssl-Client-Subject-Dn": r"cn=\6Fwner, dc=example, dc=org"}
    assert permissions(proxied.api(headers=headers), private) == ["read", "write", "changePermission"]


@pytest.mark.parametrize("verdict", ["NONE", "FAILED:self-signed certificate", "", None])
def test_a_certificate_that_the_proxy_did_not_verify_is_anonymous(proxied, authority, private, verdict):
    headers = forwarded(authority.issue(OWNER), verdict) | {"Ssl-Client-Subject-Dn": OWNER}
    api = proxied.api(headers={name: value for name, value in headers.items() if value is not None})
    assert permissions(api, private) == []
    assert_error(api.get("log"), "NotAuthorized")


def test_an_expired_or_garbled_certificate(proxied, authority):
    expired = forwarded(authority.issue(OWNER, days=-1))
    assert_error(proxied.api(headers=expired).get("object"), "InvalidToken", "expired")
    assert_error(proxied.api(headers=expired | {"Ssl-Client-Cert": "x"}).get("object"), "InvalidToken", "malformed")


def test_from_anyone_else_the_headers_mean_nothing(node, secure, authority):
    headers = forwarded(authority.issue(OWNER)) | {"Ssl-Client-Subject-Dn": OWNER, "X-Forwarded-For": "127.0.0.9"}
    for server in (node, secure):
        pid = server.admin(headers=headers).create(allow=())
        assert permissions(server.api(headers=headers), pid) == []
        assert logged_address(server, pid) == "127.0.0.1"


def logged_address(server, pid):
    return xml(server.admin().get("log", params={"idFilter": pid})).findtext("logEntry/ipAddress")


@pytest.mark.parametrize(
    ("hops", "logged"),
    [("127.0.1.5", "127.0.1.5"), ("127.0.2.2, 127.0.1.5, 127.0.0.7", "127.0.1.5"), ("<unknown>", "127.0.0.1")],
)
def test_the_log_has_the_last_address_before_the_proxies(proxied, hops, logged):
    assert logged_address(proxied, proxied.admin(headers={"X-Forwarded-For": hops}).create()) == logged
