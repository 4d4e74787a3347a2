import os
from contextlib import contextmanager

import pytest

from tests.support.node import NodeProcess


@contextmanager
def _running(folder, **settings):
    node = NodeProcess(folder / "node", **settings)
    try:
        yield node.start()
    finally:
        node.close()
    assert "Traceback" not in node.log(), node.log()[-5000:]


@pytest.fixture(scope="session")
def tried(tmp_path_factory):
    """A node of one worker, which tests put in trouble and then leave as they found it."""
    with _running(tmp_path_factory.mktemp("tried"), database_timeout=3, max_object_size=2**29) as node:
        yield node


@pytest.fixture(scope="session")
def impatient(tmp_path_factory):
    with _running(tmp_path_factory.mktemp("impatient"), idle_timeout=1.5, max_uploads_in_flight=1) as node:
        yield node


@pytest.fixture(scope="session")
def big():
    """More than the buffers of a socket and a server can hold, so that a download has to wait for its client."""
    return os.urandom(2**20) * 24


@pytest.fixture
def worker_limit(tried):
    """Within it, one of the worker's resource limits is lowered."""

    @contextmanager
    def limit(resource, value):
        worker = tried.processes()[1]
        soft, hard = worker.rlimit(resource)
        worker.rlimit(resource, (value, hard))
        try:
            yield
        finally:
            worker.rlimit(resource, (soft, hard))

    return limit
