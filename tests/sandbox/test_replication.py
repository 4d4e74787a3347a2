import pytest

from tests.support.api import CONTENT, assert_error, segment, xml
from tests.support.front import Answer, refusal
from tests.support.paper_node import PaperNode
from tests.support.sandbox import Sandbox, policy
from tests.support.sysmeta import NAMESPACES, OWNER
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def create(sandbox):
    return sandbox.nodes[0].api(OWNER).create


@pytest.fixture
def target(paper_node):
    return paper_node(replicate="true", synchronize="false").join()


@pytest.fixture
def only_paper(sandbox):
    """A policy that keeps an object off the real nodes."""
    return lambda number=1, **nodes: policy(number, blocked=sandbox.nodes, **nodes)


def report(node, pid, status, api=None, **parts):
    path = f"replicaNotifications/{segment(pid)}"
    return (api or node.api).form("PUT", path, nodeRef=node.node_id, status=status, **parts)


def orders(node, pid, count=1):
    wait_until(lambda: len(node.received("replicate", pid)) >= count, f"order {count} for {pid}")
    return node.received("replicate", pid)


def complete(sandbox, node, pid):
    orders(node, pid)
    node.put(pid)
    assert report(node, pid, "completed").status_code == 200
    wait_until(lambda: node.received("meta", pid), "the CN to check the new copy")


def audit(sandbox, pid):
    assert sandbox.admin.at("sandbox/audit", pid, "POST").status_code == 200


def enter_old_request(sandbox, node, pid):
    entry = (
        f'<d1:replica xmlns:d1="{NAMESPACES["v1"]}"><replicaMemberNode>{node.node_id}</replicaMemberNode>'
        "<replicationStatus>requested</replicationStatus><replicaVerified>2020-01-01T00:00:00Z</replicaVerified>"
        "</d1:replica>"
    )
    response = sandbox.admin.form("PUT", f"replicaMetadata/{pid}", replicaMetadata=entry.encode(), serialVersion="1")
    assert response.status_code == 200, response.text


def resolved(api, pid):
    response = api.at("resolve", pid)
    assert response.status_code == 303, response.text
    return response.headers["Location"], response.text


def test_policies_decide_how_many_copies_go_where(sandbox, create):
    first, second, third, fourth, v1_only = sandbox.nodes
    none = [create(), create(replicationPolicy=policy(2, allowed=False)), create(replicationPolicy=policy(0))]
    expected = {
        create(replicationPolicy=policy(1, preferred=[fourth, second])): [fourth],
        create(replicationPolicy=policy(1, preferred=[third, second], blocked=[third])): [second],
        create(replicationPolicy=policy(9, preferred=[v1_only], blocked=[second]), allow=()): [third, fourth],
        create(replicationPolicy=policy()): [second, third, fourth],
    }
    for pid, nodes in (expected | dict.fromkeys(none, ())).items():
        assert set(sandbox.wait_for_copies(pid, first, *nodes)) == {node.node_id for node in (first, *nodes)}
        assert all(node.api(OWNER).content(pid) == CONTENT for node in nodes)


@pytest.mark.parametrize(
    "limit",
    [
        "<maxObjectSize>3</maxObjectSize>",
        "<spaceAllocated>3</spaceAllocated>",
        "<allowedNode>urn:node:mn2</allowedNode>",
        "<allowedObjectFormat>text/plain</allowedObjectFormat>",
    ],
)
def test_a_node_gets_what_its_policy_excluded_once_that_changes(sandbox, create, paper_node, target, only_paper, limit):
    choosy = paper_node(replicate="true", policy=f"<nodeReplicationPolicy>{limit}</nodeReplicationPolicy>").join()
    pid = create(replicationPolicy=only_paper(2, preferred=[choosy]))
    orders(target, pid)
    assert choosy.node_id not in sandbox.replicas(pid)
    choosy.update(policy="")
    orders(choosy, pid)


