from contextlib import ExitStack

import pytest

from tests.support.paper_node import PaperNode
from tests.support.sandbox import Sandbox
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until


@pytest.fixture(scope="package")
def sandbox(tmp_path_factory):
    """Two default nodes, two that show replicas, and one that leaves authority to the CN."""
    mirror = {"show_replicas": True}
    nodes = ({}, {}, mirror, mirror, {"sysmeta_authority": "cn"})
    with Sandbox(tmp_path_factory.mktemp("sandbox") / "federation", *nodes, offline=3) as running:
        # A node that was slow to start counts as down until its next ping, and would be passed over for replicas.
        wait_until(lambda: 'state="down"' not in running.admin.get("node").text, "every node to be up")
        yield running


@pytest.fixture
def held(sandbox):
    """For a test that pauses the CN, which must not outlast it."""
    yield sandbox.hold
    sandbox.hold()


@pytest.fixture(scope="package")
def cn_owner(sandbox):
    return sandbox.cn.api(OWNER)


@pytest.fixture
def paper_node(sandbox):
    """Makes nodes that have not registered yet, and takes them out of service afterwards."""
    with ExitStack() as stack:

        def make(**document):
            node = stack.enter_context(PaperNode(sandbox, **document))
            stack.callback(node.update, state="down")
            return node

        yield make
