from collections import Counter

import pytest

from d1_mn.client import retrying
from d1_mn.preserve.importing import date_windows
from tests.support.awkward_source import NODE_ID, AwkwardSource
from tests.support.node import NodeProcess
from tests.support.preservation import (
    block_checksums_of,
    checksums_by_definition,
    d1_mn,
    everything_in,
    job_of,
    put_bytes,
    record_of,
    stock,
    write,
)
from tests.support.sysmeta import OWNER, Raw, sysmeta_xml

OLD = "urn:node:OLD"
REPLICA = Raw(
    "<replica><replicaMemberNode>urn:node:PEER</replicaMemberNode><replicationStatus>completed</replicationStatus>"
    "<replicaVerified>2020-01-02T03:04:05.000Z</replicaVerified></replica>"
)


@pytest.fixture(autouse=True)
def small_pages_and_short_pauses(monkeypatch):
    monkeypatch.setattr(date_windows, "PAGE", 8)
    monkeypatch.setattr(retrying, "_PAUSES", (0, 0))


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    node = NodeProcess(tmp_path_factory.mktemp("old") / "node", node_id=OLD, writers=[OWNER], show_replicas=True)
    held = {"authoritativeMemberNode": "urn:node:PEER", "replica": REPLICA, "dateUploaded": "2011-01-01T00:00:00Z"}
    stock(node, {"replica": b"theirs"}, **held)
    try:
        owner = node.start().api(OWNER)
        owner.update(owner.update(owner.create("v1", seriesId="s"), "v2", seriesId="s"), "v3", seriesId="s")
        # The oldest version now comes last in the listing.
        owner.at("archive", "v1", "PUT")
        owner.create("private/é%2F+", b"secret", allow=())
        owner.create("large", bytes(range(256)) * 13_000, algorithm="SHA-1")
        owner.create("empty", b"")
        owner.content("v3")
        yield node
    finally:
        node.close()


@pytest.fixture
def source():
    source = AwkwardSource()
    yield source
    source.close()


def holdings(node):
    found = everything_in(node)
    return {pid: (record._replace(id=0), found.contents[pid]) for pid, record in found.objects.items()}


def real_log(old):
    old.admin().get("log")
    return [event for event in everything_in(old).log if not event["user_agent"].startswith("d1-mn-import")]


def test_a_node_is_copied_whole_and_a_second_run_follows_its_changes(old, new_node):
    new, owner = new_node(node_id=OLD), old.api(OWNER)
    output = d1_mn(new, "import", old.url, "--token", old.token())
    assert "only public" not in output
    assert holdings(new) == holdings(old)
    assert block_checksums_of(new, "large") == checksums_by_definition(holdings(old)["large"][1])
    assert everything_in(new).log == real_log(old)

    owner.edit("large", allow=())
    owner.update("v3", "v4", seriesId="s")
    owner.content("empty")
    old.admin().get("log")
    reads_before = Counter(old.admin().events(event="read"))
    assert "Objects: 1 copied, 2 updated, 5 unchanged." in d1_mn(new, "import", old.url, "--token", old.token())
    assert Counter(old.admin().events(event="read")) - reads_before == {("read", "v4"): 1}
    assert holdings(new) == holdings(old)
    assert everything_in(new).log == real_log(old)

    before = everything_in(new)
    assert "Log: 0 entries copied" in d1_mn(new, "import", old.url, "--token", old.token(), "--recheck")
    assert everything_in(new) == before


