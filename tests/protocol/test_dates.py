from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d1_mn.protocol.dates import format_date, format_http_date, parse_date, to_datetime


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2024-05-01", "2024-05-01T00:00:00.000Z"),
        ("2024-05-01T12:30", "2024-05-01T12:30:00.000Z"),
        ("2024-05-01 12:30:15", "2024-05-01T12:30:15.000Z"),
        ("2024-05-01t12:30:15.5z", "2024-05-01T12:30:15.500Z"),
        ("2024-05-01T12:30:15.999999", "2024-05-01T12:30:15.999Z"),
        ("2024-05-01T12:30:15.678+05:30", "2024-05-01T07:00:15.678Z"),
        ("2024-05-01T12:30:15.678 05:30", "2024-05-01T07:00:15.678Z"),
        ("2024-05-01T22:30:15-0800", "2024-05-02T06:30:15.000Z"),
        ("2024-05-01+02:00", "2024-04-30T22:00:00.000Z"),
        ("2024-02-28T24:00:00", "2024-02-29T00:00:00.000Z"),
        ("1969-12-31T23:59:59.999Z", "1969-12-31T23:59:59.999Z"),
    ],
)
def test_spellings(text, meaning):
    assert format_date(parse_date(text)) == meaning


@pytest.mark.parametrize(
    "text", ["", "2024", "01/05/2024", "2023-02-29", "2024-05-01T25:00", "2024-05-01T12:00+15:00", "0001-01-01+01:00"]
)
def test_anything_else_is_refused_by_name(text):
    with pytest.raises(ValueError, match="date") as refusal:
        parse_date(text)
    assert repr(text) in str(refusal.value)


@given(st.datetimes(timezones=st.just(UTC)))
def test_agrees_with_the_standard_library(moment):
    date, whole = parse_date(moment.isoformat()), moment.replace(microsecond=moment.microsecond // 1000 * 1000)
    assert to_datetime(date) == datetime.fromisoformat(format_date(date)) == whole


def test_http_date():
    assert format_http_date(parse_date("2024-05-01T12:30:15.999Z")) == "Wed, 01 May 2024 12:30:15 GMT"
