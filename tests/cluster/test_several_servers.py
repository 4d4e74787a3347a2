"""Three servers whose clocks are hours apart behave as one node."""

import time
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime

import pytest

from d1_mn.store.migrations import REVISIONS
from tests.support.api import CONTENT, assert_error, xml
from tests.support.backends import postgres, storage_name
from tests.support.cluster import Prefix, Writers, at_once, close_all, servers_of_one_node
from tests.support.depositing import Depositing, files_of
from tests.support.documents import EML, eml
from tests.support.node import NodeProcess
from tests.support.pages import TABLE
from tests.support.signing_in import Session, signed_in
from tests.support.sysmeta import OWNER, PUBLIC_READ, new_id
from tests.support.waiting import wait_until

pytestmark = pytest.mark.cluster

SKEWS = (7200, 0, -7200)
SKEWED_CLOCK = """
import time
true_time_ns = time.time_ns
time.time_ns = lambda: true_time_ns() + {} * 10**9
time.time = lambda: time.time_ns() / 1e9
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("servers")


@pytest.fixture(scope="module")
def servers(folder):
    servers = servers_of_one_node(folder, 3)
    for server, skew in zip(servers, SKEWS, strict=True):
        clock = folder / f"clock{skew}"
        clock.mkdir()
        (clock / "sitecustomize.py").write_text(SKEWED_CLOCK.format(skew))
        server.wrapper = ["sh", "-c", f'PYTHONPATH="{clock}:$PYTHONPATH" exec "$@"', "sh"]
    try:
        yield at_once(NodeProcess.start, servers)
    finally:
        close_all(servers)


@pytest.fixture(scope="module")
def owners(servers):
    return [server.api(OWNER) for server in servers]


def test_servers_that_start_together_migrate_once_and_keep_no_state(servers, owners, folder):
    assert postgres().sql("SELECT version_num FROM alembic_version", storage_name(folder)) == REVISIONS[-1]
    assert owners[1].content(owners[0].create()) == CONTENT
    for server in servers:
        assert {path.name for path in server.data_dir.iterdir()} == {"format-version", "store-id", "token.key"}


def test_one_of_many_creates_of_an_identifier_wins(servers, owners):
    prefix = Prefix(servers[0].settings["object_store_url"])
    before = len(prefix.objects())
    for _ in range(5):
        pid = new_id()
        replies = at_once(lambda n, pid=pid: owners[n % 3].try_create(pid, b"%d" % n).status_code, range(9))
        assert sorted(replies) == [200] + [409] * 8
        assert [owner.content(pid) for owner in owners] == [b"%d" % replies.index(200)] * 3
    wait_until(lambda: len(prefix.objects()) == before + 5, "the losers' bytes to go")


def test_one_of_many_updates_of_an_object_wins(owners):
    for _ in range(5):
        old, successors = owners[0].create(), [new_id() for _ in range(9)]
        replies = at_once(lambda n, old=old, new=successors: owners[n % 3].try_update(old, new[n]), range(9))
        [winner] = [pid for pid, reply in zip(successors, replies, strict=True) if reply.status_code == 200]
        assert [owner.sysmeta(old).findtext("obsoletedBy") for owner in owners] == [winner] * 3
        assert [pid for pid in successors if owners[1].listed(identifier=pid)] == [winner]


def test_change_of_access_applies_to_the_next_request_at_every_server(servers, owners):
    word = new_id("word").replace("-", "")
    pid = owners[0].create(content=eml(f"Study of {word}"), formatId=EML)
    readers = [server.api() for server in servers]
    for turn in range(6):
        is_public = bool(turn % 2)
        owners[turn % 3].edit(pid, allow=PUBLIC_READ if is_public else ())
        for reader in readers:
            if is_public:
                assert reader.content(pid)
            else:
                assert_error(reader.at("object", pid), "NotAuthorized")
            assert reader.listed(identifier=pid) == [pid] * is_public
            found = reader.get("query/solr/", params={"q": f"title:{word}", "wt": "json"}).json()
            assert found["response"]["numFound"] == is_public


def test_a_draft_and_its_half_sent_file_carry_on_at_any_server(servers, owners):
    sessions = [signed_in(servers[1], OWNER), Session(servers[0]), Session(servers[2])]
    for session in sessions[1:]:
        session.api.cookies = sessions[0].api.cookies
    first = Depositing(sessions[0]).press(typed={"title": "Pools", "authors.0.family": "Sample"})
    [place] = first.announce({"depths.csv": TABLE})
    first.send(place["upload"], TABLE[:10])
    second = Depositing(sessions[1], first.address)
    assert "Stopped at 10" in second.page.text("//*[@id='file-list']")
    second.drop({"depths.csv": TABLE}).press(typed={second.column("depth", "meaning"): "At noon"})
    [pid] = set(at_once(Depositing.publish, [Depositing(one, first.address) for one in sessions]))
    assert files_of(owners[2], pid)["depths.csv"] == TABLE and "At noon" in sessions[2].view(pid).text()


def test_dates_come_from_one_clock(owners):
    for owner, skew in zip(owners, SKEWS, strict=True):
        own_clock = parsedate_to_datetime(owner.get("monitor/ping").headers["Date"]).timestamp()
        assert round((own_clock - time.time()) / 3600) == skew / 3600
    dates = [owner.sysmeta(owner.create()).findtext("dateSysMetadataModified") for owner in owners * 3]
    assert dates == sorted(set(dates))
    assert abs(datetime.fromisoformat(dates[-1]).timestamp() - time.time()) < 3600


def test_reads_are_logged_by_that_clock_too(servers, owners):
    pid, admin = owners[1].create(), servers[1].admin()
    for owner in owners:
        owner.content(pid)
    wait_until(lambda: len(admin.events(idFilter=pid, event="read")) == 3)
    for entry in xml(admin.get("log", params={"idFilter": pid})):
        assert abs(datetime.fromisoformat(entry.findtext("dateLogged")).timestamp() - time.time()) < 3600


def test_harvest_during_writes_at_every_server_misses_nothing(servers):
    harvesters, harvested, since = [server.admin() for server in servers], set(), "2000-01-01T00:00:00Z"

    def harvest(turn):
        """As the CN does it: from a millisecond after the latest date that it has seen."""
        nonlocal since
        entries = xml(harvesters[turn % 3].get("object", params={"fromDate": since, "count": 5000}))
        harvested.update(entry.findtext("identifier") for entry in entries)
        if len(entries):
            latest = datetime.fromisoformat(entries[-1].findtext("dateSysMetadataModified"))
            since = (latest + timedelta(milliseconds=1)).isoformat(timespec="milliseconds")

    with Writers([server.api(OWNER) for server in servers * 2]) as writers:
        for turn in range(5000):
            harvest(turn)
            if len(writers.acknowledged) >= 200:
                break
    harvest(0)
    assert not writers.refusals
    assert len(writers.acknowledged) >= 200
    assert writers.acknowledged.keys() <= harvested
