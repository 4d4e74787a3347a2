"""Importing by link and by address, and the dry run."""

import errno
import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import tempfile
import zipfile
from contextlib import closing
from io import BytesIO
from pathlib import Path

import bagit
import httpx
import pytest

from d1_mn.preserve.importing.old_stores import recognise
from tests.support.api import assert_error, xml
from tests.support.awkward_source import NODE_ID, AwkwardSource
from tests.support.depositing import Depositing, files_of
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.file_server import proxy, status
from tests.support.node import COMMAND, environment
from tests.support.old_stores import gmn_store, hashstore, new_disk_bytes, state_of
from tests.support.preservation import (
    block_checksums_of,
    checksums_by_definition,
    d1_mn,
    everything_in,
    flipped,
    in_store,
    put_bytes,
    record_of,
)
from tests.support.signing_in import signed_in
from tests.support.solr import found
from tests.support.sysmeta import OWNER, digest
from tests.support.waiting import wait_until

LARGE = random.Random(0).randbytes(2**20 + 5)
# Too large to be hashed before its first byte is sent.
HUGE = LARGE * 17
HELD = {"doi:10.5072/é/1": b"hello\n", "large": LARGE, "twin": LARGE, "empty": b""}

on_disk = pytest.mark.local_store


@pytest.fixture
def source():
    with closing(AwkwardSource()) as source:
        yield source


@pytest.fixture
def new(new_node):
    return new_node(node_id=NODE_ID)


@pytest.fixture
def old(tmp_path):
    return tmp_path / "old store"


def listing(source, contents, **fields):
    for pid, content in contents.items():
        source.hold(pid, content, len(source.listing), **fields)
    return contents


def downloads(source):
    return [path for path in source.asked if path.startswith("object/")]


def holdings(node):
    status = json.loads(d1_mn(node, "status", "--json"))
    counts = {name: status[name]["objects"] for name in ("proxies", "unverified")}
    return status["holdings"] | counts | {"unverifiedBytes": status["unverified"]["bytes"]}


def test_files_are_looked_for_where_gmn_and_dataones_library_put_them(old):
    gmn_store(old / "gmn", {})
    assert recognise(old / "gmn")[1]("local1") == old / "gmn/fc/40/fc407c5396295e12f9007f614013ac3848eaeb21"
    hashstore(old, {"doi:10.5072/FK2A": b"hello\n"})
    assert (old / "refs/pids/e4/26/0b/7746db7224560bfe974893f4353dc172ffa16fbff25f0268cd195772a6").exists()
    file = old / "objects/58/91/b5/b522d5df086d0ff0b110fbd9d21bb4fc7163af34d08286a2e846f6be03"
    assert recognise(old)[1]("doi:10.5072/FK2A") == file


@on_disk
@pytest.mark.parametrize(
    "lay_out", [gmn_store, hashstore, lambda *given: hashstore(*given, depth=2, width=3, algorithm="MD5")], ids=range(3)
)
def test_files_are_linked_and_verified_and_nothing_is_downloaded(source, new, old, lay_out):
    lay_out(old, listing(source, HELD))
    before = state_of(old)
    assert "Objects: 4 linked." in d1_mn(new, "import", source.url, "--link", old)
    assert everything_in(new).contents == HELD
    assert record_of(new, "large").sha256 == digest(LARGE, "SHA-256")
    assert block_checksums_of(new, "twin") == checksums_by_definition(LARGE)
    assert (downloads(source), holdings(new)["unverified"]) == ([], 0)
    assert state_of(old) == before
    shutil.rmtree(old)
    assert "no damage found" in d1_mn(new, "audit")


