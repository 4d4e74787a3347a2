import pytest

from d1_mn.protocol.dates import now
from d1_mn.store.catalog.events import Event
from tests.support.datasets import payload
from tests.support.node import NodeProcess, close_and_check
from tests.support.pages import TABLE, Visitor, publish, publish_package
from tests.support.preservation import d1_mn, write
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until

BROWSER = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
HOUR = 3_600_000
SETTINGS = {"writers": ["authenticatedUser"], "download_count_seconds": 0.1}


@pytest.fixture(scope="module")
def counting(tmp_path_factory):
    node = NodeProcess(tmp_path_factory.mktemp("counting") / "node", workers=2, **SETTINGS)
    yield node.start()
    close_and_check(node)


@pytest.fixture(scope="module")
def owner(counting):
    return counting.api(OWNER)


def shown(node, pid):
    return Visitor(node).view(pid).text("//*[@id='downloads']")


def log_reads(node, *reads):
    """Each read is a PID, and what differs from a browser's read now. It returns when all are counted."""
    last, date = publish(node.api(OWNER), "The end of the log"), now() // HOUR * HOUR

    async def add(transaction):
        for pid, differences in (*reads, (last.files["depths.csv"], {})):
            read = Event(date, "read", pid, "public", ip_address="192.0.2.1", user_agent=BROWSER)
            await transaction.events.add(read._replace(**differences))

    write(node, add)
    wait_until(lambda: shown(node, last.package), "the log to be counted")


def test_files_and_bags_count_but_pages_and_metadata_do_not(counting, owner):
    looked_at, fetched, zipped = (publish(owner, "Counted") for _ in range(3))
    for pid in (looked_at.package, looked_at.metadata):
        shown(counting, pid)
        owner.content(pid)
    owner.at("object", looked_at.files["depths.csv"], "HEAD").raise_for_status()
    owner.content(fetched.files["depths.csv"])
    payload(owner, zipped.package)
    wait_until(lambda: shown(counting, fetched.metadata) == shown(counting, zipped.package) == "1 download")
    log_reads(counting)
    assert shown(counting, looked_at.package) == ""


def test_a_visitor_counts_once_an_hour_for_all_of_a_datasets_files(counting, owner):
    dataset = publish(owner, "Twice", {"a.csv": TABLE, "b.csv": TABLE})
    (one, other), hour = dataset.files.values(), now() // HOUR * HOUR
    log_reads(counting, (one, {"date": hour - 1}), (one, {"date": hour}), (other, {"date": hour + 1}))
    log_reads(counting, (other, {"date": hour + 2}))
    assert shown(counting, dataset.package) == "2 downloads"
    log_reads(
        counting,
        (one, {"date": hour, "ip_address": "192.0.2.2"}),
        *((one, {"date": hour, "subject": OWNER, "ip_address": f"192.0.2.{n}"}) for n in (3, 4)),
    )
    assert shown(counting, dataset.package) == "4 downloads"


@pytest.mark.parametrize(
    ("agent", "count"),
    [
        ("Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)", ""),
        ("Mozilla/5.0 (compatible; bingbot/2.0)", ""),
        ("curl/8.14.1", "1 download"),
        ("python-requests/2.32", "1 download"),
        ("", "1 download"),
    ],
)
def test_robots_do_not_count_and_scripts_do(counting, owner, agent, count):
    dataset = publish(owner, "Crawled")
    log_reads(counting, (dataset.files["depths.csv"], {"user_agent": agent}))
    assert shown(counting, dataset.package) == count


def test_replication_does_not_count(counting, owner):
    dataset = publish(owner, "Copied")
    log_reads(counting, (dataset.files["depths.csv"], {"event": "replicate"}))
    assert shown(counting, dataset.package) == ""


def test_a_new_version_carries_on_the_count_and_a_strangers_package_gets_none(counting, owner):
    first = publish(owner, "Versions")
    [file], subject = first.files.values(), f"CN={new_id()}"
    log_reads(counting, (file, {}))
    second = publish_package(owner, first.metadata, [file], replacing=first.package)
    reuse = publish_package(counting.api(subject), None, [file], rightsHolder=subject)
    log_reads(counting, (file, {"ip_address": "192.0.2.2"}))
    assert [shown(counting, pid) for pid in (first.package, second, reuse)] == ["1 download", "2 downloads", ""]


def test_a_log_of_many_steps_is_counted_once_and_again_after_a_restore(start_node, tmp_path):
    node = start_node(**SETTINGS)
    dataset = publish(node.api(OWNER), "Popular")
    log_reads(node, *((dataset.files["depths.csv"], {"subject": f"CN={n % 2500}"}) for n in range(4500)))
    assert shown(node, dataset.package) == "2,500 downloads"
    d1_mn(node, "backup", tmp_path / "backup")
    d1_mn(NodeProcess(tmp_path / "restored"), "restore", tmp_path / "backup")
    log_reads(restored := start_node(tmp_path / "restored", **SETTINGS))
    assert shown(restored, dataset.package) == "2,500 downloads"
