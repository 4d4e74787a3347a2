"""Past 16 MiB the kernel sends the file itself."""

import random

import pytest

from tests.support.api import segment

BIG = random.Random(0).randbytes(17 * 2**20) * 4


@pytest.fixture(scope="module")
def pid(owner):
    return owner.create(content=BIG)


@pytest.mark.parametrize(("start", "end"), [(0, len(BIG)), (3, 64 * 2**20 + 4), (len(BIG) - 2**24, len(BIG))])
def test_any_long_range_is_exact(public, pid, start, end):
    response = public.at("object", pid, headers={"Range": f"bytes={start}-{end - 1}"})
    assert response.status_code == 206
    assert response.content == BIG[start:end]


def test_a_client_may_leave_halfway_and_come_back(node, public, pid):
    with public.stream("GET", f"object/{segment(pid)}") as response:
        assert BIG.startswith(next(response.iter_raw()))
    assert public.content(pid) == BIG
    assert "without completing" not in node.log()
