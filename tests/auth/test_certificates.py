import httpx
import pytest
from cryptography import x509
from cryptography.x509.oid import NameOID
from d1_client.mnclient_2_0 import MemberNodeClient_2_0

from tests.support.api import CONTENT, assert_error
from tests.support.certificates import Authority
from tests.support.identities import submitter
from tests.support.sysmeta import OWNER

WITH_EMAIL = x509.Name(
    [x509.NameAttribute(NameOID.COMMON_NAME, "desk"), x509.NameAttribute(NameOID.EMAIL_ADDRESS, "desk@example.org")]
)


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("CN=reader,O=Example,C=US,DC=example,DC=org",) * 2,
        (r"CN=Données\, \"lac\" a=b,DC=org", r"CN=Données\, \"lac\" a\=b,DC=org"),
        ("CN=a+UID=b,DC=org",) * 2,
        (WITH_EMAIL, "1.2.840.113549.1.9.1=#16106465736b406578616d706c652e6f7267,CN=desk"),
    ],
)
def test_the_subject_is_the_name_as_java_writes_it(certified, name, subject):
    assert submitter(certified(name)) == subject


def test_a_certificate_outranks_a_token(secure, certified):
    for token in (secure.token(), "nonsense"):
        assert submitter(certified(OWNER, headers={"Authorization": f"Bearer {token}"})) == OWNER


def test_without_a_certificate_a_token_counts(secure):
    assert submitter(secure.api(OWNER)) == OWNER


def test_a_malformed_subject_info_is_named(certified):
    assert_error(certified(OWNER, subject_info="<subjectInfo").get("object"), "InvalidToken", "SubjectInfo")


def test_expired_foreign_and_self_signed_certificates_fail_the_connection(secure, authority, tmp_path):
    foreign = Authority(tmp_path)
    for issued in (authority.issue(OWNER, days=-1), foreign.issue(OWNER), foreign.root):
        with pytest.raises(httpx.TransportError):
            secure.api(tls=authority.client_context(issued)).get("log")


def test_libclient_with_a_certificate(secure, authority, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    pid = secure.admin().create(allow=())
    client = MemberNodeClient_2_0(
        secure.url, cert_pem_path=str(authority.issue(OWNER).path), verify_tls=str(authority.path)
    )
    assert client.get(pid).content == CONTENT
