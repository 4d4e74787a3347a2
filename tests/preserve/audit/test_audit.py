import asyncio
import shutil
from unittest import mock

import pytest

from d1_mn.preserve.audit import scheduled as scheduled_audit
from d1_mn.preserve.audit.history import audit_under_way, last_audit
from d1_mn.preserve.audit.scheduled import Throttle
from d1_mn.protocol.errors import Unavailable
from d1_mn.store.blobs.disk import DiskStore
from tests.support.api import assert_error
from tests.support.preservation import d1_mn, everything_in, flipped, in_store, job_of, put_bytes, record_of, stock
from tests.support.waiting import wait_until

LARGE = bytes(range(256)) * 9000
HELD = {"flipped": LARGE, "short": b"cut short", "missing": b"gone", "good": b"fine", "empty": b""}
MANY = {f"object-{number}": b"%d" % number for number in range(12)}


def history(node, which=last_audit):
    return in_store(node, lambda store: which(store.catalog.lookup))


def marked(node):
    return {pid for pid, record in everything_in(node).objects.items() if record.damage}


def spoil(node):
    put_bytes(node, "flipped", flipped(LARGE))
    put_bytes(node, "short", b"cut")
    put_bytes(node, "missing", None)


def test_audit_names_each_bad_object_and_fails_until_the_right_bytes_are_back(new_node):
    node = new_node()
    stock(node, HELD)
    assert history(node) is None
    assert "Checked 5 objects" in d1_mn(node, "audit")
    spoil(node)
    output = d1_mn(node, "audit", fails=True)
    assert {line.split(":")[0] for line in output.splitlines()[:3]} == {"flipped", "short", "missing"} == marked(node)
    assert record_of(node, "short").blob in output
    assert (history(node).objects, history(node).damaged) == (5, 3)
    assert everything_in(node).contents["flipped"] == flipped(LARGE), "the only copy there is must stay"

    for pid, content in HELD.items():
        put_bytes(node, pid, content)
    assert "Checked 3 objects" in d1_mn(node, "audit", "--damaged")
    assert not marked(node)
    assert history(node).objects == 5, "a partial audit is not the last audit"
    assert [event["event"] for event in everything_in(node).log if event["pid"] == "short"] == [
        "create",
        "damaged",
        "repaired",
    ]


def test_audit_repairs_from_a_backup_but_not_with_its_bad_bytes(new_node, backup):
    node = new_node()
    stock(node, HELD)
    d1_mn(node, "backup", backup)
    spoil(node)
    [decayed] = [path for path in backup.rglob("*.data") if path.read_bytes() == b"gone"]
    decayed.write_bytes(b"gonf")
    output = d1_mn(node, "audit", "--from-backup", backup, fails=True)
    assert "3 damaged, 2 repaired" in output
    assert "the backup's copy does not match" in output
    assert everything_in(node).contents == HELD | {"missing": None}
    if not node.settings.get("object_store_url"):
        assert {path.read_bytes() for path in (node.data_dir / "damaged").iterdir()} == {flipped(LARGE), b"cut"}


@pytest.mark.local_store
def test_an_unmounted_volume_is_not_taken_for_lost_files(new_node, backup):
    node = new_node()
    stock(node, MANY)
    d1_mn(node, "backup", backup)
    shutil.rmtree(node.data_dir / "objects")
    stock(node, {"written-under-the-mount-point": b"new"})
    before = everything_in(node)
    assert "is it mounted?" in d1_mn(node, "audit", "--from-backup", backup, fails=True)
    assert everything_in(node) == before
    assert "12 damaged, 12 repaired" in d1_mn(node, "audit", "--from-backup", backup, "--accept-loss")
    assert everything_in(node).contents.items() >= MANY.items()


@pytest.mark.local_store
def test_the_server_waits_for_an_unmounted_volume_and_recovers_unaided(new_node, tmp_path):
    node = new_node(audit_interval_seconds=0.1)
    stock(node, MANY)
    [year] = (node.data_dir / "objects").glob("[0-9]*")
    year.rename(tmp_path / "away")
    public = node.start().api()
    assert_error(public.at("object", "object-3"), "ServiceFailure")
    wait_until(lambda: "is it mounted?" in (getattr(job_of(node, "audit", ""), "error", None) or ""))
    assert marked(node) <= {"object-3"}
    (tmp_path / "away").rename(year)
    wait_until(lambda: public.at("object", "object-3").status_code == 200)
    wait_until(lambda: history(node))


@pytest.mark.local_store
def test_a_file_that_cannot_be_opened_is_named_but_not_marked(new_node):
    node = new_node()
    stock(node, {"shut": b"x"})
    with mock.patch.object(DiskStore, "read", side_effect=Unavailable("Permission denied")):
        assert "shut: could not be checked: Permission denied" in d1_mn(node, "audit", fails=True)
    assert not marked(node)
    assert history(node).unreadable == 1


def test_the_background_audit_finds_damage_and_resumes_after_a_restart(new_node):
    node = new_node(audit_interval_seconds=0.1, audit_bytes_per_second="256KiB", job_lease=1)
    stock(node, MANY)
    put_bytes(node, "object-11", b"xx")
    node.start()
    wait_until(lambda: history(node, audit_under_way))
    node.kill()
    cut = history(node, audit_under_way)
    assert 0 < cut.objects < len(MANY)
    # Behind the saved position, so only a pass that started over would find it.
    put_bytes(node, "object-0", b"x")
    node.start(audit_bytes_per_second="1GiB", audit_interval_seconds=3600)
    done = wait_until(lambda: history(node))
    assert (done.started, done.objects, done.damaged) == (cut.started, len(MANY), 1)
    assert marked(node) == {"object-11"}
    wait_until(lambda: "no CN" in (job_of(node, "repair", "object-11").error or ""))

    put_bytes(node, "object-11", MANY["object-11"])
    d1_mn(node, "jobs", "--retry")
    wait_until(lambda: not job_of(node, "repair", "object-11"))
    assert node.api().content("object-11") == MANY["object-11"]


def test_the_throttle_holds_reading_to_its_rate_without_saving_up_idle_time():
    clock = mock.Mock(monotonic=lambda: clock.now, now=0)

    async def sleep(seconds):
        clock.now += seconds

    async def read(throttle, chunks):
        for _ in range(chunks):
            await throttle.spend(100)

    with mock.patch.multiple(scheduled_audit, time=clock, asyncio=mock.Mock(sleep=sleep)):
        throttle = Throttle(100_000)
        clock.now = 500
        asyncio.run(read(throttle, 10_000))
    assert clock.now == pytest.approx(510, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["nothing"], "holds no object nothing"),
        (["--cn"], "set cn_url"),
        (["--queue"], "goes with --cn"),
        (["--cn", "--accept-loss"], "reads no bytes"),
        (["--from-backup", "no-such-folder"], "is not a backup"),
    ],
)
def test_audit_says_what_is_wrong_with_its_arguments(node, arguments, complaint):
    assert complaint in d1_mn(node, "audit", *arguments, fails=True)
