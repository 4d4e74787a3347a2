"""What the node believes of an OpenID Connect provider. The browser tests sign in with a real one."""

import asyncio
import base64
import hashlib
import subprocess
import sys
import threading
from urllib.parse import parse_qsl, urlsplit

import jwt
import pytest

from d1_mn.auth.oidc import Provider
from d1_mn.client import oidc
from d1_mn.protocol.errors import InvalidToken, Unavailable
from d1_mn.settings import ConfigError, Settings, load_settings
from tests.support.api import Api, assert_error, xml
from tests.support.node import NodeProcess
from tests.support.pages import MARKUP, Page
from tests.support.scripted_provider import ScriptedProvider, new_key
from tests.support.signing_in import Session
from tests.support.sysmeta import new_id

ID = "0000-0000-0000-001X"
ORCID = f"http://orcid.org/{ID}"
SECRET = "s3cret +:/é"
OTHER_KEY = new_key()


@pytest.fixture(scope="module")
def provider():
    scripted = ScriptedProvider()
    yield scripted
    scripted.close()


@pytest.fixture(scope="module")
def node(tmp_path_factory, provider):
    further = {"dataone": {"access_token_audiences": ["node", "portal"]}, "mail": {"subject_claim": "email"}}
    providers = {
        name: {"issuer": f"{provider.url}/{name}", "client_id": "node", "client_secret": SECRET} | further.get(name, {})
        for name in ("orcid", "dataone", "campus", "mail", "broken")
    }
    own = NodeProcess(
        tmp_path_factory.mktemp("providers") / "node",
        oidc_providers=providers,
        writers=[f"https://orcid.org/{ID}"],
        help_contact="data@example.org",
        request_log="all",
    ).start()
    assert provider.requests == []
    yield own
    own.close()
    assert "Traceback" not in own.log()
    assert "s3cret" not in own.log()


class Attempt:
    def __init__(self, node, provider, name, **query):
        self.session, self._provider, self._name = Session(node), provider, name
        location = self.session.fetch(f"/signin/with/{name}", params=query).headers["location"]
        self.asked = dict(parse_qsl(urlsplit(location).query))

    def come_back(self, **query):
        query = {"code": "the-code", "state": self.asked["state"]} | query
        return self.session.fetch(f"/signin/with/{self._name}/callback", params=query)

    def prepare(self, **claims):
        token = self._provider.token(self._name, **{"aud": "node", "nonce": self.asked["nonce"], "sub": "u1"} | claims)
        self._provider.replies[f"/{self._name}/token"] = 200, {"id_token": token, "access_token": "opaque"}
        return self

    def finish(self, **claims):
        return self.prepare(**claims).come_back()


def test_the_code_flow_with_pkce_ends_where_it_began(node, provider):
    assert Session(node).open("/signin").texts("//main//a")[:3] == [
        f"Sign in with {label}" for label in ("ORCID", "DataONE", "campus")
    ]
    attempt = Attempt(node, provider, "orcid", next='/search?q=a%3Bb;"c"')
    assert (
        attempt.finish(sub=ID, given_name="Test", family_name="Person").headers["location"] == "/search?q=a%3Bb;%22c%22"
    )
    _, headers, form = next(request for request in provider.requests[::-1] if request[0] == "/orcid/token")
    challenge = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=")
    assert (attempt.asked["code_challenge"], attempt.asked["scope"]) == (challenge.decode(), "openid")
    assert form["code_verifier"] not in attempt.asked.values()
    assert (form["client_secret"], headers["Authorization"]) == (SECRET, None)
    assert form["redirect_uri"] == attempt.asked["redirect_uri"] == f"{node.site}/signin/with/orcid/callback"

    session = attempt.session
    assert (session.subject, session.open("/account").title) == (ORCID, "Test Person")
    assert session.api.sysmeta(session.api.create()).findtext("submitter") == ORCID
    token = session.fetch("/portal/token").text
    assert jwt.decode(token, options={"verify_signature": False})["fullName"] == "Test Person"
    with Api(f"{node.site}/cn", token=token) as cn:
        assert xml(cn.at("accounts", ORCID)).findtext("person/familyName") == "Person"
    assert attempt.come_back().status_code == 401
    assert "the-code" not in node.log()


