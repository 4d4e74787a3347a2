"""The commands, on a node with proxy objects."""

import json
from contextlib import closing

import pytest

from d1_mn.client import retrying
from tests.support.api import CONTENT, assert_error
from tests.support.datasets import payload
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.federation import Federation
from tests.support.file_server import proxy, status
from tests.support.preservation import (
    block_checksums_of,
    checksums_by_definition,
    d1_mn,
    everything_in,
    flipped,
    record_of,
    stock,
)
from tests.support.scripted_cn import SOURCE
from tests.support.solr import found
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until

LARGE = bytes(range(256)) * 5000


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "_PAUSES", (0, 0))


@pytest.fixture
def proxying(new_node, files):
    return new_node(proxy_url_prefixes=[files.site])


def hold(node, files, contents, **fields):
    owner = node.api(OWNER)
    for pid, content in contents.items():
        proxy(owner, files.hold(content, f"/old/{pid}"), content, pid, **fields)


def addresses(node):
    return {one["identifier"]: one["address"] for one in json.loads(d1_mn(node, "proxies", "--json"))}


def test_addresses_change_only_to_the_right_bytes_and_the_bytes_can_come_home(proxying, files):
    hold(proxying.start(), files, contents := {"a": LARGE, "b": b"second", "c": b"third"})
    public, old, new = proxying.api(), f"{files.site}/old", f"{files.site}/old/new"
    before = public.at("meta", "a").content
    files.files |= {"/old/new/a": LARGE, "/old/new/b": b"SECOND", "/single": b"third"}
    output = d1_mn(proxying, "proxies", "--under", old, "--move-to", new, fails=True)
    assert (
        "b: left as it was: its bytes no longer match" in output and "c: left as it was: its file is missing" in output
    )
    assert "outside this node's" in d1_mn(proxying, "proxies", "c", "--move-to", "http://127.0.0.1:9/c", fails=True)
    assert "1 proxy object moved" in d1_mn(proxying, "proxies", "c", "--move-to", f"{files.site}/single")
    files.files["/old/new/b"] = b"second"
    d1_mn(proxying, "proxies", "--under", old, "--move-to", new, "--verify", "later")
    assert [headers["Range"] for headers in files.requests_for(f"{new}/b")] == [None, "bytes=0-0"]
    assert addresses(proxying) == {"a": f"{new}/a", "b": f"{new}/b", "c": f"{files.site}/single"}
    assert "of which 3 proxy objects" in d1_mn(proxying, "status")

    files.files["/single"] = b"THIRD"
    assert "2 proxy objects brought home" in d1_mn(proxying, "proxies", "--bring-home", fails=True)
    files.files = {"/single": b"third"}
    assert "a is not a proxy object" in d1_mn(proxying, "proxies", "c", "a", "--bring-home", fails=True)
    assert {pid: public.content(pid) for pid in contents} == contents
    assert list(addresses(proxying)) == ["c"]
    assert public.at("meta", "a").content == before
    assert "no damage found" in d1_mn(proxying, "audit")


def test_audit_tells_a_changed_file_from_a_lost_server_and_checks_the_rest_meanwhile(proxying, files):
    hold(proxying.start(audit_interval_seconds=0.2), files, {f"p{number}": b"%d" % number for number in range(12)})
    proxying.stop()
    stock(proxying, {"local": b"here"})
    good = dict(files.files)

    def marked():
        return {pid for pid, record in everything_in(proxying).objects.items() if record.damage}

    for answer, cause in ((status(404), "sampled objects are missing from 127.0.0.1"), (status(503), "HTTP 503")):
        files.files = dict.fromkeys(good, answer)
        output = d1_mn(proxying, "audit", fails=True)
        assert "Checked 13 objects" in output and cause in output and "was not asked again" in output
        assert not marked()
    assert "the proxy object p0 cannot be read" in d1_mn(proxying, "doctor", fails=True)
    assert "which are not served: 12" in d1_mn(proxying, "doctor", fails=True, proxy_url_prefixes=[])

    proxying.start()
    wait_until(lambda: "13 objects found 0 damaged and 12 unreadable" in proxying.log())
    proxying.stop()

    files.files = good | {"/old/p1": b"x", "/old/p2": status(410)}
    assert f"({files.site}/old/p1)" in d1_mn(proxying, "audit", fails=True)
    assert marked() == {"p1", "p2"}
    d1_mn(proxying, "proxies", "p1", "--move-to", files.hold(b"1"), "--verify", "later")
    files.files["/old/p2"] = b"2"
    d1_mn(proxying, "proxies", "p2", "--bring-home")
    assert not marked()


def test_a_backup_has_addresses_and_documents_and_restores_without_the_server(proxying, new_node, files, backup):
    stock(proxying, {"local": b"here"})
    d1_mn(proxying, "backup", backup)
    assert (backup / "backup-format").read_text() == "1\n"
    hold(proxying.start(), files, {"data": LARGE}, fileName="data.bin")
    hold(proxying, files, {"about": (document := eml("Distant moraines"))}, formatId=EML, fileName="about.xml")
    hold(proxying, files, {"map": resource_map("map", "about", ["data"])}, formatId=RESOURCE_MAP)
    good, files.files = files.files, dict.fromkeys(files.files, status(503))
    assert "about: 127.0.0.1" in d1_mn(proxying, "backup", backup, fails=True)
    files.files = good
    assert "Of 1 proxy object it holds the address" in d1_mn(proxying, "backup", backup)
    assert (backup / "backup-format").read_text() == "2\n"
    assert len(list(backup.rglob("*.data"))) == 3

    restored, asked = new_node(), len(files.asked)
    assert "Set proxy_url_prefixes, or 3 proxy objects" in d1_mn(restored, "restore", backup)
    assert block_checksums_of(restored, "data") == checksums_by_definition(LARGE)
    assert everything_in(restored).objects == everything_in(proxying).objects
    public = restored.start().api()
    assert found(public, 'title:moraines AND resourceMap:"map"') == ["about"]
    assert_error(public.at("object", "data"), "ServiceFailure", "outside this node's proxy_url_prefixes")
    assert len(files.asked) == asked
    assert "skipped 2" in d1_mn(restored, "reindex", fails=True)
    public = restored.restart(proxy_url_prefixes=[files.site]).api()
    assert payload(public, "map") == {"data/about.xml": document, "data/data.bin": LARGE}

    d1_mn(proxying, "proxies", "data", "--bring-home")
    assert "copied 1 object" in d1_mn(proxying, "backup", backup)

    files.close()
    assert "could not be checked" in d1_mn(proxying, "audit", "--from-backup", backup, fails=True)
    assert "2 damaged, 2 repaired" in d1_mn(proxying, "audit", "--from-backup", backup, "--accept-loss")
    assert payload(proxying.api(), "map") == {"data/about.xml": document, "data/data.bin": LARGE}


def test_a_peer_can_replicate_a_proxy_object_and_its_copy_repairs_it(tmp_path, authority, files):
    with closing(Federation(tmp_path, authority, proxy_url_prefixes=[files.site])) as federation:
        pid = proxy(federation.start().owner, address := files.hold(CONTENT), CONTENT)
        federation.harvest(pid, replicas={SOURCE: "completed"})
        assert federation.as_node(SOURCE).at("replica", pid).content == CONTENT
        files.replace(address, flipped(CONTENT))
        assert_error(federation.as_node(SOURCE).at("replica", pid), "ServiceFailure", "damaged")
        wait_until(lambda: federation.public.at("object", pid).content == CONTENT, "the repair")
        assert record_of(federation.node, pid).address is None
