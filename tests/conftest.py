import itertools

import hypothesis
import pytest
from hypothesis import HealthCheck

from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from tests.support.backends import storage_settings
from tests.support.certificates import Authority
from tests.support.federation import Federation
from tests.support.front import Front
from tests.support.node import CN_SUBJECT, NodeProcess, close_and_check
from tests.support.sysmeta import OWNER

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    """Shared by many tests, so use fresh identifiers. Anyone logged in may write."""
    data_dir = tmp_path_factory.mktemp("shared") / "node"
    shared = NodeProcess(data_dir, writers=["authenticatedUser"], cn_subjects=[CN_SUBJECT])
    yield shared.start()
    close_and_check(shared)


@pytest.fixture
def start_node(tmp_path):
    """Starts nodes of a test's own, with default settings but for the keywords. A crash in one fails the test."""
    started, numbers = [], itertools.count(1)

    def start(data_dir=None, **options):
        started.append(NodeProcess(data_dir or tmp_path / f"node{next(numbers)}", **options))
        return started[-1].start()

    yield start
    for own in started:
        own.close()
    for own in started:
        close_and_check(own)


@pytest.fixture(scope="session")
def owner(node):
    """The rights holder of what `Api.create` makes."""
    return node.api(OWNER)


@pytest.fixture(scope="session")
def stranger(node):
    return node.api("CN=stranger,DC=example,DC=org")


@pytest.fixture(scope="session")
def public(node):
    return node.api()


@pytest.fixture(scope="session")
def as_cn(node):
    return node.api(CN_SUBJECT)


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="session")
def tuned(tmp_path_factory):
    """A node with small limits and the optional behaviour on. Only the owner may create."""
    node = NodeProcess(
        tmp_path_factory.mktemp("tuned") / "node",
        node_id="urn:node:TUNED",
        node_name="Lakes & <rivers>",
        node_properties={"location": 'by the "lake"'},
        writers=[OWNER],
        max_object_size="4MiB",
        max_page_size=3,
        idle_timeout=2,
        allow_format_change=True,
        public_log=True,
    )
    yield node.start()
    close_and_check(node)


@pytest.fixture(scope="session")
def admin(node):
    return node.admin()


@pytest.fixture(scope="session")
def _clients_by_version(node):
    return {version: node.api(OWNER, version=version) for version in ("v1", "v2")}


@pytest.fixture(params=["v2", "v1"])
def version(request):
    return request.param


@pytest.fixture
def api(_clients_by_version, version):
    """The owner, under each version of the API."""
    return _clients_by_version[version]


@pytest.fixture(scope="module")
def fed(tmp_path_factory, authority):
    shared = Federation(tmp_path_factory.mktemp("federation"), authority, peer_timeout=3, cn_cache_seconds=0.5)
    yield shared.start()
    shared.close()


@pytest.fixture
def own_fed(tmp_path, authority):
    """Not yet started, so that a test can prepare the CN and choose settings."""
    own = Federation(tmp_path, authority)
    yield own
    own.close()


@pytest.fixture
def settings(tmp_path):
    return Settings(data_dir=tmp_path / "node", **storage_settings(tmp_path / "node"))


@pytest.fixture
async def catalog(settings):
    async with Store(settings) as store:
        yield store.catalog


@pytest.fixture
def front(node):
    with Front(node.port) as proxy:
        yield proxy
