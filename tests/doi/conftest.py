from contextlib import closing

import pytest

from tests.support.dois import STRANGER
from tests.support.node import NodeProcess, close_and_check
from tests.support.scripted_datacite import ScriptedDataCite
from tests.support.sysmeta import OWNER


@pytest.fixture(scope="session")
def datacite():
    with closing(ScriptedDataCite()) as server:
        yield server


@pytest.fixture(scope="session")
def node(tmp_path_factory, datacite):
    shared = NodeProcess(tmp_path_factory.mktemp("dois") / "node", writers=["authenticatedUser"], **datacite.settings)
    yield shared.start()
    close_and_check(shared)


@pytest.fixture(scope="session")
def owner(node):
    return node.api(OWNER)


@pytest.fixture(scope="session")
def stranger(node):
    return node.api(STRANGER)


@pytest.fixture(scope="session")
def public(node):
    return node.api()


@pytest.fixture(scope="session")
def admin(node):
    return node.admin()


@pytest.fixture
def own_datacite():
    with closing(ScriptedDataCite()) as server:
        yield server


@pytest.fixture
def start_own(start_node, own_datacite):
    """Starts a node that has `own_datacite` to itself."""
    return lambda **settings: start_node(**{"writers": [OWNER], **own_datacite.settings} | settings)
