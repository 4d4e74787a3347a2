import time

import pytest

from tests.support.api import CONTENT, assert_error, xml
from tests.support.documents import EML, eml
from tests.support.front import Answer, refusal
from tests.support.paper_node import PaperNode
from tests.support.sandbox import Sandbox, policy
from tests.support.sysmeta import NAMESPACES, OWNER, Raw, digest, new_id
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

OTHER = "CN=other,DC=example,DC=org"


@pytest.fixture
def source(paper_node):
    return paper_node().join()


def synchronize(node, *pids):
    for pid in pids:
        assert node.api.form("POST", "synchronize", pid=pid).status_code == 200


def harvested(sandbox, node, pid=None, content=CONTENT, **fields):
    pid = node.put(pid, content, **fields)
    synchronize(node, pid)
    sandbox.wait_for_copies(pid, node)
    return pid


def test_a_node_that_never_calls_is_harvested_from_its_listing(sandbox, source):
    invented = Raw(
        "<replica><replicaMemberNode>urn:node:ELSEWHERE</replicaMemberNode><replicationStatus>completed"
        "</replicationStatus><replicaVerified>2020-01-01T00:00:00Z</replicaVerified></replica>"
    )
    pid = source.put(replica=invented, allow=())
    assert sandbox.wait_for_copies(pid, source) == {source.node_id: "completed"}
    sysmeta, date = sandbox.admin.sysmeta(pid), source.objects[pid][1]["dateSysMetadataModified"]
    assert (sysmeta.findtext("serialVersion"), sysmeta.findtext("dateSysMetadataModified")) == ("1", date)
    wait_until(lambda: xml(sandbox.admin.at("node", source.node_id)).findtext(".//lastHarvested") == date)
    probe = next(request.path for request in source.requests if request.path.startswith("/v2/object?"))
    assert "count=0" in probe and "fromDate=1900-01-01T00%3A00%3A00.001%2B00%3A00" in probe


def test_a_v1_node_is_called_in_v1_and_restamped(sandbox, paper_node):
    old = paper_node(versions=["v1"]).join()
    pid = harvested(sandbox, old, version="v1", dateSysMetadataModified="2020-01-02T00:00:00.000Z")
    assert sandbox.admin.sysmeta(pid).findtext("dateSysMetadataModified") > "2021"
    assert all(request.path.startswith("/v1/") for request in old.requests)
    old.put(pid, rightsHolder=OTHER, archived="true", obsoletedBy="successor")
    wait_until(lambda: sandbox.admin.sysmeta(pid).findtext("archived") == "true")
    sysmeta = sandbox.admin.sysmeta(pid)
    assert (sysmeta.findtext("rightsHolder"), sysmeta.findtext("obsoletedBy")) == (OWNER, "successor")


def test_each_check_on_a_new_object_is_reported_to_its_node(sandbox, source, paper_node, held):
    reserved, reserved_series, series = new_id(), new_id(), new_id()
    for identifier in (reserved, reserved_series):
        xml(sandbox.cn.api(OTHER).form("POST", "reserve", pid=identifier))
    foreign = harvested(sandbox, paper_node().join(), seriesId=series, submitter=OTHER, rightsHolder=OTHER)
    held("harvest")
    no_checksum, wrong_bytes, vanished = source.put(), source.put(None, eml(), formatId=EML), source.put()
    source.answers["checksum", no_checksum] = refusal("ServiceFailure", 500)
    source.answers["object", wrong_bytes] = Answer(200, eml().swapcase())
    source.answers["meta", vanished] = refusal("NotFound", 404)
    reasons = {
        source.put(submitter=None, originMemberNode=None): "lacks submitter, originMemberNode",
        source.put(formatId="text/made-up"): "text/made-up is not in the CN's format list",
        source.put(size="many"): "did not send a valid DataONE document",
        source.put(identifier="another"): "answered with the identifier another",
        source.put(reserved): "is reserved for someone other than",
        source.put(seriesId=reserved_series): "is reserved for someone other than",
        source.put(seriesId=series): "belongs to someone else's series",
        source.put(seriesId=foreign): "already names an object",
        source.put(series): "already names a series",
        source.put(checksum=digest(CONTENT).upper()): "getChecksum answered",
        source.put(None, b"<eml/>", formatId=EML): "InvalidRequest",
        no_checksum: "getChecksum failed",
        wrong_bytes: "checksum mismatch",
        vanished: "NotFound",
    }
    held()
    for pid, reason in reasons.items():
        complaint = source.complaint(pid)
        assert reason in complaint and 'detailCode="6001"' in complaint
        assert source.node_id not in sandbox.replicas(pid)
        assert len(source.complaints(pid)) == 1
    source.answers.clear()
    synchronize(source, vanished)
    sandbox.wait_for_copies(vanished, source)


