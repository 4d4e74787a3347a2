import pytest

from tests.support.signing_in import signed_in
from tests.support.sysmeta import OWNER, new_id


@pytest.fixture(scope="session")
def me(node):
    return signed_in(node, OWNER)


@pytest.fixture(scope="session")
def colleague(node):
    session = signed_in(node, subject := f"CN={new_id('colleague')},DC=example,DC=org")
    session.name = subject
    return session
