import re
import time
from email.utils import parsedate_to_datetime

import pytest
from cryptography import x509

from tests.support.api import assert_error, xml
from tests.support.sysmeta import NAMESPACES, OWNER, new_id


def test_ping_gives_the_nodes_clock(api):
    before = time.time()
    response = api.get("monitor/ping")
    assert response.status_code == 200
    assert int(before) <= parsedate_to_datetime(response.headers["Date"]).timestamp() <= time.time()


def test_ping_answers_a_monitors_head(public):
    assert public.head("monitor/ping").status_code == 200


@pytest.mark.parametrize("path", ["/node", "/node/", "/", ""])
def test_node_document(node, public, version, path):
    document = xml(public.get(f"{node.url}/{version}{path}"))
    assert document.tag == f"{{{NAMESPACES[version]}}}node"
    assert re.fullmatch(r"urn:node:\w{2,23}", document.findtext("identifier"))
    assert document.findtext("baseURL") == node.url
    assert (document.get("type"), document.get("state"), document.get("replicate")) == ("mn", "up", "false")
    assert x509.Name.from_rfc4514_string(document.findtext("contactSubject")).rdns


def test_every_advertised_service_works(node, owner):
    pid = owner.create()
    probes = {
        "MNCore": lambda api: api.get("log", params={"count": 0}).status_code == 200,
        "MNRead": lambda api: api.at("meta", pid).status_code == 200,
        "MNAuthorization": lambda api: api.at("isAuthorized", pid, params={"action": "read"}).status_code == 200,
        "MNStorage": lambda api: api.try_create(new_id()).status_code == 200,
        "MNQuery": lambda api: api.get("query").status_code == 200,
        "MNView": lambda api: api.get("views").status_code == 200,
        "MNPackage": lambda api: (
            api.get(f"packages/application%2Fbagit-097/{pid}").headers["DataONE-Exception-DetailCode"] == "2873"
        ),
    }
    clients = {version: node.api(OWNER, version=version) for version in NAMESPACES}
    services = [service.attrib for service in xml(owner.get("node")).iter("service")]
    assert {(s["name"], s["version"]) for s in services} == {(name, version) for name in probes for version in clients}
    assert [s for s in services if s["available"] != "true" or not probes[s["name"]](clients[s["version"]])] == []


def test_settings_reach_the_node_document_as_text(tuned):
    document = xml(tuned.api().get("node"))
    assert document.findtext("name") == "Lakes & <rivers>"
    assert document.findtext("subject") == "CN=urn:node:TUNED,DC=dataone,DC=org"
    assert document.findtext("property[@key='location']") == 'by the "lake"'
    assert xml(tuned.api(version="v1").get("node")).find("property") is None


def test_generated_identifiers_are_fresh_and_usable(api):
    first, second = (xml(api.form("POST", "generate", scheme=s, fragment="x")).text for s in ("UUID", "uuid"))
    assert re.fullmatch(r"urn:uuid:[0-9a-f-]{36}", first)
    assert first != second
    assert api.create(first) == first


def test_generate_identifier_refusals(owner, public):
    assert_error(owner.form("POST", "generate", scheme="DOI"), "InvalidRequest", "UUID")
    assert_error(owner.form("POST", "generate", fragment="x"), "InvalidRequest", "scheme")
    assert_error(public.form("POST", "generate", scheme="UUID"), "NotAuthorized")
