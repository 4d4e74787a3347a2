import random
from contextlib import closing

import pytest

from d1_mn.preserve.importing import date_windows
from tests.support.awkward_source import NODE_ID, AwkwardSource
from tests.support.preservation import d1_mn, everything_in


@pytest.fixture
def source(monkeypatch):
    monkeypatch.setattr(date_windows, "PAGE", 8)
    with closing(AwkwardSource()) as metacat:
        yield metacat


@pytest.fixture
def new(new_node):
    return new_node(node_id=NODE_ID)


@pytest.mark.parametrize("page_cap", [1000, 3])
def test_log_rows_that_are_counted_but_never_sent_cost_and_double_nothing(source, new, page_cap):
    source.page_cap, rng = page_cap, random.Random(2)
    # Whole pages are missing at both ends and in the middle, and single rows elsewhere.
    sent = [n for n in range(120) if 12 <= n < 110 and not 50 <= n < 70 and rng.random() < 0.7]
    for second in range(120):
        source.record(f"p{second}", second) if second in sent else source.record_unsent(second)
    assert "more than it sends" in d1_mn(new, "import", source.url)
    assert [event["pid"] for event in everything_in(new).log] == [f"p{second}" for second in sent]
    first = source.asked.pop("log")
    assert "Log: 0 entries copied" in d1_mn(new, "import", source.url)
    assert source.asked["log"] < first / 4, "the second run resumes from a checkpoint"


def test_ties_that_slip_between_capped_pages_are_fetched_by_date(source, new, monkeypatch):
    monkeypatch.setattr(date_windows, "PAGE", 100)
    source.page_cap = 10
    for number in range(60):
        source.record(f"p{number}", number // 4)
    assert "Log: 60 entries copied." in d1_mn(new, "import", source.url)
    assert len({event["pid"] for event in everything_in(new).log}) == 60


@pytest.mark.parametrize(("withheld", "fails"), [(range(20), True), (range(0, 20, 4), False)], ids=["all", "some"])
def test_what_another_kind_of_source_withholds_is_fetched_by_the_next_run(source, new, withheld, fails):
    document = source._document("node", "v2", *source._node())
    source.replies["node"] = (200, document.replace(b"metacat_version", b"version"))
    for second in range(20):
        source.record_unsent(second) if second in withheld else source.record(f"p{second}", second)
    d1_mn(new, "import", source.url, fails=fails)
    source.log.clear()
    for second in range(20):
        source.record(f"p{second}", second)
    d1_mn(new, "import", source.url)
    assert sorted(event["pid"] for event in everything_in(new).log) == sorted(f"p{second}" for second in range(20))


def test_reads_that_differ_only_in_their_ids_are_all_kept(source, new):
    for _ in range(3):
        source.record("p", 1)
        source.record_unsent(1)
    d1_mn(new, "import", source.url)
    assert len(everything_in(new).log) == 3


def test_private_objects_in_a_public_listing_are_no_failure(source, new):
    source.hold("open", b"a", 1)
    source.hold("closed", b"b", 2, allow=())
    assert "Objects: 1 copied, 1 private." in d1_mn(new, "import", source.url)
    assert "1 copied, 1 unchanged" in d1_mn(new, "import", source.url, "--token", source.token())
    source.hold("open", b"a", 3, allow=())
    assert "open: skipped" in d1_mn(new, "import", source.url, fails=True), "the copy here is still public"


@pytest.mark.parametrize("requests", [8, 17], ids=["among the objects", "in the log"])
def test_a_token_that_expires_stops_the_run(source, new, requests):
    for number in range(6):
        source.hold(f"p{number}", b"x", number, allow=())
    source.record("p0", 1)
    source.private_log, source.expire_after = True, requests
    output = d1_mn(new, "import", source.url, "--token", source.token(), "--jobs", "1", fails=True)
    assert "the token has expired" in output
    assert "skipped" not in output
    assert ("6 copied" in output) == (requests == 17)
    source.expire_after = None
    assert "Log: 1 entry copied" in d1_mn(new, "import", source.url, "--token", source.token())
    assert len(everything_in(new).objects) == 6


def test_a_token_that_the_source_ignores_stops_the_run_at_once(source, new, node):
    for token in (source.token(-60), node.token()):
        assert "the source ignores the token" in d1_mn(new, "import", source.url, "--token", token, fails=True)
    assert not new.data_dir.exists()
