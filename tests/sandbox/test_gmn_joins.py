"""GMN joins the sandbox, and replicas go both ways."""

import re
from types import SimpleNamespace

import pytest

from tests.support.api import CONTENT, xml
from tests.support.documents import EML, eml
from tests.support.front import Front
from tests.support.gmn import WRITER, Gmn
from tests.support.node import run_command
from tests.support.sandbox import Sandbox, policy
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def joined(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmn")
    with Sandbox(folder / "federation", 1) as sandbox:
        home = sandbox.home
        combined = folder / "front.pem"
        combined.write_text("".join(path.read_text() for path in home.authority.issue("front", "CN=front")))
        authority = SimpleNamespace(path=home.ca, issue=lambda subject: SimpleNamespace(path=combined))
        ca = [path.read_text() for path in home.authority.root]
        # The front stands in for the Apache that gives GMN its TLS.
        with Gmn(cn_url=sandbox.cn.url, ca=ca, workers=2) as gmn, Front(gmn.port, authority) as front:
            document = gmn.api().get("node").text.replace(gmn.url, front.url)
            contact = re.search("<contactSubject>(.*?)<", document)[1]
            run_command("sandbox", "--data-dir", home.path, "--issue", contact)
            as_gmn = sandbox.cn.api(tls=sandbox.client_tls((gmn.certs / "node.pem", gmn.certs / "node.key")))
            assert xml(as_gmn.form("POST", "node", node=document.encode())).text == gmn.node_id
            run_command("sandbox", "--data-dir", home.path, "--approve", gmn.node_id)
            yield sandbox, gmn


def test_gmn_is_harvested_and_its_objects_are_replicated(joined):
    sandbox, gmn = joined
    [node], writer = sandbox.nodes, gmn.api(gmn.writer_header)
    common = {"rightsHolder": WRITER, "submitter": WRITER, "replicationPolicy": policy(1)}
    private = writer.create(new_id("private"), allow=(), **common)
    metadata = writer.create(new_id("doi:10.5072/é"), eml(), formatId=EML, **common)
    sandbox.wait_for_copies(private, gmn, node)
    sandbox.wait_for_copies(metadata, gmn, node, "urn:node:CN")
    assert node.api(WRITER).content(private) == CONTENT
    assert node.api().at("object", private).status_code == 401
    assert node.api().content(metadata) == sandbox.cn.api().content(metadata) == eml()


def test_gmn_takes_replicas_and_follows_their_changes(joined):
    sandbox, gmn = joined
    owner, trusted = sandbox.nodes[0].api(OWNER), gmn.api(gmn.cn_header)
    public, private = owner.create(replicationPolicy=policy(1)), owner.create(replicationPolicy=policy(1), allow=())

    def processed_until(condition):
        wait_until(lambda: gmn.process() or condition(), timeout=120)

    processed_until(lambda: all(sandbox.replicas(pid).get(gmn.node_id) == "completed" for pid in (public, private)))
    assert gmn.api().content(public) == trusted.content(private) == CONTENT
    assert gmn.api().at("object", private).status_code == 401

    serial = sandbox.admin.sysmeta(private).findtext("serialVersion")
    sandbox.control("audit")
    wait_until(lambda: int(sandbox.admin.sysmeta(private).findtext("serialVersion")) == int(serial) + 2)
    assert set(sandbox.replicas(private).values()) == {"completed"}

    owner.edit(public, allow=())
    processed_until(lambda: gmn.api().at("object", public).status_code == 401)
