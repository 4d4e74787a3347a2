"""What DataONE's R packages read from a token and from a refusal."""

import base64
import json
from datetime import datetime

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from d1_mn.sandbox.tokens import portal_token
from tests.support.api import assert_error


def claims_of(token):
    """R knows only plain base64."""
    payload = token.split(".")[1]
    return json.loads(base64.b64decode(payload + "=" * (-len(payload) % 4), validate=True))


@pytest.mark.parametrize("subject", ["CN=José,DC=example,DC=org", "https://example.org/~~~a???b>>>c"])
def test_a_token_gives_its_lifetime_as_issued_at_and_ttl(node, subject):
    own = node.token(subject, ttl=600)
    for claims in map(claims_of, (own, portal_token(rsa.generate_private_key(65537, 2048), subject))):
        assert claims["sub"] == subject
        assert datetime.fromisoformat(claims["issuedAt"]).timestamp() + claims["ttl"] == claims["exp"]
    api = node.api(token=own)
    assert api.sysmeta(api.create()).findtext("submitter") == subject


def test_a_lifetime_past_2038_is_not_written_as_an_integer(node):
    assert [type(claims_of(node.token(ttl=ttl))["ttl"]) for ttl in (60, 10**9)] == [int, float]


@pytest.mark.parametrize("resource", ["meta", "object"])
def test_a_refused_read_has_the_words_that_is_public_read_looks_for(owner, stranger, public, resource):
    pid = owner.create(allow=())
    for api in (stranger, public):
        assert_error(api.at(resource, pid), "NotAuthorized", "READ not allowed")
