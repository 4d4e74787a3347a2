import pytest

from tests.support.federation import Federation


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
