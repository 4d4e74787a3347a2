"""Who may change the CN's system metadata, and how the nodes follow."""

import pytest

from tests.support.api import assert_error, edited
from tests.support.sandbox import policy
from tests.support.sysmeta import NAMESPACES, OWNER, access_rules
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

HEIR = "CN=heir,DC=example,DC=org"
ACCESS = f'<d1:accessPolicy xmlns:d1="{NAMESPACES["v1"]}">{access_rules([(HEIR, "write")])}</d1:accessPolicy>'.encode()
NO_REPLICAS = f'<d1:replicationPolicy xmlns:d1="{NAMESPACES["v1"]}" replicationAllowed="false"/>'.encode()
SETTERS = {
    "accessRules": {"accessPolicy": ACCESS},
    "replicaPolicies": {"policy": NO_REPLICAS},
    "owner": {"userId": HEIR},
}


def serial(sandbox, pid):
    return sandbox.admin.sysmeta(pid).findtext("serialVersion")


def replicated(sandbox, home):
    pid = home.api(OWNER).create(replicationPolicy=policy(1, preferred=[sandbox.nodes[1]]))
    sandbox.wait_for_copies(pid, home, sandbox.nodes[1])
    return pid


def test_the_cn_leaves_a_v2_nodes_objects_to_it(sandbox, cn_owner):
    pid = replicated(sandbox, sandbox.nodes[0])
    for resource, parts in SETTERS.items():
        response = cn_owner.form("PUT", f"{resource}/{pid}", serialVersion=serial(sandbox, pid), **parts)
        assert_error(response, "NotAuthorized", "call updateSystemMetadata")
    assert_error(cn_owner.at("archive", pid, "PUT"), "NotAuthorized")


def test_the_cn_decides_for_a_node_that_leaves_authority_to_it(sandbox, cn_owner):
    home = sandbox.nodes[4]
    pid = replicated(sandbox, home)
    assert cn_owner.at("archive", pid, "PUT").status_code == 200
    for resource, parts in SETTERS.items():
        path, before = f"{resource}/{pid}", sandbox.admin.sysmeta(pid)
        current = before.findtext("serialVersion")
        assert_error(sandbox.cn.api(HEIR).form("PUT", path, serialVersion=current, **parts), "NotAuthorized")
        assert_error(cn_owner.form("PUT", path, serialVersion="0", **parts), "VersionMismatch")
        assert cn_owner.form("PUT", path, serialVersion=current, **parts).status_code == 200
        after = sandbox.admin.sysmeta(pid)
        assert int(after.findtext("serialVersion")) == int(current) + 1
        assert after.findtext("dateSysMetadataModified") > before.findtext("dateSysMetadataModified")
    for node in (home, sandbox.nodes[1]):
        admin = node.admin()
        wait_until(lambda admin=admin: admin.sysmeta(pid).findtext("rightsHolder") == HEIR)
        assert admin.sysmeta(pid).find("replicationPolicy").get("replicationAllowed") == "false"
        assert admin.sysmeta(pid).findtext("archived") == "true"
        assert_error(node.api().at("object", pid), "NotAuthorized")


def test_such_a_node_forwards_its_own_edits_and_versions(sandbox):
    home = sandbox.nodes[4]
    pid, owner = replicated(sandbox, home), home.api(OWNER)
    owner.edit(pid, allow=[(HEIR, "read")])
    wait_until(lambda: sandbox.nodes[1].api().at("object", pid).status_code == 401)
    assert sandbox.cn.api(HEIR).at("meta", pid).status_code == 200
    successor = owner.update(pid)
    wait_until(lambda: sandbox.nodes[1].admin().sysmeta(pid).findtext("obsoletedBy") == successor)


def test_the_nodes_follow_a_change_of_authoritative_node(sandbox):
    first, second = sandbox.nodes[:2]
    pid = replicated(sandbox, first)
    sandbox.control("set_authority", pid, second.node_id)
    for api in (first.api(), second.api()):
        wait_until(lambda api=api: api.sysmeta(pid).findtext("authoritativeMemberNode") == second.node_id)
        assert api.sysmeta(pid).findtext("originMemberNode") == first.node_id
    assert_error(first.api(OWNER).try_edit(pid, allow=()), "NotAuthorized", second.node_id)
    second.api(OWNER).edit(pid, allow=())
    wait_until(lambda: first.api().at("object", pid).status_code == 401)
    assert set(sandbox.replicas(pid)) == {first.node_id, second.node_id}


@pytest.fixture(scope="module")
def settled(sandbox):
    return replicated(sandbox, sandbox.nodes[0])


@pytest.mark.parametrize(
    ("changes", "name", "reason"),
    [
        ({"authoritativeMemberNode": "urn:node:mn3"}, "InvalidRequest", "with a completed copy"),
        ({"authoritativeMemberNode": None}, "InvalidRequest", "with a completed copy"),
        ({"formatId": "text/plain"}, "InvalidRequest", "not formatId"),
        ({"rightsHolder": HEIR}, "InvalidRequest", "not rightsHolder"),
        ({"serialVersion": 1}, "VersionMismatch", "fetch"),
    ],
)
def test_an_administrator_changes_nothing_else(sandbox, settled, changes, name, reason):
    assert_error(sandbox.admin.try_edit(settled, **changes), name, reason)


def test_neither_owner_nor_node_changes_authority_or_the_replica_list(sandbox, settled, cn_owner):
    moved = edited(cn_owner.sysmeta(settled), authoritativeMemberNode="urn:node:mn2")
    for api in (cn_owner, sandbox.cn.api(sandbox.nodes[0].subject)):
        assert_error(api.form("PUT", "meta", pid=settled, sysmeta=moved), "NotAuthorized", "administrator")
        removal = {"nodeId": "urn:node:mn2", "serialVersion": serial(sandbox, settled)}
        assert_error(api.form("PUT", f"removeReplicaMetadata/{settled}", **removal), "NotAuthorized", "administrator")
