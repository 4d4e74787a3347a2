"""DataONE's own Python client, unmodified. It parses every reply with bindings generated from the schemas."""

import datetime
import io

import pytest
from d1_client.mnclient_1_2 import MemberNodeClient_1_2
from d1_client.mnclient_2_0 import MemberNodeClient_2_0
from d1_common.types import dataoneTypes_v1, dataoneTypes_v2_0, exceptions

from tests.support.api import CONTENT
from tests.support.documents import EML, eml
from tests.support.sysmeta import OWNER, digest, new_id

CLIENTS = {"v1": MemberNodeClient_1_2, "v2": MemberNodeClient_2_0}


def sysmeta(version, pid, content, format_id="text/csv"):
    document = (dataoneTypes_v1 if version == "v1" else dataoneTypes_v2_0).systemMetadata()
    document.identifier = pid
    document.formatId = format_id
    document.size = len(content)
    document.checksum = dataoneTypes_v1.checksum(digest(content, "SHA-1"), algorithm="SHA-1")
    document.rightsHolder = OWNER
    document.dateUploaded = datetime.datetime.now()
    return document


@pytest.fixture
def connect(node, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return lambda version, token: CLIENTS[version](node.url, jwt_token=token)


@pytest.fixture
def client(node, connect, version):
    return connect(version, node.token(OWNER))


def test_the_life_of_a_dataset(node, connect, client, version):
    started = datetime.datetime.now(datetime.UTC)
    assert client.ping()
    assert client.getCapabilities().identifier.value() == "urn:node:LOCAL"
    table, metadata, revised = client.generateIdentifier("UUID").value(), new_id("doi:10.5072/é;+%2F?"), new_id()
    for pid, content, format_id in [(table, CONTENT, "text/csv"), (metadata, eml(), EML)]:
        assert client.create(pid, io.BytesIO(content), sysmeta(version, pid, content, format_id)).value() == pid
        assert client.get(pid).content == content
        assert client.getSystemMetadata(pid).submitter.value() == OWNER
        assert client.describe(pid)["DataONE-FormatId"] == format_id
        assert client.getChecksum(pid, "MD5").value() == digest(content)

    content = eml("Revised title")
    assert (
        client.update(metadata, io.BytesIO(content), revised, sysmeta(version, revised, content, EML)).value()
        == revised
    )
    assert client.getSystemMetadata(metadata).obsoletedBy.value() == revised
    listing = client.listObjects(fromDate=started, formatId=EML)
    assert [entry.identifier.value() for entry in listing.objectInfo] == [metadata, revised]

    assert client.archive(table).value() == table
    assert client.getSystemMetadata(table).archived
    log = client.getLogRecords(fromDate=started, event="create")
    assert [entry.identifier.value() for entry in log.logEntry][-3:] == [table, metadata, revised]
    assert client.isAuthorized(table, "changePermission")
    assert not connect(version, None).isAuthorized(table, "read")
    assert connect(version, node.token()).delete(table).value() == table


def test_update_system_metadata(node, connect, owner):
    client, pid, sid = connect("v2", node.token(OWNER)), owner.create(), new_id()
    document = client.getSystemMetadata(pid)
    document.seriesId, document.fileName = sid, "Zürich.csv"
    assert client.updateSystemMetadata(pid, document)
    assert client.getSystemMetadata(sid).fileName == "Zürich.csv"
    with pytest.raises(exceptions.InvalidRequest):
        client.updateSystemMetadata(pid, document)


def test_errors_arrive_as_the_clients_own_exceptions(connect, client, owner, version):
    pid, fresh = owner.create(allow=()), new_id()
    for error, call in [
        (exceptions.NotFound, lambda: client.get(fresh)),
        (exceptions.NotFound, lambda: client.describe(fresh)),
        (exceptions.NotAuthorized, lambda: connect(version, None).describe(pid)),
        (exceptions.InvalidToken, lambda: connect(version, "nonsense").getSystemMetadata(pid)),
        (exceptions.IdentifierNotUnique, lambda: client.create(pid, io.BytesIO(b"a"), sysmeta(version, pid, b"a"))),
        (
            exceptions.InvalidSystemMetadata,
            lambda: client.create(fresh, io.BytesIO(b"a"), sysmeta(version, fresh, b"b")),
        ),
    ]:
        with pytest.raises(error):
            call()