@on_disk
def test_delete_repair_and_sweeping_leave_the_old_store_and_a_twin_alone(source, new, old, backup):
    hashstore(old, listing(source, HELD | {"third": LARGE}))
    d1_mn(new, "import", source.url, "--link", old)
    d1_mn(new, "backup", backup)
    before, objects = state_of(old), new.data_dir / "objects"
    (objects / record_of(new, "third").blob).unlink()
    assert "repaired from the backup" in d1_mn(new, "audit", "--from-backup", backup)
    # What a killed import leaves: a link, and its marker.
    stray = objects / record_of(new, "twin").blob[:-32] / ("0" * 32)
    os.link(objects / record_of(new, "twin").blob, stray)
    (marker := objects / "incoming" / str(stray.relative_to(objects)).replace("/", "-")).touch()
    os.utime(marker, (0, 0))
    deleted, admin = objects / record_of(new, "large").blob, new.start().admin()
    xml(admin.at("object", "large", "DELETE"))
    wait_until(lambda: not (deleted.exists() or stray.exists()), "the removals")
    assert admin.content("twin") == admin.content("third") == LARGE
    assert state_of(old) == before


@on_disk
def test_repairing_a_shared_file_does_not_write_to_it(source, new, old, backup):
    files = hashstore(old, listing(source, HELD))
    d1_mn(new, "import", source.url, "--link", old)
    d1_mn(new, "backup", backup)
    (new.data_dir / "objects" / record_of(new, "large").blob).write_bytes(flipped(LARGE))
    before = state_of(old), files["large"].read_bytes()
    assert "large: its bytes no longer match" in d1_mn(new, "audit", "--from-backup", backup)
    assert everything_in(new).contents == HELD
    assert (state_of(old), files["large"].read_bytes()) == before


@on_disk
def test_each_file_that_cannot_be_taken_is_named_and_a_plain_import_fetches_it(source, new, old):
    names = ["good", "absent", "short", "wrong", "folder", "symlink", "garbled"]
    contents = listing(source, {name: f"the {name} one".encode() for name in names})
    files = hashstore(old, contents)
    listing(source, {"unknown": b"not in the store"})
    for name in ("absent", "folder"):
        files[name].unlink()
    files["folder"].mkdir()
    files["short"].write_bytes(b"the")
    files["wrong"].write_bytes(contents["wrong"].upper())
    files["symlink"].symlink_to(files["symlink"].rename(old / "moved"))
    next(old.glob(f"refs/pids/*/*/*/{hashlib.sha256(b'garbled').hexdigest()[6:]}")).write_text("../../hashstore.yaml")
    causes = {
        "absent": "is absent",
        "unknown": "without --link",
        "short": "holds 3; mend the file",
        "folder": "not a plain file",
    }
    causes |= {"garbled": "should hold the SHA-256"}

    def assert_named(*options):
        lines = d1_mn(new, "import", source.url, "--link", old, *options, fails=True).splitlines()
        skipped = {line.partition(":")[0]: line for line in lines if ": skipped: " in line}
        assert skipped.keys() == causes.keys()
        assert [name for name, cause in causes.items() if cause not in skipped[name]] == []

    assert_named("--dry-run")
    causes["wrong"] = f"it is {files['wrong']}; mend the file"
    assert_named()
    assert len(new.stored_files()) == 2 and not any(path.is_symlink() for path in new.stored_files())
    assert "Objects: 6 copied, 2 unchanged." in d1_mn(new, "import", source.url)


@on_disk
@pytest.mark.parametrize("options", [(), ("--dry-run",)], ids=str)
def test_a_store_on_another_mount_ends_the_import_early_with_the_remedy(source, new, options):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as other:
        gmn_store(Path(other), listing(source, {f"p{number}": b"%d" % number for number in range(90)}))
        output = d1_mn(new, "import", source.url, "--link", other, *options, fails=True)
    assert "none of the first" in output and "on another mount" in output
    assert output.count("skipped") < 70


@on_disk
def test_a_forbidden_link_names_protected_hardlinks(source, new, old, monkeypatch):
    gmn_store(old, listing(source, {"a": b"first"}))
    link = os.link

    # Only another user's file would be refused, and making one takes root.
    def refuse(original, name):
        if Path(original).is_relative_to(old):
            raise OSError(errno.EPERM, "Operation not permitted", original, None, name)
        link(original, name)

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr("d1_mn.store.blobs.linking._FICLONE", 0)
    assert "fs.protected_hardlinks" in d1_mn(new, "import", source.url, "--link", old, fails=True)
    assert new.stored_files() == []


