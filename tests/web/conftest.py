import pytest

from tests.support.pages import Visitor
from tests.support.sysmeta import OWNER


@pytest.fixture(scope="session")
def anyone(node):
    return Visitor(node)


@pytest.fixture(scope="session")
def its_owner(node):
    return Visitor(node, OWNER)
