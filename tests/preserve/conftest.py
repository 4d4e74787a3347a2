import itertools
from contextlib import closing

import pytest

from tests.support.file_server import FileServer
from tests.support.node import NodeProcess


@pytest.fixture
def new_node(tmp_path):
    """Nodes that are not running until a test starts them."""
    made, numbers = [], itertools.count(1)

    def make(**settings):
        made.append(NodeProcess(tmp_path / f"idle{next(numbers)}", **{"writers": ["authenticatedUser"]} | settings))
        return made[-1]

    yield make
    for node in made:
        node.close()
    for node in made:
        assert not node.process or "Traceback" not in node.log(), node.log()[-5000:]


@pytest.fixture
def files():
    with closing(FileServer()) as server:
        yield server


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "backup"
