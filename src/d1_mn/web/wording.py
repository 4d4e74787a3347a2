"""Formatting sizes, dates, names and other values for people to read."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice

from d1_mn.datasets.description import Box, Description
from d1_mn.datasets.details import Period, Section, Taxon
from d1_mn.datasets.rich_text import Markup, RichText, plain_text
from d1_mn.protocol.dates import Millis, format_date
from d1_mn.protocol.formats import KNOWN_FORMATS, OCTET_STREAM, RESOURCE_MAP

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_PARTIAL_DATE = re.compile(r"(-?\d{4,})(?:-(0[1-9]|1[0-2])(?:-(\d\d))?)?")
_DEEPEST_LINEAGE = 30
# In characters.
_SHORT_NAME, _SHORT_TERMS, _OPENING = 60, 400, 800
_UNITS = ("kB", "MB", "GB", "TB", "PB", "EB")
_WEB_ADDRESS = re.compile(r"https?://[^\s/]+\S*", re.IGNORECASE)
_COMMON_NAME = re.compile(r"(?:^|,)\s*CN=((?:[^,\\]|\\.)+)", re.IGNORECASE)
_CREATIVE_COMMONS = re.compile(r"https?://creativecommons\.org/(?:licenses/([a-z-]+)|publicdomain/zero)/(\d\.\d)\b")
# By a part of the formatId, for the formats whose file extension says too little.
_FORMAT_NAMES = {
    RESOURCE_MAP: "Package",
    OCTET_STREAM: "Binary",
    "text/plain": "Text",
    "ecoinformatics.org": "EML",
    "isotc211.org": "ISO 19115",
    "FGDC-": "FGDC",
    "datacite.org": "DataCite",
    "oai_dc": "Dublin Core",
    "onedcx": "Dublin Core",
    "dryad": "Dryad",
    "science-on-schema.org": "schema.org",
    "netCDF": "netCDF",
    "CF-1": "netCDF",
    "markdown": "Markdown",
}


def size(count: int) -> str:
    if count < 1000:
        return counted(count, "byte")
    amount, place = count / 1000, 0
    while amount >= 999.5:
        amount, place = amount / 1000, place + 1
    return f"{amount:.{1 if amount < 9.95 else 0}f} {_UNITS[place]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def day(date: str | Millis) -> str:
    """Format a timestamp or an ISO date as "3 May 2024". The date may lack its day, or its day and month."""
    text = date if isinstance(date, str) else format_date(date)[:10]
    if not (match := _PARTIAL_DATE.fullmatch(text)):
        return text
    _, month, day_of_month = match.groups("")
    return f"{day_of_month.lstrip('0')} {month and _MONTHS[int(month) - 1]} {year(text)}".lstrip()


def year(date: str) -> str:
    number = int(date[0] + date[1:].partition("-")[0])
    return f"{-number} BCE" if number < 0 else f"{number} CE" if number < 1000 else str(number)


def periods(about: Description) -> list[str]:
    """The span of a dataset's dates, and each of its ages."""
    ages = list(map(span, about.ages))
    # A period from an age to a date has said that date already.
    is_said = (about.begin, about.end) in ((None, None), *((one.begin, one.end) for one in about.ages))
    return ages if is_said else [period(about.begin, about.end), *ages]


def has_more_coverage(about: Description) -> bool:
    """Whether the places and periods say more than the short summary of them."""
    places, spans = about.details.places, about.details.periods
    is_long = any(place.altitude or place.part or len(place.name or "") > 200 for place in places)
    return len(places) > 1 or len(spans) > 1 or is_long or any(one.part or one.time_scale for one in spans)


def has_long_terms(about: Description) -> bool:
    return sum(len(plain_text(license.text)) for license in about.details.licenses) > _SHORT_TERMS


def opening(text: RichText) -> int:
    """How many blocks of a text to show at first: all, unless that would push the files far down the page."""
    lengths = [len(plain_text((block,), links=False)) for block in text]
    if sum(lengths) <= 2 * _OPENING:
        return len(text)
    ends = (at + 1 for at, length in enumerate(accumulate(lengths)) if length >= _OPENING and text[at].tag != "heading")
    return next(ends, len(text))


def span(one: Period) -> str:
    return period(one.begin_age or one.begin, one.end_age or one.end)


def period(begin: str | None, end: str | None) -> str:
    if begin and end:
        return day(begin) if begin == end else f"{day(begin)} to {day(end)}"
    return f"From {day(begin)}" if begin else f"Until {day(end or '')}"


def _degrees(low: float, high: float, hemispheres: str) -> str:
    ends = (f"{abs(round(value, 4)):.10g}°\xa0{hemispheres[value < 0]}" for value in (low, high))
    return " to ".join(dict.fromkeys(ends))


def coordinates(box: Box) -> list[str]:
    return [_degrees(box.south, box.north, "NS"), _degrees(box.west, box.east, "EW")]


def person(subject: str) -> str:
    found = _COMMON_NAME.search(subject)
    return re.sub(r"\\(\W)", r"\1", found[1]) if found else subject


def term(word: str) -> str:
    """A standard's own term in plain words: "principalInvestigator" becomes "principal investigator"."""
    return (
        re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", word).lower()
        if word.replace("_", "").isalpha() and not word.isupper()
        else word
    )


def lineages(taxa: Sequence[Taxon]) -> list[tuple[list[Taxon], list[Taxon]]]:
    """The lowest taxa, in groups that each come with the taxa above them."""
    # Those above are repeated for each group, so they are kept short.
    brief = [_briefly(taxon) for taxon in taxa]
    holders, groups = {taxon.parent for taxon in taxa}, defaultdict[int | None, list[Taxon]](list)
    for position, taxon in enumerate(taxa):
        if position not in holders:
            groups[taxon.parent].append(taxon)

    def above(position: int | None) -> Iterator[Taxon]:
        while position is not None:
            yield brief[position]
            position = taxa[position].parent

    return [(list(islice(above(parent), _DEEPEST_LINEAGE))[::-1], lowest) for parent, lowest in groups.items()]


def _briefly(taxon: Taxon) -> Taxon:
    common = tuple(name for name in taxon.common_names[:3] if len(name) <= _SHORT_NAME)
    name = taxon.name if len(taxon.name) <= _SHORT_NAME else taxon.name[: _SHORT_NAME - 1] + "…"
    return Taxon(name=name, rank=taxon.rank and taxon.rank[:_SHORT_NAME], common_names=common)


def by_title(notes: Sequence[Section]) -> dict[str | None, RichText]:
    """The notes, with those of one title as one text."""
    blocks = defaultdict[str | None, list[Markup]](list)
    for title, text in notes:
        blocks[title] += text
    return {title: tuple(text) for title, text in blocks.items()}


def format_name(format_id: str) -> str:
    for part, name in _FORMAT_NAMES.items():
        if part in format_id:
            return name
    known = KNOWN_FORMATS.get(format_id)
    return known.extension.upper() if known and known.extension else "Other"


def is_web_address(text: str) -> bool:
    return _WEB_ADDRESS.fullmatch(text) is not None


def license_name(address: str) -> str:
    found = _CREATIVE_COMMONS.match(address)
    if not found:
        return address
    return f"CC {found[1].upper()} {found[2]}" if found[1] else f"CC0 {found[2]}"
