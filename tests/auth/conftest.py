import pytest

from tests.support.identities import ADMINS, CLIENT_SITE, WRITERS
from tests.support.node import NodeProcess


def _running(node):
    yield node.start()
    node.close()
    assert "Traceback" not in node.log(), node.log()[-5000:]


@pytest.fixture(scope="session")
def token_issuer(authority):
    return authority.issue("CN=token issuer", rsa_key=True)


@pytest.fixture(scope="session")
def secure(tmp_path_factory, authority, token_issuer):
    """Serves TLS itself. It has a trusted proxy, but not at the address from which the tests call."""
    folder = tmp_path_factory.mktemp("secure")
    (folder / "keys.pem").write_text(authority.issue("CN=earlier issuer", rsa_key=True).pem + token_issuer.pem)
    yield from _running(
        NodeProcess(
            folder / "node",
            **authority.node_settings("urn:node:SECURE"),
            token_keys=[folder / "keys.pem"],
            writers=["authenticatedUser"],
            trusted_proxies=["127.0.0.9"],
            cors_origins=[CLIENT_SITE],
        )
    )


@pytest.fixture(scope="session")
def proxied(tmp_path_factory):
    """Takes the tests for its proxy."""
    data_dir = tmp_path_factory.mktemp("proxied") / "node"
    yield from _running(NodeProcess(data_dir, trusted_proxies=["127.0.0.0/24"], writers=[WRITERS], admins=[ADMINS]))


@pytest.fixture(scope="session")
def certified(secure, authority):
    """Makes a client of the secure node that presents a new certificate."""

    def client(subject, *, headers=None, **options):
        return secure.api(tls=authority.client_context(authority.issue(subject, **options)), headers=headers)

    return client
