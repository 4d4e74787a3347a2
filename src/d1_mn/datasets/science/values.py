"""Turns what documents say, in all their spellings, into a tidy Description of bounded size."""

import calendar
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from d1_mn.datasets.description import Box, Description
from d1_mn.protocol.xml.syntax import clean_text

MAX_TITLE = 2000
MAX_ABSTRACT = 30_000
MAX_VALUE = 400
MAX_VALUES = 1000

_DATE = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d\d)(\d\d)?)?(?:$|[T Z]|[-+]\d\d:)", re.ASCII)
_YEAR = re.compile(r"(?<![\w.])[12]\d{3}(?!\w)", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = re.compile(rf"\b({'|'.join(_MONTHS)})[a-z]*\b")
_DAY = re.compile(r"\b(\d\d?)(?:st|nd|rd|th)?\b(?!:)", re.ASCII)
_DEGREES = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?) ?°? ?([NSEW]?)", re.ASCII)
_PARAGRAPH_BREAK = re.compile(r"\n\s*\n")


class UnreadableMetadata(ValueError):
    pass


@dataclass(kw_only=True)
class Findings:
    """The raw values found in a document, from which a Description is made.

    Where a Description takes one value, the first usable one here wins.
    """

    titles: Sequence[str] = ()
    abstracts: Sequence[str] = ()
    authors: Sequence[str] = ()
    keywords: Sequence[str] = ()
    published: Sequence[str] = ()
    publishers: Sequence[str] = ()
    licenses: Sequence[str] = ()
    begins: list[str] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    # West, south, east, north.
    boxes: list[Sequence[str]] = field(default_factory=list)

    def add_periods(self, periods: Iterable[str]) -> None:
        """Add the begin and end of each period, which is a date or two dates with a slash between them."""
        for period in periods:
            begin, end = period.split("/") if period.count("/") == 1 else (period, period)
            self.begins.append(begin)
            self.ends.append(end)

    def add_corners(self, corners: str) -> None:
        """Add boxes from a text of latitude and longitude pairs.

        One pair is a point, two are a box, and more are the points of a line or a polygon.
        """
        numbers = corners.replace(",", " ").split()
        points = [[east, north] for north, east in zip(numbers[::2], numbers[1::2], strict=False)]
        self.boxes += [points[0] + points[1]] if len(points) == 2 else [point * 2 for point in points]

    def description(self) -> Description:
        return Description(
            title=_first(self.titles, MAX_TITLE),
            abstract=next(filter(None, map(_paragraphs, self.abstracts)), None),
            authors=_distinct(self.authors),
            keywords=_distinct(self.keywords),
            published=next(filter(None, map(read_date, self.published)), None),
            begin=min(filter(None, map(read_date, self.begins)), default=None),
            # The "~" makes 2021 sort after 2021-05, as the year ends later than its May.
            end=max(filter(None, map(read_date, self.ends)), key=lambda date: date + "~", default=None),
            place=_line("; ".join(_distinct(self.places, MAX_TITLE)), MAX_TITLE) or None,
            box=_enclosing([box for box in map(_read_box, self.boxes[:MAX_VALUES]) if box]),
            publisher=_first(self.publishers, MAX_VALUE),
            license=_first(self.licenses, MAX_TITLE),
        )


def _shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def _line(text: str, limit: int) -> str:
    return _shortened(clean_text(" ".join(text.split())), limit)


def _paragraphs(text: str) -> str:
    lines = (_line(paragraph, MAX_ABSTRACT) for paragraph in _PARAGRAPH_BREAK.split(text))
    return _shortened("\n\n".join(filter(None, lines)), MAX_ABSTRACT)


def _distinct(texts: Iterable[str], limit: int = MAX_VALUE) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, (_line(text, limit) for text in texts))))[:MAX_VALUES]


def _first(texts: Iterable[str], limit: int) -> str | None:
    return next(iter(_distinct(texts, limit)), None)


def read_date(text: str) -> str | None:
    """Read a free-form date as YYYY[-MM[-DD]], keeping only what is certain: of 01/02/2024, the year."""
    text = _line(text, MAX_VALUE)
    if numeric := _DATE.match(text):
        year, month, day = (int(part or 0) for part in (numeric[1], numeric[2] or numeric[4], numeric[3] or numeric[5]))
    elif named_year := _YEAR.search(text) or re.search(r"(?<=\d\.)[12]\d{3}\b", text, re.ASCII):
        named_month, days = _MONTH.search(text.lower()), _DAY.findall(text)
        year, month = int(named_year[0]), _MONTHS.index(named_month[1]) + 1 if named_month else 0
        day = int(days[0]) if len(days) == 1 else 0
    else:
        return None
    if not year:
        return None
    if not 1 <= month <= 12:
        return f"{year:04}"
    is_day = 1 <= day <= calendar.monthrange(year, month)[1]
    return f"{year:04}-{month:02}" + (f"-{day:02}" if is_day else "")


def _read_degrees(text: str) -> float | None:
    match = _DEGREES.fullmatch(_line(text, 40).upper().replace("\u2212", "-").replace(",", "."))
    if not match:
        return None
    return -abs(float(match[1])) if match[2] in ("S", "W") else float(match[1]) + 0.0


def _read_box(sides: Sequence[str]) -> Box | None:
    degrees = [value for value in map(_read_degrees, sides) if value is not None]
    if len(degrees) != 4:
        return None
    west, south, east, north = degrees
    if max(abs(south), abs(north)) > 90 or min(west, east) < -180 or max(west, east) > 360:
        return None
    # Ocean and climate models count longitude from 0 to 360.
    west, east = (-180.0, 180.0) if east - west >= 360 else (x - 360 if x > 180 else x for x in (west, east))
    return Box(west, min(south, north), east, max(south, north))


def _enclosing(boxes: list[Box]) -> Box | None:
    if not boxes:
        return None
    south, north = min(box.south for box in boxes), max(box.north for box in boxes)
    if all(box.west <= box.east for box in boxes):
        return Box(min(box.west for box in boxes), south, max(box.east for box in boxes), north)
    # One crosses the 180th meridian, so measure eastwards from Greenwich, unless another crosses there.
    if any(box.west % 360 > box.east % 360 or box.east - box.west == 360 for box in boxes) and len(boxes) > 1:
        return Box(-180.0, south, 180.0, north)
    west = min((box.west for box in boxes), key=lambda longitude: longitude % 360)
    return Box(west, south, max((box.east for box in boxes), key=lambda longitude: longitude % 360), north)
