"""The mistakes in a form, each under the name of its field."""

import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from d1_mn.datasets.authoring.form import LICENSES, Author, Award, DescribedFile, Form, Period, Place
from d1_mn.datasets.science.values.limits import MAX_ABSTRACT, MAX_DETAIL, MAX_TITLE, MAX_VALUE, MAX_VALUES

Mistakes = Iterator[tuple[str, str]]

_ORCID = re.compile(
    r"(?:(?:https?://)?(?:www\.)?orcid\.org/)?(\d{4})[- ]?(\d{4})[- ]?(\d{4})[- ]?(\d{3}[\dX])/?", re.ASCII | re.I
)
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.[^@\s.]+")
_DATE = re.compile(r"(\d{4})(?:-(\d\d)-(\d\d))?", re.ASCII)
_DEGREES = re.compile(r"([-+]?)(\d{1,3}(?:\.\d{1,20})?|\.\d{1,20}) ?°? ?([NSEW]?)", re.ASCII)
_LIMITS = {"north": 90, "south": 90, "west": 180, "east": 180}


def orcid_address(text: str) -> str | None:
    """The address of an ORCID iD, however it is written. Its check digit is not looked at."""
    found = _ORCID.fullmatch(text)
    return found and f"https://orcid.org/{'-'.join(found.groups()).upper()}"


def orcid_mistake(text: str) -> str | None:
    if not (address := orcid_address(text)):
        return "An ORCID iD has 16 digits, like 0000-0002-1825-0097."
    # ISO 7064, MOD 11-2.
    total = 0
    for digit in address[-19:-1].replace("-", ""):
        total = (total + int(digit)) * 2
    if "0123456789X"[(12 - total % 11) % 11] != address[-1]:
        return "This ORCID iD has a typing mistake: its last digit does not fit the others."
    return None


def degrees(text: str, side: str) -> Decimal | None:
    """A latitude or longitude in decimal degrees, with a sign or a hemisphere."""
    found = _DEGREES.fullmatch(text.upper().replace("−", "-").replace(",", "."))
    if not found or (found[1] and found[3]) or found[3] not in ("NS" if _LIMITS[side] == 90 else "EW"):
        return None
    value = Decimal(found[2])
    return None if value > _LIMITS[side] else -value if found[1] == "-" or found[3] in ("S", "W") else value


def sides_of(place: Place) -> dict[str, str]:
    """The four sides as typed. One latitude and one longitude are a point."""
    sides = {side: getattr(place, side) for side in _LIMITS}
    if bool(place.north) != bool(place.south) and bool(place.west) != bool(place.east):
        latitude, longitude = place.north or place.south, place.west or place.east
        return {"north": latitude, "south": latitude, "west": longitude, "east": longitude}
    return sides


def mistakes_in(form: Form, before: Form | None = None) -> dict[str, str]:
    """`before` is what the EML being edited says. What is still as it was there is no mistake of this person's."""
    return dict(_mistakes(form, before or Form()))


def _mistakes(form: Form, before: Form) -> Mistakes:
    if not form.title:
        yield "title", "Give the dataset a title."
    yield from _too_long("title", form.title, before.title, MAX_TITLE)
    if not form.filled().authors:
        yield "authors.0.family", "Name at least one author: a person or an organisation."
    for at, author in enumerate(form.authors):
        old = None if author.origin is None else before.authors[author.origin]
        yield from ((f"authors.{at}.{name}", words) for name, words in _author(author, old))
    yield from _too_long("abstract", form.abstract, before.abstract, MAX_ABSTRACT)
    for keyword in set(form.keywords) - set(before.keywords):
        yield from _too_long("keywords", keyword, "")
    if len(form.keywords) > max(MAX_VALUES, len(before.keywords)):
        yield "keywords", f"Give at most {MAX_VALUES:,} keywords."
    if form.license not in ("", before.license, *LICENSES):
        yield "license", f"Choose one of {', '.join(LICENSES)}."
    if form.period != before.period:
        yield from _period(form.period)
    if form.place != before.place:
        yield from _place(form.place, before.place)
    for at, award in enumerate(form.awards):
        if award not in (*before.awards, Award()):
            yield from ((f"awards.{at}.{name}", words) for name, words in _award(award))
    for file in form.files:
        yield from _file(file, DescribedFile() if file.origin is None else before.files[file.origin])


