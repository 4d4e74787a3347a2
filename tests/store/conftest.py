import pytest

from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from tests.support.backends import storage_settings


@pytest.fixture
def settings(tmp_path):
    return Settings(data_dir=tmp_path / "node", **storage_settings(tmp_path / "node"))


@pytest.fixture
async def catalog(settings):
    async with Store(settings) as store:
        yield store.catalog