@pytest.mark.parametrize(
    ("name", "claims", "subject"),
    [
        *(("dataone", {"orcid": spelled}, ORCID) for spelled in (ID, ORCID, f"https://orcid.org/{ID}")),
        ("dataone", {"sub": ID, "orcid": "CN=boss,DC=org"}, "{}/dataone#" + ID),
        (
            "orcid",
            {"sub": "CN=urn:node:LOCAL,DC=dataone,DC=org"},
            "{}/orcid#CN%3Durn%3Anode%3ALOCAL%2CDC%3Ddataone%2CDC%3Dorg",
        ),
        ("campus", {"sub": ID, "orcid": ID}, "{}/campus#" + ID),
        ("campus", {"sub": "public"}, "{}/campus#public"),
        ("campus", {"sub": " a\n"}, "{}/campus#%20a%0A"),
        ("mail", {"email": "a@example.org", "email_verified": True}, "{}/mail#a@example.org"),
    ],
)
def test_a_provider_names_only_its_own_people(node, provider, name, claims, subject):
    attempt = Attempt(node, provider, name)
    attempt.finish(**claims, name=f"{MARKUP}\0")
    page = attempt.session.open("/account")
    assert attempt.session.subject == subject.format(provider.url)
    assert page.title.startswith(MARKUP)
    assert ("Ask data@example.org" in page.notices) == (subject != ORCID)


@pytest.mark.parametrize(
    ("name", "claims"),
    [
        *(("campus", {claim: wrong}) for claim in ("iss", "aud", "nonce") for wrong in ("other", None)),
        *(("campus", {"sub": wrong}) for wrong in (None, "", 7, "u" * 256, "\ud800")),
        *(("campus", {"exp": wrong}) for wrong in (None, 1_700_000_000, "soon")),
        ("campus", {"aud": "other", "azp": "node"}),
        ("campus", {"aud": ["node", "other"], "azp": "other"}),
        ("campus", {"key": OTHER_KEY}),
        ("campus", {"key": OTHER_KEY, "kid": "unknown"}),
        ("campus", {"key": SECRET * 4, "algorithm": "HS256"}),
        ("campus", {"algorithm": "none"}),
        ("mail", {"email": "a@example.org", "email_verified": False}),
    ],
)
def test_a_wrong_id_token_signs_nobody_in(node, provider, name, claims):
    attempt = Attempt(node, provider, name)
    assert "ID token is not accepted" in Page(attempt.finish(**claims), 401).notices
    assert attempt.session.subject is None


def test_an_answer_counts_only_for_the_browser_and_provider_that_it_was_asked_for(node, provider):
    attempt, other = Attempt(node, provider, "campus").prepare(), Attempt(node, provider, "campus")
    answer, before = {"code": "c", "state": attempt.asked["state"]}, len(provider.requests)
    for session, name in ((Session(node), "campus"), (other.session, "campus"), (attempt.session, "orcid")):
        assert "did not begin" in session.open(f"/signin/with/{name}/callback", 401, **answer).notices
    assert "another provider" in Page(attempt.come_back(iss=f"{provider.url}/orcid"), 401).notices
    assert "access_denied" in Page(other.come_back(error="access_denied"), 401).notices
    assert len(provider.requests) == before
    Session(node).open("/signin/with/unknown", 404)


@pytest.mark.parametrize(
    ("reply", "status", "cause"),
    [
        ((401, {"error": "invalid_client"}), 401, "invalid_client"),
        ((200, {}), 401, "ID token"),
        ((200, {"id_token": 7}), 401, "ID token"),
        ((502, b"<html>"), 503, "HTTP 502"),
    ],
)
def test_a_providers_failure_is_named(node, provider, reply, status, cause):
    attempt = Attempt(node, provider, "campus")
    provider.replies["/campus/token"] = reply
    assert cause in Page(attempt.come_back(), status).notices


def test_a_provider_that_is_not_who_it_should_be_is_not_used_nor_pestered(node, provider):
    path = "/broken/.well-known/openid-configuration"
    provider.replies[path] = 200, provider.answer("/campus/")
    for _ in range(3):
        assert "calls itself" in Session(node).open("/signin/with/broken", 503).notices
    assert [request[0] for request in provider.requests].count(path) == 1


def access_token(provider, realm="dataone", **claims):
    usual = {"typ": "Bearer", "aud": ["account", "portal"], "azp": "portal", "sub": "u1", "orcid": ID}
    return provider.token(realm, **usual | claims)


def test_a_keycloak_access_token_is_a_bearer_token(node, provider):
    for claims in ({}, {"azp": None, "aud": "node"}, {"iat": 2**31}):
        api = node.api(token=access_token(provider, **claims))
        assert api.sysmeta(api.create()).findtext("submitter") == ORCID
    assert_error(node.api(token=access_token(provider, orcid=None)).try_create(new_id()), "NotAuthorized", "#u1")


@pytest.mark.parametrize(
    "claims",
    [
        *({claim: wrong} for claim in ("typ", "aud", "exp") for wrong in ("ID", None)),
        {"azp": "other"},
        {"exp": 1_700_000_000},
        {"key": OTHER_KEY},
        {"algorithm": "none"},
        {"realm": "campus"},
        {"orcid": None, "sub": None},
    ],
)
def test_any_other_token_of_a_provider_is_refused(node, provider, claims):
    assert_error(node.api(token=access_token(provider, **claims)).get("object"), "InvalidToken")