def _too_long(name: str, text: str, old: str, limit: int = MAX_VALUE) -> Mistakes:
    if len(text) > limit and text != old:
        yield name, f"This has {len(text):,} characters; shorten it to {limit:,}."


def _author(author: Author, old: Author | None) -> Mistakes:
    if author in (old, Author()):
        return
    old = old or Author()
    # An existing author may be just a post, such as "Data manager", which the form does not show.
    is_post = author.origin is not None and not (old.family or old.organization)
    if not author.family and (author.given or not (author.organization or is_post)):
        yield "family", "Give a family name. For an organisation, leave both names empty and fill in Organisation."
    for name in ("given", "family", "organization", "email"):
        yield from _too_long(name, getattr(author, name), getattr(old, name))
    if author.email not in ("", old.email) and not _EMAIL.fullmatch(author.email[: MAX_VALUE + 1]):
        yield "email", "An email address looks like name@example.org."
    if author.orcid not in ("", old.orcid) and (mistake := orcid_mistake(author.orcid)):
        yield "orcid", mistake


def _span(text: str) -> tuple[date, date] | None:
    """The first and last day of a year or a date."""
    if not (found := _DATE.fullmatch(text)):
        return None
    year = int(found[1])
    try:
        return (
            date(year, int(found[2] or 1), int(found[3] or 1)),
            date(year, int(found[2] or 12), int(found[3] or 31)),
        )
    except ValueError:
        return None


def _period(period: Period) -> Mistakes:
    first, last = _span(period.begin), _span(period.end)
    for name, text, span in (("begin", period.begin, first), ("end", period.end, last)):
        if text and not span:
            is_well_formed = _DATE.fullmatch(text)
            yield (
                f"period.{name}",
                "There is no such day." if is_well_formed else "Write a day as 2024-07-31, or a year.",
            )
    if period.end and not period.begin:
        yield "period.begin", "Say when the period begins."
    if first and last and last[1] < first[0]:
        yield "period.end", "The period ends before it begins."


def _place(place: Place, old: Place) -> Mistakes:
    yield from _too_long("place.name", place.name, old.name, MAX_TITLE)
    sides = sides_of(place)
    if not any(sides.values()):
        return
    if not place.name:
        yield "place.name", "Name the place that the coordinates are of."
    values = {side: degrees(text, side) for side, text in sides.items()}
    for side, limit in _LIMITS.items():
        if not sides[side]:
            yield f"place.{side}", "Give all four sides, or one latitude and one longitude."
        elif values[side] is None and getattr(place, side):
            yield f"place.{side}", f"Give decimal degrees from -{limit} to {limit}."
    if (north := values["north"]) is not None and (south := values["south"]) is not None and north < south:
        yield "place.north", "The northern edge lies south of the southern one."
    west, east = values["west"], values["east"]
    # A box may cross the 180th meridian, but one that then spans most of the globe has its sides swapped.
    if west is not None and east is not None and 0 < west - east < 90:
        yield "place.west", "The western edge lies east of the eastern one. West of Greenwich, longitudes are negative."


def _award(award: Award) -> Mistakes:
    if not award.funder:
        yield "funder", "Name the funder."
    for name in ("funder", "number", "title"):
        yield from _too_long(name, getattr(award, name), "", MAX_TITLE)


def _file(file: DescribedFile, old: DescribedFile) -> Mistakes:
    key = file.key
    yield from _too_long(f"files.{key}.description", file.description, old.description, MAX_DETAIL)
    known = set(old.columns)
    for at, column in enumerate(file.columns):
        field = f"files.{key}.{at}"
        if column in known:
            continue
        if not column.name:
            yield f"{field}.name", "Name the column."
        if column.kind == "date" and not column.format:
            yield f"{field}.format", "Say how it is written, such as DD/MM/YYYY or hh:mm."
        for name in ("name", "meaning", "unit", "format", "missing"):
            yield from _too_long(f"{field}.{name}", getattr(column, name), "", MAX_DETAIL)
