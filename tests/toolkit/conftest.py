import pytest

from tests.support.sysmeta import OWNER
from tests.support.toolkit import Toolkit, awkward_files, write_folder


@pytest.fixture
def d1(node):
    return Toolkit("--node", node.url, "--token", node.token(OWNER))


@pytest.fixture
def via_front(node, front):
    return Toolkit("--node", f"{front.url}/mn", "--token", node.token(OWNER))


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "my dataset", awkward_files())
