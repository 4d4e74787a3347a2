import pytest

from tests.support.node import NodeProcess
from tests.support.sysmeta import OWNER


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
    node.close()
    assert "Traceback" not in node.log(), node.log()[-5000:]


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