@on_disk
def test_a_folder_that_is_no_store_is_refused_before_anything_is_made(source, new, old):
    hashstore(old / "hashstore", {})
    assert f"did you mean {old / 'hashstore'}?" in d1_mn(new, "import", source.url, "--link", old, fails=True)
    assert "is not a folder" in d1_mn(new, "import", source.url, "--link", old / "none", fails=True)
    for text, cause in (
        ("store_depth: 3", "lacks 'store_width'"),
        ("[", "does not describe"),
        ("", "it has no settings"),
    ):
        (old / "hashstore.yaml").write_text(text)
        assert cause in d1_mn(new, "import", source.url, "--link", old, fails=True)
    assert "in S3" in d1_mn(new, "import", source.url, "--link", old, fails=True, object_store_url="s3://a")
    assert not new.data_dir.exists()


@on_disk
def test_unverified_objects_are_served_at_once_but_a_wrong_one_never_whole(source, new, old, tmp_path):
    contents = {"small": b"hello\n", "large": LARGE, "huge": HUGE}
    contents |= {f"wrong-{pid}": content for pid, content in contents.items()}
    contents = listing(source, contents, fileName="file") | listing(source, {"about": eml("Moraines")}, formatId=EML)
    contents |= listing(source, {"map": resource_map("map", "about", ["small", "large"])}, formatId=RESOURCE_MAP)
    gmn_store(old, {pid: flipped(content) if "wrong" in pid else content for pid, content in contents.items()})
    assert "Unverified: 6 objects" in d1_mn(new, "import", source.url, "--link", old, "--verify", "later")
    assert "6 objects, 38 MB; run d1-mn audit --unverified" in d1_mn(new, "status", audit_interval_seconds=0)

    public = new.start(audit_interval_seconds=0).api()
    assert found(public, "title:moraines") == ["about"]
    assert len({public.at("object", pid, "HEAD").headers["ETag"] for pid in ("small", "large", "huge")}) == 3
    assert xml(public.at("checksum", "huge", params={"checksumAlgorithm": "SHA-256"})).text == digest(HUGE, "SHA-256")
    zipfile.ZipFile(BytesIO(public.at("packages/application%2Fbagit-1.0", "map").content)).extractall(tmp_path / "bag")
    assert len((bag := bagit.Bag(str(next((tmp_path / "bag").iterdir())))).payload_entries()) == 3 and bag.validate()
    assert public.at("object", "huge", headers={"Range": "bytes=5-9"}).content == HUGE[5:10]
    assert public.content("huge") == HUGE

    assert_error(public.at("object", "wrong-small"), "ServiceFailure", "MD5")
    assert_error(public.at("object", "wrong-large", headers={"Range": "bytes=0-0"}), "ServiceFailure", "MD5")
    with pytest.raises(httpx.TransportError):
        public.at("object", "wrong-huge", headers={"Range": "bytes=0-"})
    assert_error(public.at("object", "wrong-huge", headers={"Range": f"bytes={len(HUGE) - 9}-"}), "ServiceFailure")
    wait_until(lambda: not holdings(new)["unverified"], "the reads to be recorded")
    assert (holdings(new)["damaged"], record_of(new, "huge").sha256) == (3, digest(HUGE, "SHA-256"))

    assert "3 repaired" in d1_mn(new, "import", source.url, "--link", old)
    assert record_of(new, "wrong-small").sha256 == digest(b"hello\n", "SHA-256")
    assert public.content("wrong-large") == LARGE


@on_disk
def test_the_background_audit_checks_unverified_objects_long_before_its_first_pass(source, new, old):
    gmn_store(old, listing(source, HELD | {"wrong": b"right"}) | {"wrong": b"WRONG"})
    d1_mn(new, "import", source.url, "--link", old, "--verify", "later")
    assert (holdings(new)["unverified"], holdings(new)["unverifiedBytes"]) == (5, 2 * len(LARGE) + 11)
    new.start()
    wait_until(lambda: not holdings(new)["unverified"], "the first checks")
    assert (holdings(new)["damaged"], bool(record_of(new, "wrong").damage)) == (1, True)
    assert block_checksums_of(new, "large") == checksums_by_definition(LARGE)
    assert json.loads(d1_mn(new, "status", "--json"))["lastAudit"] is None


