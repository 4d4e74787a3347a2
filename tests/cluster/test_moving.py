"""From SQLite and disk to PostgreSQL and S3, and back, by backup and restore."""

import os

import pytest

from tests.support import documents
from tests.support.api import assert_error, xml
from tests.support.node import run_command
from tests.support.sysmeta import OWNER

pytestmark = pytest.mark.cluster

LOCAL = {"database_url": None, "object_store_url": None}
ORE = "http://www.openarchives.org/ore/terms"


def add_some_of_everything(node, era):
    owner = node.api(OWNER)
    first = owner.create(f"{era}/\U0001f30d" + "x" * 700, seriesId=f"{era}-series")
    owner.update(first, f"{era}-empty", b"", seriesId=f"{era}-series", allow=())
    data = owner.create(f"{era}-big", os.urandom(9 * 2**20), algorithm="SHA-1")
    metadata = owner.create(f"{era}-eml", documents.eml(f"Glacier melt in {era}"), formatId=documents.EML)
    owner.create(f"{era}-map", documents.resource_map(f"{era}-map", metadata, [data]), formatId=ORE)
    assert node.admin().at("object", owner.create(f"{era}-gone"), "DELETE").status_code == 200


def as_clients_see(node):
    admin, public = node.admin(), node.api()
    search = {"q": "title:glacier", "fl": "id,title,resourceMap,documents", "sort": "id asc", "wt": "json"}
    return {
        "listing": admin.get("object").text,
        "public": public.listed(),
        "objects": {pid: (admin.at("meta", pid).text, admin.content(pid)) for pid in admin.listed()},
        "log": [admin.get("log", params={"event": event}).text for event in ("create", "update", "delete")],
        "found": public.get("query/solr/", params=search).json()["response"]["docs"],
    }


def test_node_moves_to_the_shared_back_ends_and_back(start_node, tmp_path, storage, prefix):
    common = {"node_id": "urn:node:MOVING", "writers": [OWNER]}
    node = start_node(**LOCAL | common)
    for count, (era, destination) in enumerate([("spring", storage), ("autumn", LOCAL)], 1):
        add_some_of_everything(node, era)
        before = as_clients_see(node)
        assert (len(before["objects"]), len(before["found"])) == (5 * count, count)
        node.command("backup", tmp_path / f"{era}-backup")
        node.stop()
        run_command("restore", tmp_path / f"{era}-backup", data_dir=tmp_path / era, **destination)

        node = start_node(tmp_path / era, **destination | common)
        assert as_clients_see(node) == before
        assert len(prefix.objects() if destination is storage else node.stored_files()) == 5 * count
        assert_error(node.api(OWNER).try_create("spring-gone"), "IdentifierNotUnique")
        assert xml(node.admin().at("meta", "spring-series")).findtext("identifier") == "spring-empty"
        node.command("audit")


def test_audit_finds_a_changed_and_a_missing_object_in_s3(start_node, storage, prefix):
    node = start_node(**storage)
    admin = node.admin()
    for pid in ("changed", "missing", "intact"):
        admin.create(pid, pid.encode())
    keys = {prefix.read(key): key for key in prefix.objects()}
    prefix.write(keys[b"changed"], b"CHANGED")
    prefix.delete(keys[b"missing"])
    assert node.command("audit", check=False).returncode != 0
    assert sorted(pid for _, pid in admin.events(event="damaged")) == ["changed", "missing"]
    assert admin.content("intact") == b"intact"
