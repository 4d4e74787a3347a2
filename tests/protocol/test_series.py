import itertools

import pytest

from d1_mn.protocol.series import SeriesMember, head_of


def member(pid, uploaded, *, after=None, before=None, successor_is_known=False):
    return SeriesMember(pid, after, before, uploaded, successor_is_known)


@pytest.mark.parametrize(
    ("members", "head"),
    [
        pytest.param([member("a", 1)], "a", id="alone"),
        pytest.param(
            [member("a", 2, before="b", successor_is_known=True), member("b", 1, after="a")], "b", id="linked"
        ),
        pytest.param([member("a", 1), member("b", 2)], "b", id="unlinked"),
        pytest.param([member("a", 3), member("b", 2, after="a"), member("c", 1, after="b")], "c", id="back links only"),
        pytest.param([member("a", 2, before="gone"), member("c", 1, after="gone")], "c", id="gap"),
        pytest.param([member("a", 1, before="gone"), member("d", 2, after="lost")], "d", id="wide gap"),
        pytest.param(
            [member("a", 2, before="other", successor_is_known=True), member("c", 1, after="other")],
            "a",
            id="interrupted by another series",
        ),
        pytest.param([member("a", 1, after="b", before="b"), member("b", 2, after="a", before="a")], "b", id="loop"),
    ],
)
def test_the_head_whatever_the_order_of_members(members, head):
    assert {head_of(order) for order in itertools.permutations(members)} == {head}
