import pytest

from d1_mn.datasets.citing.work import joined_names
from d1_mn.datasets.description import Box
from d1_mn.web import wording
from d1_mn.web.landing.world_map import on_world_map


@pytest.mark.parametrize(
    ("count", "text"),
    [(1, "1 byte"), (999, "999 bytes"), (1000, "1.0 kB"), (9960, "10 kB"), (999_600, "1.0 MB"), (2**63, "9.2 EB")],
)
def test_sizes(count, text):
    assert wording.size(count) == text


def test_dates_are_as_exact_as_they_were_given():
    dates = ["2021", "2021-05", "2021-05-04", 0]
    assert list(map(wording.day, dates)) == ["2021", "May 2021", "4 May 2021", "1 January 1970"]
    assert (wording.period("2021", None), wording.period(None, "2021")) == ("From 2021", "Until 2021")


def test_names_with_commas_are_parted_by_semicolons():
    assert joined_names(("Survey, Example", "Example Lab", "Example Desk"), 2) == "Survey, Example; Example Lab et al."


def test_a_box_across_the_antimeridian_is_drawn_at_both_edges():
    assert on_world_map(Box(170, -20, -160, 0)) == [(350, 90, 10, 20), (0, 90, 20, 20)]


def test_a_point_is_drawn_large_enough_to_see():
    assert on_world_map(Box(0, 0, 0, 0)) == [(176.5, 86.5, 7, 7)]