async def test_keys_are_fetched_again_for_a_new_one_and_outlast_an_outage(provider, tmp_path, monkeypatch):
    monkeypatch.setattr(oidc, "_PAUSE_SECONDS", 0)
    given = {"issuer": f"{provider.url}/turning", "access_token_audiences": ["portal"]}
    keycloak = Provider("dataone", Settings(data_dir=tmp_path, oidc_providers={"dataone": given}))
    provider.replies["/turning/keys"] = 200, {"keys": "none"}
    with pytest.raises(Unavailable, match="no usable keys"):
        await keycloak.claims_of(access_token(provider, "turning"))
    del provider.replies["/turning/keys"]
    assert (await keycloak.claims_of(access_token(provider, "turning"))).subject == ORCID
    monkeypatch.setitem(provider.keys, "second", OTHER_KEY)
    assert (await keycloak.claims_of(access_token(provider, "turning", kid="second"))).subject == ORCID
    provider.replies["/turning/keys"] = 500, {}
    with pytest.raises(InvalidToken):
        await keycloak.claims_of(access_token(provider, "turning", kid="third", key=OTHER_KEY))
    assert (await keycloak.claims_of(access_token(provider, "turning"))).subject == ORCID


@pytest.fixture
def keycloak(provider, tmp_path):
    given = {"issuer": f"{provider.url}/alone", "access_token_audiences": ["portal"]}
    return Provider("dataone", Settings(data_dir=tmp_path, oidc_providers={"dataone": given}))


async def test_a_new_key_under_the_old_name_is_fetched(provider, keycloak, monkeypatch):
    monkeypatch.setattr(oidc, "_PAUSE_SECONDS", 0)
    await keycloak.claims_of(access_token(provider, "alone"))
    monkeypatch.setitem(provider.keys, "first", OTHER_KEY)
    assert (await keycloak.claims_of(access_token(provider, "alone"))).subject == ORCID


@pytest.fixture
def answering(provider, monkeypatch):
    """While it is cleared, the provider keeps its callers waiting."""
    answering, answer = threading.Event(), provider.answer
    monkeypatch.setattr(provider, "answer", lambda path: answering.wait(30) and answer(path))
    yield answering
    answering.set()


async def test_a_silent_provider_holds_up_nobody_whose_key_is_known(provider, keycloak, answering, monkeypatch):
    answering.set()
    await keycloak.claims_of(token := access_token(provider, "alone"))
    answering.clear()
    monkeypatch.setattr(oidc, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr(oidc, "_FRESH_SECONDS", 0)
    async with asyncio.timeout(10):
        assert (await keycloak.claims_of(token)).subject == ORCID


async def test_callers_who_leave_do_not_start_a_slow_fetch_again(provider, keycloak, answering):
    token, before = access_token(provider, "alone"), len(provider.requests)
    leaver = asyncio.create_task(keycloak.claims_of(token))
    while len(provider.requests) == before:
        await asyncio.sleep(0.01)
    leaver.cancel()
    await asyncio.wait([leaver])
    answering.set()
    await keycloak.claims_of(token)
    assert [path.rpartition("/")[2] for path, *_ in provider.requests[before:]] == ["openid-configuration", "keys"]


def test_the_presets_need_only_a_client(tmp_path):
    (tmp_path / "config.toml").write_text(
        '[oidc_providers.orcid]\nclient_id="a"\n[oidc_providers.dataone]\nclient_id="b"'
    )
    issuers = [provider.issuer for provider in load_settings(data_dir=tmp_path).oidc_providers.values()]
    assert issuers == ["https://orcid.org", "https://auth.dataone.org/realms/dataone"]


@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        ("campus", {"client_id": "a"}, "campus.issuer"),
        ("campus", {"client_id": "a", "issuer": "http://login.example.edu"}, "https://"),
        ("campus", {"client_id": "a", "issuer": "https://login.example.edu#u"}, "fragment"),
        ("orcid", {}, "client_id"),
        ("orcid", {"client_id": "a", "secret": "b"}, "orcid.secret"),
        ("orcid", {"client_id": "a", "scopes": ["profile"]}, "openid"),
        ("a/b", {"client_id": "a", "issuer": "https://login.example.edu"}, "a/b"),
    ],
)
def test_a_provider_that_is_wrongly_set_up_is_refused(tmp_path, name, given, cause):
    with pytest.raises(ConfigError, match=cause):
        load_settings(data_dir=tmp_path, oidc_providers={name: given})


@pytest.mark.slow
def test_nothing_of_it_is_imported_until_a_provider_is_configured(tmp_path):
    script = "import sys, d1_mn; d1_mn.create_app(); print({'authlib', 'joserfc', 'httpx'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "set()\n"