@on_disk
def test_the_audit_command_takes_them_first_and_a_backup_verifies_what_it_copies(source, new, new_node, old, backup):
    def bring(contents, *options):
        gmn_store(old, {pid: flipped(one) if "wrong" in pid else one for pid, one in listing(source, contents).items()})
        d1_mn(new, "import", source.url, "--link", old, *options)

    bring({f"early{number}": b"%d" % number for number in range(9)})
    (new.data_dir / "objects" / record_of(new, "early8").blob).write_bytes(b"x")
    bring({"wrong1": b"first"}, "--verify", "later")
    assert [line.partition(":")[0] for line in d1_mn(new, "audit", fails=True).splitlines()[:2]] == ["wrong1", "early8"]
    (new.data_dir / "objects" / record_of(new, "early8").blob).write_bytes(b"8")
    d1_mn(new, "audit", "early8")
    d1_mn(new, "import", source.url)

    bring({"good1": b"good"}, "--verify", "later")
    assert "Checked 1 object " in d1_mn(new, "audit", "--unverified")
    bring({"good2": LARGE, "wrong2": b"second"}, "--verify", "later")
    assert "wrong2: its bytes no longer match their MD5" in d1_mn(new, "backup", backup, fails=True)
    restored = new_node(node_id=NODE_ID)
    assert "wrong2: the backup has no copy" in d1_mn(restored, "restore", backup, fails=True)
    assert everything_in(restored).contents == everything_in(new).contents | {"wrong2": None}
    assert "1 repaired" in d1_mn(new, "import", source.url)
    assert "copied 1 object" in d1_mn(new, "backup", backup)


@on_disk
def test_the_deposit_form_knows_an_unverified_file_again_and_keeps_it_private_under_a_new_name(source, new, old):
    contents = {}
    for kind in ("renamed", "same"):
        contents |= listing(source, {f"{kind}.data": b"nests\n"}, allow=(), formatId="text/plain")
        contents |= listing(source, {f"{kind}.eml": eml("Nests")}, formatId=EML)
        listed = resource_map(kind, f"{kind}.eml", [f"{kind}.data"], paths={f"{kind}.data": "b.txt"})
        contents |= listing(source, {kind: listed}, formatId=RESOURCE_MAP)
    gmn_store(old, contents)
    d1_mn(new, "import", source.url, "--token", source.token(), "--link", old, "--verify", "later")
    session = signed_in(new.start(audit_interval_seconds=0), OWNER)
    renamed = Depositing.version_of(session, "renamed").press("drop b.txt").drop({"c.txt": b"nests\n"}).publish()
    assert files_of(new.api(OWNER), renamed)["c.txt"] == b"nests\n"
    assert "c.txt" not in files_of(new.api(), renamed)
    same = Depositing.version_of(session, "same").drop({"b.txt": b"nests\n"}).publish({"title": "More nests"})
    assert "same.data" in found(new.api(OWNER), f'resourceMap:"{same}"')


@on_disk
def test_doctor_never_advises_a_chown_of_linked_files(source, new, old):
    gmn_store(old, listing(source, HELD))
    d1_mn(new, "import", source.url, "--link", old)
    incoming, before = new.data_dir / "objects" / "incoming", state_of(old)
    incoming.chmod(0o500) if os.getuid() else os.chown(new.data_dir, 12345, -1)
    advice = new.command("doctor", check=False).stdout
    subprocess.run(advice[advice.index("find ") :].splitlines()[0].partition(", and")[0], shell=True, check=True)
    assert os.access(incoming, os.W_OK) and incoming.stat().st_uid == new.data_dir.stat().st_uid
    assert state_of(old) == before


