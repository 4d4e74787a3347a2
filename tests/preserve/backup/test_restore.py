import json
from unittest import mock

import pytest

from d1_mn.preserve.backup.restoring import Restore
from d1_mn.protocol.dates import now
from d1_mn.store.catalog.bulk import Bulk
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.state import DOWNLOADS_COUNTED, LOG_ID_FLOOR, SWEPT_UPLOAD, UNFINISHED_RESTORE
from tests.support import documents
from tests.support.api import assert_error, xml
from tests.support.backends import cluster_settings
from tests.support.node import NodeProcess
from tests.support.preservation import d1_mn, everything_in, flipped, job_of, record_of, stock, write
from tests.support.sysmeta import OWNER, Raw, new_id

NODE_ID = "urn:node:KEPT"
FUTURE = 4_000_000_000_000
REPLICA = Raw(
    "<replica><replicaMemberNode>urn:node:PEER</replicaMemberNode><replicationStatus>completed</replicationStatus>"
    "<replicaVerified>2020-01-02T03:04:05.000Z</replicaVerified></replica>"
)
THREE = {"a": b"first", "b": b"second", "c": b"third"}


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A stopped node with something of every kind, and its backup."""
    folder = tmp_path_factory.mktemp("rich")
    node = NodeProcess(folder / "node", node_id=NODE_ID, writers=[OWNER])
    stock(node, {"replica": b"theirs"}, authoritativeMemberNode="urn:node:PEER", replica=REPLICA)
    stock(node, {"names-a-pid": b"clash"}, authoritativeMemberNode="urn:node:PEER", seriesId="replica")
    node.start()
    try:
        owner = node.api(OWNER)
        owner.update(owner.create("v1", seriesId="series"), "v2", b"", seriesId="series", allow=())
        owner.create("large/é", bytes(range(256)) * 13_000, algorithm="SHA-1")
        owner.create("eml", documents.eml("Glacier melt"), formatId=documents.EML)
        owner.create(
            "map", documents.resource_map("map", "eml", ["v1"]), formatId="http://www.openarchives.org/ore/terms"
        )
        node.admin().at("object", owner.create("gone"), "DELETE")
        owner.at("archive", owner.create("archived"), "PUT")
        owner.content("v1")
    finally:
        node.close()

    async def leave_work(transaction):
        await transaction.jobs.enqueue("synchronize", "v1", {"why": "pending"}, delay=3600)
        await transaction.jobs.enqueue("remove-bytes", "2020/01/01/0000/old")
        await transaction.state.set("last-harvest", 1234)
        await transaction.state.set(SWEPT_UPLOAD + "2020/01/01/0000/old", now())
        transaction.clock.last_stamp = FUTURE

    write(node, leave_work)
    (node.data_dir / "config.toml").write_text('node_name = "Kept"\n')
    d1_mn(node, "backup", folder / "backup")
    return node, folder / "backup"


def assert_same(copy, node):
    ours, theirs = everything_in(copy), everything_in(node)
    for name in ("objects", "contents", "log", "retired", "totals"):
        assert getattr(ours, name) == getattr(theirs, name), name
    assert ours.jobs == [job for job in theirs.jobs if job["kind"] != "remove-bytes"]
    portable = [
        entry for entry in theirs.state if not entry["key"].startswith(("store-id", SWEPT_UPLOAD, DOWNLOADS_COUNTED))
    ]
    assert [entry for entry in ours.state if entry["key"] not in ("store-id", LOG_ID_FLOOR)] == portable
    assert ours.clock >= theirs.clock == FUTURE


def assert_works(copy):
    owner, admin = copy.start().api(OWNER), copy.admin()
    assert owner.sysmeta("series").findtext("identifier") == "v2"
    assert_error(copy.api().at("object", "v2"), "NotAuthorized")
    assert_error(owner.try_create("gone"), "IdentifierNotUnique")
    found = owner.get("query/solr/", params={"q": "title:glacier", "wt": "json", "fl": "id,resourceMap"}).json()
    assert found["response"]["docs"] == [{"id": "eml", "resourceMap": ["map"]}]
    admin.at("object", owner.create("fresh-and-gone"), "DELETE")
    assert admin.listed()[-1] == "archived"
    assert owner.sysmeta(owner.create("fresh")).findtext("dateSysMetadataModified") > "2096"
    log = xml(admin.get("log"))
    assert int(log.get("total")) == len({entry.findtext("entryId") for entry in log}) == len(everything_in(copy).log)


def test_a_restored_node_is_the_same_node_and_tells_nobody(rich, new_node):
    node, backup = rich
    copy = new_node()
    watched = {"webhook_urls": ["http://127.0.0.1:9/"], "webhook_secret": "s", "cn_url": "http://127.0.0.1:9/cn"}
    output = d1_mn(copy, "restore", backup, **watched)
    assert_same(copy, node)
    assert (copy.data_dir / "config.toml").read_text() == f'node_id = "{NODE_ID}"\n'
    assert (copy.data_dir / "config.toml.from-backup").read_text() == 'node_name = "Kept"\n'
    assert "not in force" in output
    key = (node.data_dir / "token.key").read_bytes().strip()
    assert not any(key in path.read_bytes() for path in backup.rglob("*") if path.is_file())
    copy.settings["node_id"] = NODE_ID
    assert_works(copy)


@pytest.mark.cluster
def test_a_node_moves_to_postgresql_and_s3_and_back(rich, new_node, tmp_path):
    node, backup = rich
    there, back = new_node(node_id=NODE_ID), new_node(node_id=NODE_ID, database_url=None, object_store_url=None)
    there.settings |= cluster_settings(there.data_dir)
    d1_mn(there, "restore", backup)
    d1_mn(there, "backup", tmp_path / "from-cluster")
    d1_mn(back, "restore", tmp_path / "from-cluster")
    for copy in (there, back):
        assert_same(copy, node)
    assert_works(there)


@pytest.mark.parametrize("imported_id", [1000, 10**16], ids=["usual", "ids ahead of the clock"])
def test_no_log_id_is_given_out_twice_however_often_older_backups_are_restored(new_node, tmp_path, imported_id):
    def log_more(node):
        stock(node, {new_id(): b"" for _ in range(2)})
        return [entry["id"] for entry in everything_in(node).log[-2:]]

    def restored(name):
        copy = new_node()
        d1_mn(copy, "restore", tmp_path / name)
        return copy

    node = new_node()
    write(node, lambda t: Bulk(t.session).append_events([(imported_id, Event(5, "read", "a", OWNER))]))
    ids = log_more(node)
    d1_mn(node, "backup", tmp_path / "old")
    first = restored("old")
    ids += log_more(node) + log_more(first)
    d1_mn(first, "backup", tmp_path / "newer")
    ids += log_more(first) + log_more(restored("old")) + log_more(restored("newer"))
    assert len(set(ids)) == len(ids) == 12


def test_restore_refuses_a_node_that_holds_objects_or_a_log(rich, new_node):
    occupied, used = new_node(), new_node()
    stock(occupied, THREE)
    write(used, lambda transaction: transaction.events.add(Event(5, "delete", "a", OWNER)))
    assert "already holds objects" in d1_mn(occupied, "restore", rich[1], fails=True)
    assert "has been used" in d1_mn(used, "restore", rich[1], fails=True)
    assert everything_in(occupied).contents == THREE
    assert not (occupied.data_dir / "config.toml").exists()


def test_restore_refuses_what_is_no_finished_backup(new_node, backup):
    copy = new_node()
    assert "is not a backup" in d1_mn(copy, "restore", backup, fails=True)
    backup.mkdir()
    (backup / "backup-format").write_text("1\n")
    assert "has finished" in d1_mn(copy, "restore", backup, fails=True)
    (backup / "manifest.json").write_text("[]")
    assert "is damaged" in d1_mn(copy, "restore", backup, fails=True)
    assert not copy.data_dir.exists()


def test_a_node_that_is_partly_restored_does_not_serve_and_the_restore_resumes(rich, new_node, backup):
    node, whole = rich
    copy, other = new_node(node_id=NODE_ID), new_node()
    stock(other, THREE)
    d1_mn(other, "backup", backup)
    with mock.patch.object(Restore, "_finish", side_effect=OSError(5, "the power failed")):
        d1_mn(copy, "restore", whole, fails=True)
    assert "partly restored" in copy.command("serve", check=False).stderr
    assert "partly restored" in d1_mn(copy, "backup", backup, fails=True)
    assert "another backup" in d1_mn(copy, "restore", backup, fails=True)
    d1_mn(copy, "restore", whole)
    assert_same(copy, node)


@pytest.mark.parametrize("command", ["audit", "audit --cn", "status", "doctor"])
def test_a_partly_restored_node_does_not_pass_for_a_sound_one(new_node, command):
    node = new_node()
    stock(node, THREE)
    write(node, lambda transaction: transaction.state.set(UNFINISHED_RESTORE, "some backup"))
    assert "only partly restored" in d1_mn(node, *command.split(), fails=True)


def test_each_damaged_file_is_named_and_costs_only_itself(new_node, backup):
    node, copy = new_node(), new_node()
    stock(node, THREE | {"d": b"fourth"})
    d1_mn(node, "backup", backup)
    [index] = backup.glob("objects/*/index-*")
    a, b, c, _ = map(json.loads, lines := index.read_text().splitlines())
    index.write_text("\n".join([*lines[:2], lines[2].replace(c["sha256"], "0" * 64), lines[3][:20]]))
    for path in (backup / a["data"], backup / b["sysmeta"], backup / "manifest.json", *backup.glob("tables/log-*")):
        path.write_bytes(flipped(path.read_bytes()))
    output = d1_mn(copy, "restore", backup, fails=True)
    assert "a: the backup's copy does not match its SHA-256" in output
    assert "b: not restored" in output
    assert "1 of its 4 lines are lost" in output
    assert "4 rows of 'log'" in output
    assert everything_in(copy).contents == {"a": None, "c": b"third"}
    assert record_of(copy, "a").damage
    assert job_of(copy, "repair", "a")
