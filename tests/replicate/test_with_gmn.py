import os
import ssl

import pytest

from tests.support.api import CONTENT
from tests.support.federation import TARGET
from tests.support.gmn import WRITER, Gmn, identity_header
from tests.support.scripted_cn import subject_of
from tests.support.sysmeta import new_id

pytestmark = pytest.mark.interop

GMN = "urn:node:GMNPEER"
CASES = [
    ("public", CONTENT, [("public", "read")]),
    ("doi:10.1/é;x", os.urandom(3_000_000), [("public", "read")]),
    ("private", CONTENT, []),
]


@pytest.fixture(scope="module")
def gmn(fed):
    with Gmn(cn_url=fed.cn.url, ca=(fed.authority.root.pem, fed.authority.root.key_pem), workers=1) as peer:
        fed.cn.add_node(TARGET, fed.node.url)
        fed.cn.add_node(GMN, f"{fed.cn.site}/{GMN}")
        yield peer


@pytest.mark.parametrize(("prefix", "content", "allow"), CASES, ids=[case[0] for case in CASES])
def test_replica_from_gmn(fed, gmn, prefix, content, allow):
    def terminate_tls(call):
        """What Apache does in front of GMN."""
        certificate = ssl.DER_cert_to_PEM_cert(call.handler.connection.getpeercert(True))
        answer = gmn.api(identity_header(certificate), version=call.version).at("replica", call.key)
        call.reply(answer.content, answer.status_code)

    writer = gmn.api(gmn.writer_header)
    pid = writer.create(new_id(prefix), content, allow=allow, rightsHolder=WRITER, submitter=WRITER)
    held = fed.cn.hold(pid, content, allow=allow, originMemberNode=GMN, authoritativeMemberNode=GMN)
    fed.cn.script(GMN, pid, then=terminate_tls)
    fed.replicate(held, source=GMN)
    assert fed.as_cn.content(pid) == content
    assert fed.public.at("object", pid).status_code == (200 if allow else 401)


@pytest.mark.parametrize(("prefix", "content", "allow"), CASES, ids=[case[0] for case in CASES])
def test_replica_to_gmn(fed, gmn, prefix, content, allow):
    pid = fed.owner.create(new_id(prefix), content, allow=allow)
    held = fed.harvest(pid, allow=allow, replicas={GMN: "requested"})
    as_cn = gmn.api(gmn.cn_header)
    response = as_cn.form("POST", "replicate", sysmeta=held.sysmeta(), sourceNode=TARGET)
    assert response.status_code == 200, response.text
    gmn.process()
    assert held.replicas[GMN] == "completed", gmn.log()[-3000:]
    assert as_cn.content(pid) == content
    log = fed.as_cn.get("log", params={"idFilter": pid, "event": "replicate"})
    assert f"<subject>{subject_of(GMN)}</subject>" in log.text
