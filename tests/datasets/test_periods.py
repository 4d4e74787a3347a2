"""Dates, ages and periods as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d1_mn.datasets.description import Description
from d1_mn.datasets.details import Period
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.values.dates import read_period
from d1_mn.search.indexing import facts_of
from d1_mn.web import wording


@pytest.mark.parametrize("divider", ["/", "-", " - ", "–", " — ", "--", " to ", " through ", " / "])
@pytest.mark.parametrize(
    ("first", "last", "begin", "end"),
    [
        ("2010", "2015", "2010", "2015"),
        ("2012-09", "2016-01", "2012-09", "2016-01"),
        ("2012-09-20", "2016-01-22", "2012-09-20", "2016-01-22"),
        ("20120920", "20160122", "2012-09-20", "2016-01-22"),
        ("2012/09/20", "2016/01/22", "2012-09-20", "2016-01-22"),
        ("2012-09-20T10:00:00Z", "2016-01-22T23:00:00Z", "2012-09-20", "2016-01-22"),
        ("May 2010", "June 2015", "2010-05", "2015-06"),
        ("May", "June 2015", "2015-05", "2015-06"),
        ("3", "5 June 2015", "2015-06-03", "2015-06-05"),
        ("2010", "15", "2010", "2015"),
        ("2010-03-04", "present", "2010-03-04", None),
        ("2500", "1500 BCE", "-2500", "-1500"),
        ("44 B.C.", "AD 14", "-0044", "0014"),
    ],
)
def test_a_period_keeps_both_ends(first, divider, last, begin, end):
    assert read_period(first + divider + last) == Period(begin=begin, end=end)


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("2024/07", "July 2024"),
        ("2010-11", "November 2010"),
        ("2010-01-01T00:00:00-1000", "1 January 2010"),
        ("2010-01-01-05:00", "1 January 2010"),
        ("01-02-2024", "2024"),
        ("2012-09-20/25", "20 September 2012 to 25 September 2012"),
        ("2012-09/2016-01-22", "September 2012 to 22 January 2016"),
        ("-2500 to 1950", "2500 BCE to 1950"),
        ("-2500-1950", "2500 BCE to 1950"),
        ("../2015", "Until 2015"),
        ("since 1990", "From 1990"),
        ("between 1990 and 1995", "1990 to 1995"),
        ("summers of 2010, 2015 and 2012", "2010 to 2015"),
        ("-2500/-1500", "2500 BCE to 1500 BCE"),
        ("-2500--1500", "2500 BCE to 1500 BCE"),
        ("−0044-03-15", "15 March 44 BCE"),
        ("12,000 BC", "12000 BCE"),
        ("bc00440315", "15 March 44 BCE"),
        ("cc12000", "12000 BCE"),
        ("AD 800-1200", "800 CE to 1200"),
        ("Vancouver, BC, 2010", "2010"),
        ("1500 BP", "1500 BP"),
        ("2000 years ago", "2000 years ago"),
        ("12-8 ka", "12 ka to 8 ka"),
        ("2500 Ma to 1600 Ma", "2500 Ma to 1600 Ma"),
        ("2000 cal yr BP - 1950", "2000 cal yr BP to 1950"),
        ("3000-2500 cal BC", "3000 BCE to 2500 BCE"),
        *((f"2500 {era}", "2500 BCE") for era in ("years BC", "v. Chr.", "a.C.", "av. J.-C.")),
        ("about 2500 BC", "2500 BCE"),
        ("-500 to 200", "500 BCE to 200 CE"),
        ("850-1850", "850 CE to 1850"),
        ("1999-00", "1999 to 2000"),
        ("1998 to 02", "1998 to 2002"),
        ("2010 onwards", "From 2010"),
        *((f"2012-09{between}2016-01", "September 2012 to January 2016") for between in ("to", "_", " ", "\u2011")),
        ("2010-01-01/P1Y", "1 January 2010 to 31 December 2010"),
        ("2010-12-20/P1M2D", "20 December 2010 to 21 January 2011"),
        ("9999/P9Y", "From 9999"),
        ("1200 million years", "1200 million years"),
        ("Holocene to 1950", "Holocene to 1950"),
        ("Late Holocene", "Late Holocene"),
        ("Unknown", None),
    ],
)
def test_a_period_is_shown_as_it_was_meant(written, shown):
    about = Findings(periods=[read_period(written, named=True)]).description()
    assert wording.periods(Description.from_json(about.to_json())) == ([shown] if shown else [])


def test_the_enclosing_period_counts_years_bce_backwards():
    about = Findings(periods=[*map(read_period, ["-0100", "-2500-06/-0050", "-2500-03", "-0050-02"])]).description()
    assert (about.begin, about.end) == ("-2500-03", "-0050")


@given(
    st.lists(st.sampled_from([*"-/ T:.,", "2010", "0000", "02", "30", "9", "BC", "AD", "ka", "to", "May"])).map("".join)
)
def test_any_text_gives_dates_that_the_index_and_the_pages_take(written):
    about = Findings(periods=[read_period(written, named=True)], published=[written]).description()
    assert (facts_of(about).year is None) == (about.published is None)
    assert all(wording.periods(about))