def test_a_passing_refusal_is_tried_again_and_a_big_object_is_not_summed(sandbox, source):
    pid = new_id()
    source.answers["meta", pid] = refusal("NotAuthorized", 401)
    synchronize(source, source.put(pid, size=10_000_001))
    wait_until(lambda: len(source.received("meta", pid)) >= 2)
    source.answers.clear()
    sandbox.wait_for_copies(pid, source)
    assert not source.received("error", pid) and not source.received("checksum", pid)


def test_the_authoritative_node_cannot_change_what_is_fixed(sandbox, source):
    edits = {
        "submitter": OTHER,
        "size": 1,
        "dateUploaded": "2020-01-01T00:00:00.001Z",
        "authoritativeMemberNode": "urn:node:mn1",
        "obsoletes": "another",
        "archived": "false",
    }
    pids = {field: source.put(obsoletes="earlier", archived="true") for field in edits}
    for field, pid in pids.items():
        sandbox.wait_for_copies(pid, source)
        synchronize(source, source.put(pid, rightsHolder=OTHER, **{field: edits[field]}))
    for field, pid in pids.items():
        assert f"{field} differs" in source.complaint(pid)
        assert sandbox.admin.sysmeta(pid).findtext("rightsHolder") == OWNER


def test_a_file_name_changes_only_alongside_another_field(sandbox, source):
    pid = harvested(sandbox, source)
    before = len(source.received("meta", pid))
    synchronize(source, source.put(pid, fileName="new.csv"))
    wait_until(lambda: len(source.received("meta", pid)) > before)
    harvested(sandbox, source)
    assert sandbox.admin.sysmeta(pid).findtext("fileName") is None
    synchronize(source, source.put(pid, allow=()))
    wait_until(lambda: sandbox.admin.sysmeta(pid).findtext("fileName") == "new.csv")
    assert sandbox.admin.sysmeta(pid).findtext("serialVersion") == "1"
    assert_error(sandbox.cn.api().at("meta", pid), "NotAuthorized")


def test_another_node_can_only_add_itself_as_a_holder(sandbox, source, paper_node):
    pid, contested = harvested(sandbox, source), harvested(sandbox, source)
    other = paper_node().join()
    other.put(pid, rightsHolder=OTHER)
    other.put(contested, b"other content")
    sandbox.wait_for_copies(pid, source, other)
    assert sandbox.admin.sysmeta(pid).findtext("rightsHolder") == OWNER
    assert "as other content" in other.complaint(contested)
    assert sandbox.replicas(contested) == {source.node_id: "completed"}


def test_the_authoritative_node_is_entered_though_a_replica_was_harvested_first(sandbox, source, paper_node):
    late = paper_node()
    pid = late.put()
    content, fields = late.objects[pid]
    source.put(pid, content, **fields)
    synchronize(source, pid)
    sandbox.wait_for_copies(pid, source)
    sandbox.wait_for_copies(pid, source, late.join())


def test_who_may_call_synchronize(sandbox, source, paper_node, cn_owner):
    pid = harvested(sandbox, source)
    for caller, name, code in [
        (sandbox.cn.api(), "ServiceFailure", "4961"),
        (cn_owner, "NotAuthorized", "4962"),
        (paper_node().join().api, "NotAuthorized", "4692"),
    ]:
        assert assert_error(caller.form("POST", "synchronize", pid=pid), name).get("detailCode") == code


def test_a_real_node_logs_the_failure(sandbox, held):
    node = sandbox.nodes[0]
    held("harvest")
    pid = node.api(OWNER).create(replicationPolicy=policy(1))
    xml(sandbox.cn.api(OTHER).form("POST", "reserve", pid=pid))
    held()
    wait_until(lambda: ("synchronization_failed", pid) in node.admin().events(idFilter=pid))
    assert sandbox.admin.events(idFilter=pid) == [("synchronization_failed", pid)]


def test_a_broken_listing_advances_nothing(sandbox, source):
    source.answers["object", ""] = Answer(200, f'<d1:objectList xmlns:d1="{NAMESPACES["v1"]}"/>'.encode())
    pid = source.put()
    wait_until(lambda: f"the listing of {source.node_id} failed" in sandbox.cn.log())
    source.answers.clear()
    sandbox.wait_for_copies(pid, source)
    assert not source.received("error", "")


@pytest.mark.slow
def test_with_production_timing_a_node_is_listed_on_its_own_schedule(tmp_path):
    with (
        Sandbox(tmp_path / "federation", harvest=None) as own,
        PaperNode(own, minute="*") as often,
        PaperNode(own, minute=(time.gmtime().tm_min + 30) % 60) as seldom,
    ):
        pids = seldom.join().put(), often.join().put()
        wait_until(lambda: own.replicas(pids[1]), "the tenth second of a minute", timeout=150)
        assert own.replicas(pids[0]) == {}
        own.cn.stop()
