"""A restored dataset has the members that it had, also from an older or a damaged backup."""

import shutil
from unittest import mock

from tests.support.datasets import payload
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.pages import TABLE, Visitor, publish_package
from tests.support.preservation import d1_mn, stock
from tests.support.sysmeta import OWNER

STRANGER = "CN=stranger,DC=example,DC=org"


def back_up_without_verdicts(node, folder):
    with mock.patch("d1_mn.store.packages.standings.Standings.of_maps", return_value={}):
        d1_mn(node, "backup", folder)


def lose(content, folder):
    [path] = (path for path in folder.glob("objects/*/*") if path.read_bytes() == content)
    path.unlink()


def test_a_backup_without_verdicts_keeps_a_curated_replicas_page_and_a_repaired_member(new_node, tmp_path):
    node, copy, peer = new_node(), new_node(), {"authoritativeMemberNode": "urn:node:PEER"}
    curated = {"submitter": STRANGER, "rightsHolder": STRANGER, "formatId": RESOURCE_MAP}
    stock(node, {"map": resource_map("map", "document", ["table"])}, **curated, **peer)
    stock(node, {"document": eml("Curated")}, formatId=EML, submitter=OWNER, **peer)
    stock(node, {"table": TABLE}, fileName="table.csv", **peer)
    back_up_without_verdicts(node, tmp_path / "whole")
    lose(TABLE, shutil.copytree(tmp_path / "whole", tmp_path / "damaged"))
    with mock.patch("d1_mn.preserve.backup.restoring._OBJECTS_AT_ONCE", 1):
        d1_mn(copy, "restore", tmp_path / "damaged", fails=True)
    assert sorted(Visitor(copy.start()).view("document").files) == ["document", "table.csv"]
    assert "table damaged" in payload(copy.api(), "map")["omitted.txt"].decode()
    d1_mn(copy, "audit", "--from-backup", tmp_path / "whole")
    assert payload(copy.api(), "map")["data/table.csv"] == TABLE


def test_a_map_that_is_restored_without_its_bytes_keeps_its_verdicts(start_node, new_node, tmp_path):
    node, copy = start_node(writers=["authenticatedUser"]), new_node()
    owner, stranger = node.api(OWNER), node.api(STRANGER)
    document = owner.create("document", eml("Mine"), formatId=EML)
    theirs = publish_package(stranger, document, ["taken"], rightsHolder=STRANGER)
    owner.create("taken")
    d1_mn(node, "backup", tmp_path / "whole")
    lose(owner.content(theirs), shutil.copytree(tmp_path / "whole", tmp_path / "damaged"))
    d1_mn(copy, "restore", tmp_path / "damaged", fails=True)
    d1_mn(copy, "audit", "--from-backup", tmp_path / "whole")
    d1_mn(copy, "reindex")
    assert Visitor(copy.start()).view(document).files == [document]
    assert payload(copy.api(), theirs) == payload(owner, theirs)