def test_import_says_when_it_could_see_only_public_objects(old, new_node):
    new = new_node()
    output = d1_mn(new, "import", old.site)
    assert "only public objects" in output
    assert "Log: not copied" in output
    assert "held as replicas" in output
    assert record_of(new, "v1").is_replica
    output = d1_mn(new, "import", old.url, "--token", old.token("CN=stranger"))
    assert "These credentials could see only public objects" in output
    assert "the source masks them" in output
    assert not record_of(new, "private/é%2F+")
    assert not everything_in(new).log
    d1_mn(new, "import", old.url, "--token", old.token())
    assert record_of(new, "private/é%2F+")
    assert everything_in(new).log == real_log(old)
    assert "InvalidToken" in d1_mn(new, "import", old.url, "--token", new.token(), fails=True)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_nothing_is_lost_or_doubled_by_ties_in_any_order_and_an_inclusive_end_date(new_node, version):
    source, new = AwkwardSource(version), new_node(node_id=NODE_ID)
    for number in range(24):
        source.hold(f"p{number}", b"%d" % number, number // 5)
        source.record("p0", number // 5)
    try:
        assert "24 copied" in d1_mn(new, "import", source.url)
        assert "Log: 0 entries" in d1_mn(new, "import", source.url)
    finally:
        source.close()
    copy = everything_in(new)
    assert copy.contents == {f"p{number}": b"%d" % number for number in range(24)}
    assert [event["id"] for event in copy.log] == list(range(10, 250, 10))
    assert {count for path, count in source.asked.items() if path.startswith(("meta/", "object/"))} == {1}


def test_a_source_that_ignores_dates_and_caps_its_pages_is_copied(source, new_node):
    source.honours_dates, source.page_cap = False, 3
    for number in range(20):
        source.hold(f"p{number}", b"x", number)
        source.record("p0", number)
    new = new_node(node_id=NODE_ID)
    assert "20 copied" in d1_mn(new, "import", source.url)
    d1_mn(new, "import", source.url)
    assert len(everything_in(new).log) == 20


def test_the_log_resumes_from_a_checkpoint_unless_an_older_entry_has_appeared(source, new_node):
    new = new_node(node_id=NODE_ID)
    for number in range(100):
        source.record("p", number)
    d1_mn(new, "import", source.url)
    source.asked.clear()
    source.record("p", 200)
    assert "Log: 1 entry copied" in d1_mn(new, "import", source.url)
    assert source.asked["log"] < 6
    source.record("p", 3, entry_id="not-a-number")
    assert "Log: 1 entry copied" in d1_mn(new, "import", source.url)
    assert len(everything_in(new).log) == 102


def test_bad_records_are_named_and_skipped_and_taken_once_mended(source, new_node):
    new = new_node(node_id=NODE_ID)
    stock(new, {"taken": b"ours"})
    bad = ["corrupt", "short", "no-bytes", "no-sysmeta", "not-xml", "mixed-up", "algorithm", "crashes", "busy", "huge"]
    for second, pid in enumerate(["good", *bad, "taken", "also-good"]):
        source.hold(pid, b"content", second)
    source.hold("sid-is-a-pid", b"content", 20, seriesId="taken")
    source.hold("unlistable", b"content", 21, listed_size="-7")
    source.hold(
        "dangling", b"content", 22, obsoletes="never-seen", obsoletedBy="nor-this", dateSysMetadataModified=None
    )
    source.hold("bad-eml", b"<not-eml", 23, formatId="https://eml.ecoinformatics.org/eml-2.2.0")
    source.record("good", 1, subject="")
    source.record("good", 2)
    mended = dict(source.replies)
    source.replies |= {
        "object/corrupt": (200, b"CONTENT"),
        "object/short": (200, b"con"),
        "object/no-bytes": (404, b""),
        "meta/no-sysmeta": (401, b""),
        "meta/not-xml": (200, b"<html>\x1b[2J"),
        "meta/mixed-up": mended["meta/good"],
        "meta/algorithm": (200, sysmeta_xml("algorithm", b"content", algorithm="CRC32", checksum="00")),
        "meta/crashes": (500, b'<error name="ServiceFailure" errorCode="500" detailCode="0"/>'),
        "object/busy": (503, b""),
        "meta/huge": (200, sysmeta_xml("huge", b"content", size=2**60)),
    }
    output = d1_mn(new, "import", source.url, fails=True)
    for pid in [*bad, "taken", "sid-is-a-pid"]:
        assert f"\n{pid}: skipped: " in f"\n{output}"
    assert "the listing's entry" in output
    assert "14 records were skipped" in output
    copy = everything_in(new)
    assert set(copy.contents) == {"good", "also-good", "dangling", "bad-eml", "taken"}
    assert copy.contents["taken"] == b"ours"
    assert [event["event"] for event in copy.log] == ["create", "read"]

    source.replies = mended
    assert "10 copied, 4 unchanged, 3 skipped" in d1_mn(new, "import", source.url, fails=True)


def test_an_outage_ends_the_run_and_the_next_resumes(source, new_node):
    new = new_node(node_id=NODE_ID)
    for number in range(8):
        source.hold(f"p{number}", b"x", number)
    source.down_after = 10
    output = d1_mn(new, "import", source.url, "--jobs", "1", fails=True)
    assert "run the same command again" in output
    assert "skipped" not in output
    source.down_after = None
    assert "5 copied, 3 unchanged" in d1_mn(new, "import", source.url)


def test_a_later_run_respects_what_happened_here_and_repairs_damage(source, new_node):
    new = new_node(node_id=NODE_ID, cn_url="http://127.0.0.1:9/cn")
    for pid in ("edited", "deleted", "damaged", "withdrawn"):
        source.hold(pid, b"content", 10)
    d1_mn(new, "import", source.url)
    assert not job_of(new, "synchronize", "edited")

    async def live_on(transaction):
        await transaction.objects.delete(await transaction.objects.find("deleted"), 1)
        damaged = await transaction.objects.find("damaged")
        await transaction.objects.set_bytes(damaged, blob=damaged.blob, damage="its file is missing")
        await transaction.state.set("last-harvest", 1)

    write(new, live_on)
    put_bytes(new, "damaged", None)
    source.hold("edited", b"content", 5, allow=())
    source.hold("late", b"content", 1)
    source.listing = [row for row in source.listing if row[2] != "withdrawn"]
    output = d1_mn(new, "import", source.url, "--token", source.token())
    assert "1 copied, 1 repaired, 2 kept" in output
    assert "withdrawn: is here, but the source does not list it" in output
    assert everything_in(new).contents == dict.fromkeys(["edited", "damaged", "withdrawn", "late"], b"content")
    assert record_of(new, "edited").is_public
    assert job_of(new, "synchronize", "late"), "a CN that harvests this node would never see so old a date"


def test_a_node_can_take_its_sources_id_after_importing(source, new_node):
    new = new_node()
    source.hold("p", b"content", 10)
    d1_mn(new, "import", source.url)
    as_replica = record_of(new, "p")
    new.settings["node_id"] = NODE_ID
    assert "1 unchanged" in d1_mn(new, "import", source.url)
    assert as_replica.is_replica
    assert record_of(new, "p") == as_replica._replace(is_replica=False)


def test_a_wrong_address_creates_nothing(source, new_node):
    new = new_node()
    assert "no Member Node answers" in d1_mn(new, "import", source.url + "/elsewhere", fails=True)
    assert "must start with" in d1_mn(new, "import", "127.0.0.1", fails=True)
    assert not new.data_dir.exists()
