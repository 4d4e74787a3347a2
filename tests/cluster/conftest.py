from contextlib import AsyncExitStack

import pytest

from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from tests.support.backends import cluster_settings, postgres, s3_port, storage_name
from tests.support.cluster import Prefix
from tests.support.relay import Relay


@pytest.fixture
def storage(tmp_path):
    """The settings of a new database and prefix."""
    return cluster_settings(tmp_path)


@pytest.fixture
def prefix(storage):
    return Prefix(storage["object_store_url"])


@pytest.fixture
def sql(tmp_path, storage):
    return lambda statement: postgres().sql(statement, storage_name(tmp_path))


@pytest.fixture
def s3_relay(storage):
    relay = Relay(s3_port())
    yield relay
    relay.close()


@pytest.fixture
def database_relay(tmp_path):
    relay = Relay(postgres().port)
    relay.url = postgres().url(storage_name(tmp_path), relay.port)
    yield relay
    relay.close()


@pytest.fixture
async def open_store(tmp_path, storage):
    """Each call stands for one more server of the same node."""
    async with AsyncExitStack() as opened:
        yield lambda **changes: opened.enter_async_context(
            Store(Settings(data_dir=tmp_path / "server", **storage | changes))
        )
