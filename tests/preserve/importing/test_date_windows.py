from types import SimpleNamespace

import pytest

from d1_mn.preserve.importing.date_windows import DateWindows, Window


@pytest.mark.parametrize(
    ("later_total", "complaints"), [(5, [("entry 3", "the source counts 3 more, but sends none")]), (2, [])]
)
async def test_a_listing_that_ends_early_is_reported_unless_it_has_shrunk(later_total, complaints):
    async def fetch(*, since, until, start, count):
        return SimpleNamespace(entries=["a", "b"][start:], total=later_total if start else 5)

    heard = []
    windows = DateWindows(fetch, lambda *complaint: heard.append(complaint))
    assert [page async for page in windows.pages(Window(None, None, 5))] == [["a", "b"]]
    assert heard == complaints
