"""The search page's filters: what each parameter asks of a dataset, and how it is named to the visitor."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from d1_mn.datasets.details import Box
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.search.plain_words import plain_words
from d1_mn.store.search.conditions import Condition, Equals, Not, Range, all_of, any_of
from d1_mn.web import wording


class Filter(NamedTuple):
    heading: str
    condition: Callable[[str], Condition]
    # The field whose commonest values are offered. The other filters are typed into a form, one value each.
    facet: str | None = None
    shown: Callable[[str], str] = str


def _year(name: str, text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) <= 4):
        raise InvalidRequest(f"{name} must be a number like 2024, not {excerpt(text)}")
    return int(text)


def _moment(year: int, month: int, day: int) -> int:
    return int(datetime(max(year, 1), month, day, tzinfo=UTC).timestamp()) * 1000


def _reaches(limit: Range, other_end: str) -> Condition:
    """A period that is open at one end reaches any date on that side."""
    return any_of(limit, all_of(Not(Range(limit.field)), Range(other_end)))


def _from(text: str) -> Condition:
    return _reaches(Range("endDate", low=_moment(_year("from", text), 1, 1)), "beginDate")


def _to(text: str) -> Condition:
    return _reaches(Range("beginDate", high=_moment(_year("to", text), 12, 31)), "endDate")


def region_in(text: str) -> Box:
    try:
        box = Box._make(float(side) for side in text.replace(",", " ").split())
    except (TypeError, ValueError):
        box = None
    if not (box and -90 <= box.south <= box.north <= 90 and abs(box.west) <= 180 and abs(box.east) <= 180):
        raise InvalidRequest(f"region must be west, south, east and north, like -125,40,-115,50, not {excerpt(text)}")
    return box


def region_text(box: Box) -> str:
    return ",".join(f"{side:g}" for side in box)


def _overlaps(text: str) -> Condition:
    region = region_in(text)
    starts_before, ends_after = Range("westBoundCoord", high=region.east), Range("eastBoundCoord", low=region.west)
    crosses, either = Equals("crossesAntimeridian", True), any_of(starts_before, ends_after)
    if region.west > region.east:
        longitudes = any_of(crosses, either)
    else:
        longitudes = any_of(all_of(starts_before, ends_after), all_of(crosses, either))
    return all_of(Range("southBoundCoord", high=region.north), Range("northBoundCoord", low=region.south), longitudes)


FILTERS = {
    "keyword": Filter("Keyword", lambda text: Equals("keywords", text), "keywords"),
    "author": Filter("Author", lambda text: Equals("origin", text), "origin"),
    "year": Filter("Year published", lambda text: Equals("pubYear", _year("year", text)), "pubYear"),
    "from": Filter("Data from", _from),
    "to": Filter("Data until", _to),
    "taxon": Filter("Taxon", lambda text: plain_words(text, "taxonText")),
    "column": Filter("Column name", lambda text: plain_words(text, "attributeName")),
    "region": Filter("Region", _overlaps, shown=lambda text: ", ".join(wording.coordinates(region_in(text)))),
}
