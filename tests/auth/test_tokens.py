import base64
import hmac
import json
import time

import jwt
import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from d1_mn.auth.tokens import issue_token, load_signing_key
from tests.support.api import assert_error
from tests.support.identities import submitter
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until

ORCID = "http://orcid.org/0000-0000-0000-000X"


def claims(**changes):
    now = int(time.time())
    usual = {"sub": ORCID, "userId": ORCID, "consumerKey": "key", "iat": now, "exp": now + 64800, "ttl": 64800}
    return {name: value for name, value in (usual | changes).items() if value is not None}


def by_hand(header, payload, secret=b""):
    """A token that a JWT library would refuse to make."""

    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    signed = b".".join(encode(json.dumps(part).encode()) for part in (header, payload))
    return (signed + b"." + encode(secret and hmac.digest(secret, signed, "sha256"))).decode()


def refusal(node, token, cause):
    assert_error(node.api(token=token).get("object"), "InvalidToken", cause)


def test_a_dataone_token_signed_by_any_configured_key(secure, token_issuer):
    token = jwt.encode(claims(iat=int(time.time()) + 300), token_issuer.key, "RS256")
    assert submitter(secure.api(token=token)) == ORCID


def test_the_https_form_of_an_orcid_is_the_same_person(secure, token_issuer):
    api = secure.api(token=jwt.encode(claims(), token_issuer.key, "RS256"))
    pid = api.create(allow=(), rightsHolder=ORCID.replace("http", "https"))
    assert api.at("object", pid).status_code == 200


def test_expired_tokens(secure, token_issuer):
    refusal(secure, secure.token(OWNER, ttl=-1), "expired")
    refusal(secure, jwt.encode(claims(exp=1_700_000_000), token_issuer.key, "RS256"), "expired at 2023-11-14T22:13:20")


def test_a_token_that_has_been_accepted_still_expires(secure):
    def accepted():
        api = secure.api(token=secure.token(OWNER, ttl=2))
        return api.get("object?count=0").status_code == 200 and api

    api = wait_until(accepted)
    wait_until(lambda: api.get("object?count=0").status_code == 401, timeout=30)
    assert_error(api.get("object"), "InvalidToken", "expired")


def test_wrongly_signed_tokens(node, secure, authority, token_issuer):
    public_key = token_issuer.key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    own, other = secure.token(OWNER).split("."), secure.token().split(".")
    for token in (
        jwt.encode(claims(), authority.issue("CN=token issuer", rsa_key=True).key, "RS256"),
        jwt.encode(claims(), token_issuer.key, "RS512"),
        node.token(OWNER),
        issue_token(load_signing_key(node.data_dir), OWNER, -1),
        ".".join([own[0], other[1], own[2]]),
        by_hand({"alg": "none"}, claims()),
        by_hand({"alg": "HS256"}, claims(), public_key),
    ):
        refusal(secure, token, "wrongly signed")
    refusal(node, jwt.encode(claims(), token_issuer.key, "RS256"), "wrongly signed")


@pytest.mark.parametrize(
    "changes",
    [
        {"exp": None},
        {"exp": "soon"},
        {"exp": []},
        {"exp": -1e30},
        {"sub": None},
        {"sub": " "},
        {"sub": 7},
        {"sub": "\0"},
    ],
)
def test_malformed_claims(secure, changes):
    refusal(secure, by_hand({"alg": "HS256"}, claims(**changes), load_signing_key(secure.data_dir)), "malformed")


@pytest.mark.parametrize("header", [b"Bearer", b"Bearer null", b"Bearer a.b.c", b"Bearer \xff.\xfe.", b"Basic YTpi"])
def test_malformed_headers(public, header):
    assert_error(public.get("object", headers={b"Authorization": header}), "InvalidToken", "malformed")


def test_the_scheme_may_have_any_case(node):
    assert submitter(node.api(headers={"Authorization": f"bearer  {node.token(OWNER)}"})) == OWNER


def test_a_stale_token_can_still_reach_ping_and_the_node_document(node):
    api = node.api(token=node.token(OWNER, ttl=-1))
    assert api.get("monitor/ping").status_code == api.get("node").status_code == 200
