"""Every later version must open what earlier ones wrote. If this fails, mend the code, never the fixture."""

import io
import json
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import pytest

from d1_mn.preserve.backup.folder import BackupFolder
from tests.support import kept_formats as kept
from tests.support.api import assert_error
from tests.support.documents import EML, eml
from tests.support.node import NodeProcess
from tests.support.pages import Visitor
from tests.support.preservation import d1_mn, stock
from tests.support.solr import found
from tests.support.sysmeta import OWNER

KEPT = sorted(archive.parent for archive in kept.FIXTURES.glob(f"*/{kept.ARCHIVE}"))


def unpack(fixture, folder):
    with tarfile.open(fixture / kept.ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    return json.loads((fixture / kept.RECORD).read_text())


@pytest.fixture(params=KEPT, ids=lambda fixture: fixture.name)
def record(request, tmp_path):
    return unpack(request.param, tmp_path)


def assert_whole(node, record, files):
    proxies = record.get("proxies", {})
    assert kept.addresses_of(node) == {pid: one["address"] for pid, one in proxies.items()}
    for pid, one in proxies.items():
        d1_mn(node, "proxies", pid, "--move-to", files.hold(one["content"].encode()))
    assert kept.log_of(node) == record["log"]
    assert kept.jobs_of(node) == record["jobs"]
    assert kept.listings_of(node) == record["listings"]
    assert kept.objects_of(node) == record["objects"]
    assert kept.answers_to(node, record["searches"]) == record["searches"]
    for series, head in record["series"].items():
        assert node.api().sysmeta(series).findtext("identifier") == head
    for pid in record["deleted"]:
        assert_error(node.admin().at("meta", pid), "NotFound")
        assert_error(node.admin().try_create(pid), "IdentifierNotUnique")
    assert kept.dois_of(node) == record.get("dois", [])
    for doi, title in record.get("tombstones", {}).items():
        assert Visitor(node).view(doi, 410).title == title
    bag = node.api().at("packages/application%2Fbagit-097", "map.1")
    with zipfile.ZipFile(io.BytesIO(bag.content)) as files:
        assert node.api().content("depth.2") in map(files.read, files.namelist())
    assert "no damage found" in d1_mn(node, "audit")


def assert_takes_writes(node, record):
    owner = node.api(OWNER)
    described = owner.create("later", eml("Permafrost cores"), formatId=EML)
    assert found(owner, "title:permafrost") == [described]
    for series, head in record["series"].items():
        newer = owner.update(head, content=b"newer", seriesId=series)
        assert owner.content(series) == b"newer"
        assert set(node.admin().listed()[-2:]) == {head, newer}
    ids = [entry["entryId"] for entry in kept.log_of(node)]
    assert len(set(ids)) == len(ids) > len(record["log"])


@pytest.mark.local_store
def test_a_kept_data_directory_opens_whole_takes_writes_and_refreshes_its_backup(record, start_node, files, tmp_path):
    node = start_node(tmp_path / "data", node_id=record["node_id"], proxy_url_prefixes=[files.site])
    assert_whole(node, record, files)
    assert_takes_writes(node, record)
    assert "copied 2 objects" in d1_mn(node, "backup", tmp_path / "backup", "--verify")


def test_a_kept_backup_restores_whole_and_takes_writes(record, new_node, files, tmp_path):
    node = new_node(node_id=record["node_id"], proxy_url_prefixes=[files.site])
    d1_mn(node, "restore", tmp_path / "backup")
    assert_whole(node.start(), record, files)
    assert_takes_writes(node, record)


def formats_in(folder):
    with closing(sqlite3.connect(folder / "data" / "catalog.sqlite3")) as catalog:
        revision = catalog.execute("SELECT version_num FROM alembic_version").fetchall()
    return revision, (folder / "data/format-version").read_text(), (folder / "backup/backup-format").read_text()


@pytest.mark.local_store
def test_the_formats_that_this_version_writes_are_kept(tmp_path):
    node = NodeProcess(tmp_path / "data")
    stock(node, {"a": b"first"})
    d1_mn(node, "backup", tmp_path / "backup")
    BackupFolder(tmp_path / "backup").raise_format()
    for fixture in KEPT:
        unpack(fixture, tmp_path / fixture.name)
    known = [formats_in(tmp_path / fixture.name) for fixture in KEPT]
    assert formats_in(tmp_path) in known, "add a fixture: python -m tests.fixtures.make NAME"
