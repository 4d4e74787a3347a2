"""Callers cannot send huge system metadata, and what is huge all the same costs little to check."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import make_url, text
from sqlalchemy.ext.asyncio import create_async_engine

from d1_mn.auth.caller import Caller
from d1_mn.node.permissions import is_permitted
from d1_mn.protocol import subjects
from d1_mn.protocol.types import MediaType, Permission, Replica, ReplicationStatus
from d1_mn.protocol.xml.sysmeta import recast_sysmeta, write_sysmeta
from d1_mn.store import migrations
from d1_mn.store.backends import Store
from tests.support.api import CONTENT, assert_error, segment
from tests.support.identities import permissions
from tests.support.preservation import stock
from tests.support.records import described, insert
from tests.support.sysmeta import NAMESPACES, OWNER, Raw, access_rules, new_id, sysmeta_xml
from tests.support.waiting import wait_until

LONG_NAME = "CN=" + "x" * 300
(MIGRATION,) = Path(migrations.__file__).parent.glob("versions/*_list_the_grants_*.py")


def url_of(settings):
    if settings.database_url:
        return make_url(settings.database_url).set(drivername="postgresql+asyncpg")
    return f"sqlite+aiosqlite:///{settings.data_dir / 'catalog.sqlite3'}"


def people(count):
    return [f"cn=person {number}, dc=org" for number in range(count)]


def replication_policy(count):
    return Raw(f"<replicationPolicy>{'<blockedMemberNode>n</blockedMemberNode>' * count}</replicationPolicy>")


def media_type(count):
    return Raw('<mediaType name="text/csv">' + '<property name="p">v</property>' * count + "</mediaType>")


LIMITS = {
    "2,000": lambda more: {"allow": [(people(2000 + more), "read")]},
    "6,000": lambda more: {"allow": [("public", "</permission><permission>".join(["read"] * (6000 + more)))]},
    "200,000": lambda more: {"allow": [(["x" * 100_000, "y" * (100_000 + more)], "read")]},
    "10,000": lambda more: {"rightsHolder": "x" * (10_000 + more)},
    "fileName has 10,001": lambda more: {"fileName": "x" * (10_000 + more)},
    "100,000": lambda more: {"mediaType": Raw(f'<mediaType name="{"x" * (100_000 + more)}"/>')},
    "nodes, and the limit is 1,000": lambda more: {"replicationPolicy": replication_policy(1000 + more)},
    "properties, and the limit is 1,000": lambda more: {"mediaType": media_type(1000 + more)},
}


@pytest.mark.parametrize("limit", LIMITS)
def test_the_limit_is_accepted_and_one_more_is_refused_on_every_way_in(owner, limit):
    pid, too_much = owner.create(), LIMITS[limit](1)
    assert_error(owner.try_create(new_id(), **too_much), "InvalidSystemMetadata", limit)
    assert_error(owner.try_update(pid, new_id(), **too_much), "InvalidSystemMetadata", limit)
    assert_error(owner.try_edit(pid, **too_much), "InvalidRequest", limit)
    owner.create(**LIMITS[limit](0))


def test_the_setters_have_the_same_limits(api):
    def document(name, content):
        return f'<d1:{name} xmlns:d1="{NAMESPACES["v1"]}">{content}</d1:{name}>'.encode()

    pid, nodes = segment(api.create()), "<blockedMemberNode>n</blockedMemberNode>" * 1001
    for resource, part in {
        "accessRules": {"accessPolicy": document("accessPolicy", access_rules([(people(2001), "read")]))},
        "owner": {"userId": "x" * 10_001},
        "replicaPolicies": {"policy": document("replicationPolicy", nodes)},
    }.items():
        assert_error(api.form("PUT", f"{resource}/{pid}", serialVersion="1", **part), "InvalidRequest", "the limit is")


def test_a_record_over_the_limit_arrives_whole_and_stays_editable(fed):
    held = fed.replicate(fed.cn.hold(allow=[(people(3000), "read"), (LONG_NAME, "write")]))
    assert len(fed.owner.sysmeta(held.pid).findall("accessPolicy/allow/subject")) == 3001
    assert fed.node.api("CN=person 2999,DC=org").content(held.pid) == CONTENT
    assert permissions(fed.node.api(LONG_NAME), held.pid) == ["read", "write"]
    assert permissions(fed.public, held.pid) == []

    held.fields["authoritativeMemberNode"] = fed.node.settings["node_id"]
    fed.notify(held.pid)
    wait_until(lambda: fed.owner.try_edit(held.pid, fileName="kept.csv").status_code == 200)
    assert fed.node.api("CN=person 7,DC=org").content(held.pid) == CONTENT
    assert_error(fed.owner.try_edit(held.pid, allow=[(people(3002), "read")]), "InvalidRequest", "the limit is")
    fed.owner.edit(held.pid, allow=())
    assert permissions(fed.node.api("CN=person 7,DC=org"), held.pid) == []


@pytest.mark.parametrize("order", [("sysmeta", "object"), ("object", "sysmeta")], ids=" first, then ".join)
def test_a_policy_over_the_limit_can_be_narrowed_and_passed_to_the_next_version_but_not_grow(node, owner, order):
    def update_for(count):
        parts = {"sysmeta": sysmeta_xml(new, CONTENT, allow=[(people(count), "read")]), "object": CONTENT}
        return owner.form("PUT", f"object/{old}", newPid=new, **{name: parts[name] for name in order})

    old, new = new_id(), new_id()
    stock(node, {old: CONTENT}, allow=[(people(2003), "read")])
    owner.edit(old, allow=[(people(2002), "read")])
    assert permissions(node.api("CN=person 2002,DC=org"), old) == []
    assert_error(update_for(2003), "InvalidSystemMetadata", "the limit is 2,000")
    assert update_for(2002).status_code == 200
    assert node.api("CN=person 2001,DC=org").content(new) == CONTENT


async def test_a_long_policy_is_not_read_to_check_access_nor_worked_through_for_another_edit(catalog, monkeypatch):
    record = await catalog.write(lambda transaction: insert(transaction, described("p", 1, people(500))))
    reader, unreadable = Caller(subjects=frozenset({"CN=person 499,DC=org"})), record._replace(xml=b"")
    assert [is_permitted(reader, level, unreadable) for level in Permission] == [True, False, False]
    assert not is_permitted(Caller(), Permission.READ, unreadable)

    monkeypatch.setattr(subjects, "distinguished_name", None)
    archived = replace(record.sysmeta(), archived=True)
    changed = await catalog.write(lambda transaction: transaction.objects.update(record, archived, is_replica=False))
    assert changed.archived and is_permitted(reader, Permission.READ, changed)


async def test_the_upgrade_lists_the_grants_of_stored_long_policies(catalog, settings):
    readers = {"long": [*people(500), LONG_NAME, 'é"\\'], "other": people(400), "short": ["public"]}
    for pid, names in readers.items():
        await catalog.write(lambda transaction, p=pid, n=names: insert(transaction, described(p, 1, n)))
    before = [await catalog.lookup.objects.find(pid) for pid in readers]

    def migrate(connection):
        connection.execute(text("ALTER TABLE objects DROP COLUMN grant_list"))
        with Operations.context(MigrationContext.configure(connection)):
            import_module(f"d1_mn.store.migrations.versions.{MIGRATION.stem}").upgrade()

    engine = create_async_engine(url_of(settings))
    async with engine.begin() as connection:
        await connection.run_sync(migrate)
    await engine.dispose()
    async with Store(settings) as store:
        after = [await store.catalog.lookup.objects.find(pid) for pid in readers]
    assert [bool(record.grant_list) for record in after] == [True, True, False]
    assert [record.grants() for record in after] == [record.grants() for record in before]


@pytest.mark.parametrize("fields", [{}, {"series_id": "s"}, {"media_type": MediaType("")}, {"file_name": "<seriesId>"}])
def test_a_stored_document_is_recast_as_it_would_be_written(version, fields):
    stored = described("<fileName>", 1, [NAMESPACES["v2"], OWNER], **fields)
    replicas = (Replica("urn:node:A", ReplicationStatus.QUEUED, 5),)
    expected = write_sysmeta(replace(stored, replicas=replicas), version)
    assert recast_sysmeta(write_sysmeta(stored), version, replicas) == expected


@given(st.lists(st.tuples(st.sampled_from(["CN", "DC", "ST", "cn"]), st.text("aZ_9 .:/@-", max_size=6)), min_size=1))
def test_the_short_cut_for_standard_names_changes_no_name(attributes):
    name = ",".join(f"{keyword}={value}" for keyword, value in attributes)
    assert subjects.distinguished_name(name) == subjects._standard_form(name)