@on_disk
def test_a_dry_run_counts_and_changes_nothing(source, new, old):
    hashstore(old, listing(source, HELD))
    source.record("large", 1)
    output = d1_mn(new, "import", source.url, "--dry-run")
    for line in (
        "would be: 4 copied.",
        "would be: 2.1 MB copied.",
        "up to 1 entry",
        "Space needed: 2.1 MB for objects",
    ):
        assert line in output
    assert "will not fit" in d1_mn(new, "import", source.url, "--dry-run", fails=True, free_space_reserve="900PB")
    output = d1_mn(new, "import", source.url, "--dry-run", "--link", old)
    assert "would be: 4 linked." in output and "Space needed: 0 bytes for objects" in output
    assert (list(old.parent.iterdir()), downloads(source)) == ([old], [])

    d1_mn(new, "import", source.url)
    source.hold("large", LARGE, 50, fileName="renamed")
    listing(source, {"later": b"new"})
    before = everything_in(new)
    assert "would be: 1 copied, 1 updated, 3 unchanged." in d1_mn(new, "import", source.url, "--dry-run")
    assert everything_in(new) == before


def test_proxy_objects_stay_such_under_the_prefixes_and_others_are_copied_after_a_notice(new_node, files):
    old = new_node(proxy_url_prefixes=[files.site]).start()
    owner, kept = old.api(OWNER), files.hold(LARGE, "/kept/large")
    proxy(owner, kept, LARGE, "kept")
    proxy(owner, files.hold(b"other", "/other/a"), b"other", "other")
    proxy(owner, lost := files.hold(b"lost", "/kept/lost"), b"lost", "lost")
    owner.create("local", b"here")
    notice = f"Proxy objects at {files.site}/ are copied here as ordinary objects"

    plain = new_node()
    output = d1_mn(plain, "import", old.url)
    assert output.startswith(notice) and "4 copied" in output and "Among the copied: 3 proxy objects" in output

    files.replace(lost, status(404))
    new = new_node(proxy_url_prefixes=[f"{files.site}/kept"])
    for options in (["--dry-run"], ["--verify", "later"]):
        files.asked.clear()
        output = d1_mn(new, "import", old.url, *options, fails=True)
        assert notice in output and "1 proxied, 2 copied, 1 skipped" in output and "HTTP 404" in output
        assert [headers["Range"] for headers in files.requests_for(kept)] == ["bytes=0-0"]
    files.replace(lost, b"lost")
    assert "1 proxied, 3 unchanged" in d1_mn(new, "import", old.url)
    assert everything_in(new).contents == {"kept": None, "lost": None, "other": b"other", "local": b"here"}
    assert (holdings(new)["proxies"], holdings(new)["unverified"]) == (2, 1)
    assert new.start().api().content("kept") == LARGE

    d1_mn(new, "proxies", "lost", "--bring-home")
    put_bytes(new, "lost", b"LOST")
    d1_mn(new, "audit", "lost", fails=True)
    assert "1 repaired" in d1_mn(new, "import", old.url)
    assert everything_in(new).contents["lost"] == b"lost"


@pytest.mark.slow
def test_an_interrupted_import_from_a_hashstore_resumes_and_takes_almost_no_disk(source, new, old):
    chance = random.Random(0)
    contents = listing(source, {f"p{number}": chance.randbytes(200_000) for number in range(600)})
    hashstore(old, contents)
    before, command = state_of(old), ["import", source.url, "--link", old]

    def held():
        return in_store(new, lambda store: store.catalog.lookup.objects.totals()).objects

    assert held() == 0
    with subprocess.Popen([*COMMAND, *command], env=environment(**new.settings)) as first:
        wait_until(lambda: first.poll() is not None or len(source.asked) > 100)
        first.kill()
    assert first.returncode == -signal.SIGKILL and 0 < (taken := held()) < 600
    assert f"{600 - taken} linked, {taken} unchanged." in d1_mn(new, *command)
    assert everything_in(new).contents == contents
    assert new_disk_bytes(new.data_dir, old) < 0.05 * 600 * 200_000
    wait_until(lambda: not in_store(new, lambda store: store.blobs.sweep()) and len(new.stored_files()) == 600)
    assert state_of(old) == before
