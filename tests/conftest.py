import itertools

import pytest
from hypothesis import HealthCheck, settings

from tests.support.certificates import Authority
from tests.support.node import CN_SUBJECT, NodeProcess
from tests.support.sysmeta import OWNER

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _close_and_check(node):
    node.close()
    if node.process:
        assert "Traceback" not in node.log(), node.log()[-5000:]


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    """Shared by many tests, so use fresh identifiers. Anyone logged in may write."""
    data_dir = tmp_path_factory.mktemp("shared") / "node"
    shared = NodeProcess(data_dir, writers=["authenticatedUser"], cn_subjects=[CN_SUBJECT])
    yield shared.start()
    _close_and_check(shared)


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
        _close_and_check(own)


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
