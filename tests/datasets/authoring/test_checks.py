from dataclasses import replace

import pytest

from d1_mn.datasets.authoring.checks import mistakes_in
from d1_mn.datasets.authoring.form import Author, Award, Form, Period, Place

GOOD = Form(title="Lakes", authors=(Author(family="Sample"),))
BOX = Place(name="Lakes", north="47", south="46", west="8", east="9")


def author(**fields):
    return {"authors": (Author(**{"family": "Sample"} | fields),)}


@pytest.mark.parametrize(
    "fields",
    [
        author(orcid="0000-0002-1825-0097"),
        author(orcid="http://orcid.org/0000-0002-1694-233x"),
        author(family="", organization="Example Observatory"),
        {"period": Period(begin="2024-07-01", end="2024")},
        {"period": Period(begin="2024")},
        {"place": Place(name="The Alps")},
        {"place": Place(name="A point", north="46,5 °N", west="122.2W")},
        {"place": replace(BOX, west="170", east="−170")},
    ],
)
def test_what_is_right_passes(fields):
    assert mistakes_in(replace(GOOD, **fields)) == {}


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"title": ""}, "title", "Give the dataset a title"),
        ({"title": "x" * 2001}, "title", "shorten it to 2,000"),
        ({"authors": ()}, "authors.0.family", "at least one author"),
        (author(family="", given="Alba"), "authors.0.family", "family name"),
        (author(orcid="0000-0002-1825-0098"), "authors.0.orcid", "last digit"),
        (author(orcid="0000-0002-1825"), "authors.0.orcid", "16 digits"),
        (author(email="alba at example.org"), "authors.0.email", "looks like"),
        ({"license": "GPL"}, "license", "CC0-1.0"),
        ({"period": Period(begin="01/02/2024")}, "period.begin", "2024-07-31"),
        ({"period": Period(begin="2023-02-29")}, "period.begin", "no such day"),
        ({"period": Period(end="2024")}, "period.begin", "begins"),
        ({"period": Period(begin="2024", end="2023-12-31")}, "period.end", "ends before"),
        ({"place": replace(BOX, name="")}, "place.name", "Name the place"),
        ({"place": replace(BOX, east="")}, "place.east", "all four"),
        ({"place": replace(BOX, north="91")}, "place.north", "-90 to 90"),
        ({"place": replace(BOX, north="47 E")}, "place.north", "-90 to 90"),
        ({"place": replace(BOX, north="45")}, "place.north", "south of"),
        ({"place": replace(BOX, west="122.3", east="122.1")}, "place.west", "negative"),
        ({"awards": (Award(number="1"),)}, "awards.0.funder", "funder"),
    ],
)
def test_a_mistake_is_named_under_its_field(fields, field, words):
    [(found, message)] = mistakes_in(replace(GOOD, **fields)).items()
    assert found == field and words in message


def test_what_the_existing_metadata_says_is_nobodys_mistake():
    before = replace(
        GOOD, authors=(Author(family="Sample", orcid="0000-0000", origin=0),), period=Period(begin="-0044")
    )
    assert mistakes_in(replace(before, authors=(replace(before.authors[0], given="Bo"),)), before) == {}
