"""The life of a data object and its metadata, step by step as DataONE's design drafts tell it.

Where the drafts and production differ, production is asserted: see the table in docs/sandbox.md.
"""

from xml.etree import ElementTree

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.documents import EML, eml
from tests.support.sandbox import policy, statuses
from tests.support.sysmeta import OWNER, digest, new_id
from tests.support.waiting import wait_until

CN = "urn:node:CN"
RULES = [("public", "read"), ("CN=colleagues,DC=example,DC=org", "write")]


def lasting(sysmeta):
    """All that replication leaves alone, dateSysMetadataModified included."""
    return [ElementTree.tostring(child) for child in sysmeta if child.tag not in ("serialVersion", "replica")]


def entries(sysmeta):
    return [tuple(field.text for field in replica) for replica in sysmeta.iter("replica")]


@pytest.mark.parametrize("scenario", ["A", "B"])
def test_from_upload_to_replica(sandbox, held, cn_owner, scenario):
    first, second = sandbox.nodes[2:4] if scenario == "A" else sandbox.nodes[:2]
    mn1, mn2 = first.api(token=sandbox.token(OWNER)), second.api()
    data, metadata = new_id("sciD.1"), new_id("sciM.1")
    objects = {data: ("text/csv", CONTENT), metadata: (EML, eml())}
    origins = {data: {first.node_id: "completed"}, metadata: {first.node_id: "completed", CN: "completed"}}
    uploaded = {}

    def cn_shows(status, serial_version):
        for pid in objects:
            sandbox.wait_for_copies(pid, second if status else first, status=status or "completed")
            sysmeta = cn_owner.sysmeta(pid)
            assert statuses(sysmeta) == origins[pid] | ({second.node_id: status} if status else {})
            assert sysmeta.findtext("serialVersion") == str(serial_version)
            assert lasting(sysmeta) == lasting(uploaded[pid])

    # Step 3: the node fills in its fields.
    held("harvest", "queue", "request", "order")
    for pid, (format_id, content) in objects.items():
        assert xml(cn_owner.form("POST", "reserve", pid=pid)).text == pid
        wanted = policy(1, preferred=[second])
        mn1.create(pid, content, formatId=format_id, algorithm="SHA-1", allow=RULES, replicationPolicy=wanted)
        sysmeta = uploaded[pid] = mn1.sysmeta(pid)
        assert sysmeta.findtext("submitter") == OWNER
        assert sysmeta.findtext("dateUploaded") == sysmeta.findtext("dateSysMetadataModified") is not None
        assert sysmeta.findtext("originMemberNode") == sysmeta.findtext("authoritativeMemberNode") == first.node_id
        assert statuses(sysmeta) == {}

    # Step 4: the CN's listing finds them, which changes nothing.
    newest = uploaded[metadata].findtext("dateSysMetadataModified")
    wait_until(lambda: (xml(cn_owner.at("node", first.node_id)).findtext(".//lastHarvested") or "") >= newest)
    for pid in objects:
        assert_error(cn_owner.at("meta", pid), "NotFound")
        assert ElementTree.tostring(mn1.sysmeta(pid)) == ElementTree.tostring(uploaded[pid])

    # Step 5: the CN takes both system metadata, and the bytes of the science metadata.
    held("queue", "request", "order")
    cn_shows(None, 1)
    assert cn_owner.content(metadata) == objects[metadata][1]
    assert_error(cn_owner.at("object", data), "NotFound", "resolve")

    # Steps 6 and 7: queued, then requested.
    held("request", "order")
    cn_shows("queued", 2)
    held("order")
    cn_shows("requested", 3)
    for pid in objects:
        assert_error(mn2.at("meta", pid), "NotFound")

    # Step 8, and the final state.
    held()
    cn_shows("completed", 4)
    for pid, (_, content) in objects.items():
        final = cn_owner.sysmeta(pid)
        assert final.findtext("checksum") == digest(content, "SHA-1")
        assert final.findtext("dateUploaded") <= entries(final)[0][2] < entries(final)[-1][2]
        assert mn2.content(pid) == content
        for node in (mn1, mn2):
            wait_until(lambda node=node, pid=pid: node.sysmeta(pid).findtext("serialVersion") == "4")
            assert lasting(node.sysmeta(pid)) == lasting(uploaded[pid])
            assert entries(node.sysmeta(pid)) == (entries(final) if scenario == "A" else [])
        for log in (sandbox.admin, first.admin(), second.admin()):
            assert ("replicate", pid) in log.events(idFilter=pid)
