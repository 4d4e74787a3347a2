"""The search box's reading of what a person types."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d1_mn.search.plain_words import plain_words
from d1_mn.store.search.conditions import EVERYTHING, NOTHING, And, Not, Or, Words, clauses_of
from d1_mn.store.search.request import MAX_CLAUSES


def text(*words, **options):
    return Words("text", words, **options)


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("  ", EVERYTHING),
        ("?!", NOTHING),
        ("CO2 in the H2O", And((text("co2"), text("h2o")))),
        ("of", text("of")),
        ("“Sea ice” -co2", And((text("sea", "ice"), Not(text("co2"))))),
        ('"sea ice', text("sea", "ice")),
        ("co2 OR ch4", Or((text("co2"), text("ch4")))),
        ("temp*", text("temp", open_end=True)),
        ("doi:10.5072/AB", text("10", "5072", "ab")),
        ("https://doi.org/10.5072%2FAB", text("10", "5072", "ab")),
        ("DOI: 10.5072/AB", text("10", "5072", "ab")),
        ("O’Neil", Or((text("o", "neil"), text("oneil")))),
        ('"qu\'il 10⁶ m²"', text("qu", "il", "10", "6", "m2")),
        *((f'"Hawai{okina}i"', text("hawaii")) for okina in ("", *"ʻ'‘’`ʼ´′ˈ")),
    ],
)
def test_reading(typed, expected):
    assert plain_words(typed) == expected


@pytest.mark.parametrize("pair", ["soil soils", "marsh marshes", "estuary estuaries", "grass grasses", "gas gases"])
def test_singular_and_plural_find_each_other(pair):
    for typed in pair.split():
        assert {text(form) for form in pair.split()} <= set(clauses_of(plain_words(typed)))


@given(st.text() | st.text('ab"-* OR', max_size=40).map(lambda typed: typed * 200))
def test_any_text_is_a_search_within_the_limits(typed):
    clauses = list(clauses_of(plain_words(typed)))
    assert len(clauses) < MAX_CLAUSES / 2
    assert all(clause.words and all(clause.words) for clause in clauses)
