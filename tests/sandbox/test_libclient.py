"""DataONE's own Python client, unmodified, against the sandbox's CN."""

import datetime

import pytest
from d1_client.cnclient_1_2 import CoordinatingNodeClient_1_2
from d1_client.cnclient_2_0 import CoordinatingNodeClient_2_0
from d1_common.types import dataoneTypes_v1 as types
from d1_common.types import dataoneTypes_v2_0, exceptions

from d1_mn.sandbox.home import ADMIN
from tests.support.api import CONTENT
from tests.support.documents import EML, eml
from tests.support.paper_node import node_xml
from tests.support.sandbox import policy
from tests.support.sysmeta import OWNER, digest, new_id
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

CLIENTS = {"v1": CoordinatingNodeClient_1_2, "v2": CoordinatingNodeClient_2_0}


@pytest.fixture
def connect(sandbox, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def client(subject, version="v2"):
        return CLIENTS[version](sandbox.cn.url, jwt_token=sandbox.token(subject), verify_tls=str(sandbox.home.ca))

    return client


def person(subject, name="Role", **fields):
    return types.person(subject=subject, givenName=["Test"], familyName=name, **fields)


def subjects(entries):
    return [entry.subject.value() for entry in entries]


@pytest.mark.parametrize("version", CLIENTS)
def test_reading(sandbox, connect, version):
    client, (first, second) = connect(OWNER, version), sandbox.nodes[:2]
    assert client.ping()
    assert first.url in [node.baseURL for node in client.listNodes().node]
    assert EML in [entry.formatId for entry in client.listFormats().objectFormat]
    assert client.getFormat(EML).formatType == "METADATA"
    assert "SHA-1" in client.listChecksumAlgorithms().algorithm

    data, metadata = new_id("doi:10.5072/é;+%2F?"), client.generateIdentifier("UUID").value()
    assert not client.hasReservation(data, OWNER)
    assert client.reserveIdentifier(data).value() == data
    assert client.hasReservation(data, OWNER) and client.hasReservation(metadata, OWNER)
    first.api(OWNER).create(data, replicationPolicy=policy(1, preferred=[second]))
    first.api(OWNER).create(metadata, eml(), formatId=EML)
    sandbox.wait_for_copies(data, second)
    sandbox.wait_for_copies(metadata, first)

    assert [r.replicationStatus for r in client.getSystemMetadata(data).replica] == ["completed", "completed"]
    assert client.getChecksum(data).value() == digest(CONTENT)
    assert client.get(metadata).content == eml()
    assert client.describe(data)["Content-Length"] == str(len(CONTENT))
    assert client.isAuthorized(data, "write") and not connect("CN=stranger", version).isAuthorized(data, "write")
    locations = client.resolve(data).objectLocation
    assert [location.nodeIdentifier.value() for location in locations] == [first.node_id, second.node_id]
    assert second.api().get(locations[1].url).content == CONTENT
    listed = client.listObjects(formatId=EML, identifier=metadata, nodeId=first.node_id).objectInfo
    assert [entry.identifier.value() for entry in listed] == [metadata]
    assert [entry.event for entry in client.getLogRecords(idFilter=data).logEntry] == ["create", "replicate"]
    with pytest.raises(exceptions.NotFound):
        client.getSystemMetadata("none")
    with pytest.raises(exceptions.NotImplemented):
        client.search("solr", "q")


@pytest.mark.parametrize("version", CLIENTS)
def test_changing(sandbox, connect, paper_node, version):
    client, admin, home = connect(OWNER, version), connect(ADMIN, version), sandbox.nodes[4]
    pid, holder = home.api(OWNER).create(), paper_node(synchronize="false")
    sandbox.wait_for_copies(pid, home)
    as_holder = connect(holder.subject)
    document = dataoneTypes_v2_0.CreateFromDocument(node_xml(holder.node_id, holder.url, synchronize="false"))
    assert as_holder.register(document) and as_holder.updateNodeCapabilities(holder.node_id, document)
    sandbox.control("approve", holder.node_id)

    rules = types.accessPolicy(allow=[types.AccessRule(subject=["CN=reader"], permission=["read"])])
    assert client.setAccessPolicy(pid, rules, 1)
    assert client.setReplicationPolicy(pid, types.replicationPolicy(replicationAllowed=False), 2)
    with pytest.raises(exceptions.VersionMismatch):
        client.setRightsHolder(pid, "CN=heir", 2)
    assert client.setRightsHolder(pid, "CN=heir", 3)
    assert as_holder.isNodeAuthorized(holder.subject, pid)
    assert as_holder.setReplicationStatus(pid, holder.node_id, "failed", exceptions.ServiceFailure(0, "disk full"))
    assert "disk full" in sandbox.cn.log()
    entry = types.replica(holder.node_id, "invalidated", datetime.datetime.now(datetime.UTC))
    assert admin.updateReplicationMetadata(pid, entry, 5)
    assert sandbox.replicas(pid)[holder.node_id] == "invalidated"
    assert admin.deleteReplicationMetadata(pid, holder.node_id, 6)
    assert admin.archive(pid).value() == pid
    final = admin.getSystemMetadata(pid)
    assert (final.rightsHolder.value(), final.archived, len(final.replica)) == ("CN=heir", True, 1)


def test_accounts_and_groups_open_objects_on_the_cn_and_the_nodes(sandbox, connect):
    member, alias, team = (f"CN={new_id(role)},DC=example,DC=org" for role in ("member", "alias", "team"))
    as_member, as_alias, admin, node = connect(member), connect(alias), connect(ADMIN), sandbox.nodes[0]
    assert subjects(as_member.echoCredentials().person) == [member]
    with pytest.raises(exceptions.NotFound):
        admin.getSubjectInfo(member)
    with pytest.raises(exceptions.NotAuthorized):
        as_alias.registerAccount(person(member))
    assert as_member.registerAccount(person(member)) and as_alias.registerAccount(person(alias))
    assert as_member.updateAccount(member, person(member, "Renamed", verified=True))
    with pytest.raises(exceptions.NotAuthorized):
        as_member.verifyAccount(member)
    assert subjects(admin.listSubjects("renamed", "unverified").person) == [member]
    assert admin.verifyAccount(member) and admin.getSubjectInfo(member).person[0].verified

    group = types.group(subject=team, groupName="Team", hasMember=[member], rightsHolder=[member])
    assert as_member.createGroup(group) and as_member.updateGroup(group)
    with pytest.raises(exceptions.NotAuthorized):
        as_alias.updateGroup(group)
    with pytest.raises(exceptions.NotFound):
        as_alias.confirmMapIdentity(member)
    assert as_member.requestMapIdentity(types.subject(alias)) and as_alias.confirmMapIdentity(member)
    info = admin.getSubjectInfo(alias)
    assert (subjects(info.person), subjects(info.group)) == ([alias, member], [team])

    pid = node.api(OWNER).create(allow=[(team, "read")])
    sandbox.wait_for_copies(pid, node)
    assert as_alias.isAuthorized(pid, "read")
    wait_until(lambda: node.api(token=sandbox.token(alias)).at("object", pid).status_code == 200)
    assert as_alias.removeMapIdentity(member) and not as_alias.isAuthorized(pid, "read")
    assert admin.mapIdentity(types.subject(member), types.subject(alias)) and as_alias.isAuthorized(pid, "read")