def test_an_order_and_its_report_go_as_in_production(sandbox, create, target, only_paper, paper_node, cn_owner):
    pid = create(replicationPolicy=only_paper(), allow=())
    [order] = orders(target, pid)
    assert "<replicationStatus>queued" in order and "\r\nurn:node:mn1\r\n" in order
    assert sandbox.replicas(pid)[target.node_id] == "requested"

    outsider = paper_node().join()
    assert target.api.at("meta", pid).status_code == 200
    assert assert_error(outsider.api.at("meta", pid), "NotAuthorized").get("detailCode") == "1040"
    assert assert_error(target.api.at("checksum", pid), "NotAuthorized").get("detailCode") == "1400"
    ask = sandbox.cn.api().at
    assert ask("replicaAuthorizations", pid, params={"targetNodeSubject": outsider.subject}).status_code == 200
    for response, name, code in [
        (ask("replicaAuthorizations", pid, params={"targetNodeSubject": OWNER}), "NotAuthorized", "4871"),
        (ask("replicaAuthorizations", "none", params={"targetNodeSubject": target.subject}), "NotFound", "4874"),
        (report(target, pid, "requested"), "NotAuthorized", "4861"),
        (report(target, pid, "completed", outsider.api), "NotAuthorized", "4861"),
        (report(target, pid, "completed", cn_owner), "NotAuthorized", "4861"),
        (report(target, pid, "completed", sandbox.cn.api()), "NotAuthorized", "4720"),
        (report(target, "none", "completed"), "NotFound", "4740"),
        (report(target, pid, "failed", failure=b"no XML"), "ServiceFailure", "4700"),
        (report(target, pid, "Completed"), "InvalidRequest", "0"),
    ]:
        assert assert_error(response, name).get("detailCode") == code

    target.put(pid)
    assert report(target, pid, "completed").status_code == 200
    assert len(target.received("dirtySystemMetadata", pid)) == 1
    for status in ("completed", "failed"):
        assert assert_error(report(target, pid, status), "InvalidRequest").get("detailCode") == "4730"


def test_a_refused_order_is_repeated_once_and_then_goes_elsewhere(sandbox, create, target):
    target.answers["replicate"] = refusal("InsufficientResources", 413)
    pid = create(replicationPolicy=policy(1, preferred=[target, sandbox.nodes[1]]))
    assert sandbox.wait_for_copies(pid, sandbox.nodes[1])[target.node_id] == "failed"
    assert len(orders(target, pid)) == 2
    assert ("replication_failed", pid) in sandbox.admin.events(idFilter=pid)


def test_the_only_candidate_is_asked_again_after_it_fails(create, target, only_paper):
    pid = create(replicationPolicy=only_paper())
    orders(target, pid)
    assert report(target, pid, "failed").status_code == 200
    orders(target, pid, 2)


def test_a_completed_copy_with_the_wrong_sysmeta_is_invalidated_and_replaced(sandbox, create, target):
    pid = create(replicationPolicy=policy(1, preferred=[target, sandbox.nodes[1]]))
    orders(target, pid)
    target.put(pid, b"other content")
    assert report(target, pid, "completed").status_code == 200
    assert sandbox.wait_for_copies(pid, sandbox.nodes[1])[target.node_id] == "invalidated"


@pytest.mark.parametrize(("content", "outcome"), [(CONTENT, "completed"), (b"other", "invalidated"), (None, None)])
def test_a_request_without_a_report_is_examined(sandbox, create, paper_node, content, outcome):
    pid, silent = create(replicationPolicy=policy(0)), paper_node(synchronize="false").join()
    sandbox.wait_for_copies(pid, sandbox.nodes[0])
    if content:
        silent.put(pid, content)
    enter_old_request(sandbox, silent, pid)
    wait_until(lambda: sandbox.replicas(pid).get(silent.node_id) == outcome)


def test_an_audit_invalidates_replaces_and_restores_but_spares_the_authoritative_copy(sandbox, paper_node, target):
    home, spare = paper_node().join(), paper_node(replicate="true", synchronize="false").join()
    pid = home.put(replicationPolicy=policy(1, preferred=[target, spare]))
    complete(sandbox, target, pid)
    home.answers["checksum"] = refusal("NotFound", 404)
    target.put(pid, b"rotten")
    audit(sandbox, pid)
    sandbox.wait_for_copies(pid, target, status="invalidated")
    orders(spare, pid)
    target.put(pid)
    audit(sandbox, pid)
    sandbox.wait_for_copies(pid, target, home)


@pytest.mark.local_store
def test_a_real_nodes_altered_copy_is_made_good(sandbox, create):
    second, content = sandbox.nodes[1], b"bytes that will rot\n"
    pid = create(None, content, replicationPolicy=policy(1, blocked=sandbox.nodes[2:]))
    sandbox.wait_for_copies(pid, second)
    [stored] = [path for path in second.stored_files() if path.read_bytes() == content]
    stored.chmod(0o600)
    stored.write_bytes(content.upper())
    audit(sandbox, pid)
    wait_until(lambda: ("repaired", pid) in second.admin().events(idFilter=pid))
    sandbox.wait_for_copies(pid, second)
    assert second.api().content(pid) == content


def test_a_changed_policy_brings_more_copies_and_reaches_the_holders(sandbox, create):
    first, second, third, fourth, _ = sandbox.nodes
    pid = create(replicationPolicy=policy(1, preferred=[second]))
    sandbox.wait_for_copies(pid, second)
    first.api(OWNER).edit(pid, replicationPolicy=policy(2, blocked=[second]), allow=())
    sandbox.wait_for_copies(pid, second, third, fourth)
    wait_until(lambda: second.api().at("object", pid).status_code == 401)


def test_a_node_that_goes_offline_leaves_resolve_and_is_stood_in_for(sandbox, paper_node, target, only_paper, cn_owner):
    home, spare = paper_node().join(), paper_node(replicate="true", synchronize="false").join()
    pid = home.put(replicationPolicy=only_paper(preferred=[target]))
    complete(sandbox, target, pid)
    assert resolved(cn_owner, pid)[0] == f"{home.url}/v2/object/{pid}"

    home.answers["monitor"] = Answer(503)
    assert f"\r\n{target.node_id}\r\n" in orders(spare, pid)[0]
    assert xml(cn_owner.at("node", home.node_id)).get("state") == "down"
    location, locations = resolved(cn_owner, pid)
    assert location == f"{target.url}/v2/object/{pid}"
    assert home.node_id not in locations and spare.node_id not in locations

    target.update(state="down")
    assert assert_error(cn_owner.at("resolve", pid), "NotFound").get("detailCode") == "4140"
    home.answers.clear()
    wait_until(lambda: cn_owner.at("resolve", pid).status_code == 303)


def test_a_private_object_stays_private_on_the_cn(sandbox, create, cn_owner):
    pid, public = create(allow=()), sandbox.cn.api()
    sandbox.wait_for_copies(pid, sandbox.nodes[0])
    for resource in ("meta", "object", "checksum", "resolve"):
        assert_error(public.at(resource, pid), "NotAuthorized")
    for query in ({}, {"nodeId": "urn:node:mn1"}):
        assert pid not in public.listed(**query)
        assert pid in cn_owner.listed(**query)
    assert pid not in cn_owner.listed(nodeId="urn:node:mn2")
    assert (public.events(idFilter=pid), cn_owner.events(idFilter=pid)) == ([], [("create", pid)])


def test_audits_come_round_by_themselves(tmp_path):
    with (
        Sandbox(tmp_path / "federation", auto_approve=True, audit=0.4) as own,
        PaperNode(own) as home,
        PaperNode(own, replicate="true") as holder,
    ):
        assert home.register().status_code == holder.register().status_code == 200
        pid = home.put(replicationPolicy=policy(1))
        complete(own, holder, pid)
        holder.put(pid, b"rotten")
        wait_until(lambda: ("replication_failed", pid) in own.admin.events(idFilter=pid))
        orders(holder, pid, 2)
        own.cn.stop()


def test_a_copy_completed_after_its_source_went_down_is_copied_in_turn(sandbox, create, paper_node, target, only_paper):
    home, spare = paper_node().join(), paper_node(replicate="true", synchronize="false").join()
    pid = home.put(replicationPolicy=only_paper(preferred=[target]))
    orders(target, pid)
    home.update(state="down")
    # By the time of a later object's order, the CN has found that this one has no source.
    orders(target, create(replicationPolicy=only_paper(preferred=[target])))
    complete(sandbox, target, pid)
    assert f"\r\n{target.node_id}\r\n" in orders(spare, pid)[0]


def test_a_request_without_a_report_is_examined_though_its_source_is_down(sandbox, paper_node, target):
    home = paper_node().join()
    pid = home.put()
    sandbox.wait_for_copies(pid, home)
    home.update(state="down")
    target.put(pid)
    enter_old_request(sandbox, target, pid)
    sandbox.wait_for_copies(pid, target)
    assert resolved(sandbox.admin, pid)[0] == f"{target.url}/v2/object/{pid}"
