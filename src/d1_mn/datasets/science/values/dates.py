"""Dates, ages and periods."""

import calendar
import re
from dataclasses import replace
from datetime import date as Day
from datetime import timedelta

from d1_mn.datasets.details import Period
from d1_mn.datasets.science.values.limits import line

_DATE = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d\d)(\d\d)?)?(?:$|[T Z]|[-+]\d\d:)", re.ASCII)
_INSTANT = re.compile(
    r"\d{4}(-?)\d\d\1\d\d(?:[T ]\d\d[\d:.,]*)?(?:Z|[-+]\d\d:\d\d|(?<=:\d\d)[-+]\d\d(?:\d\d)?)?", re.ASCII
)
_YEAR = re.compile(r"(?<![\w.:])[12]\d{3}(?!\w)|(?<=\d\.)[12]\d{3}\b", re.ASCII)
_HYPHENS = str.maketrans("\u2010\u2011\u2212\uff0d", "----")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = re.compile(rf"\b({'|'.join(_MONTHS)})[a-z]*\b")
_DAY = re.compile(r"(?<!:)\b(\d\d?)(?:st|nd|rd|th)?\b(?!:)", re.ASCII)

_BCE = r"(?:y(?:ea)?rs? )?(?:cal\.? ?)?(?:B\.? ?C\.?(?: ?E\.?)?|v\. ?Chr\.?|a\. ?C\.?|av\.? J\.?-?C\.?)"
_CE = r"A\.? ?D\.?|C\.? ?E\.?"
_AGO = r"(?:cal\.? ?|14C )?(?:[kMG](?:a|yr?s?|ya)\b(?: ?BP)?|"
_AGO += r"(?:y(?:ea)?rs? ?)?(?:cal\.? ?)?B\.?P\b\.?|(?:[a-z]+ )?years ago|[mb]illion years|b2k)"
_AGE = re.compile(rf"(?<![^\W\d]){_AGO}|before present", re.IGNORECASE)
_NAMES_BCE = re.compile(rf"(?<![^\W\d]){_BCE}(?![^\W\d])", re.IGNORECASE)
_ERA = re.compile(rf"\d ?({_BCE}|{_CE}|{_AGO})$", re.IGNORECASE)
_ABOUT = r"(?:ca?\.? ?|circa |about |around |~ ?)?"
# FGDC writes bcYYYYMMDD, and cc before a longer year.
_DATE_BCE = re.compile(
    rf"(?:-|cc)(\d{{1,10}})(?:-(\d\d)(?:-(\d\d))?)?(?:[TZ].*|[-+]\d\d:\d\d)?|bc(\d{{4}})(\d\d)?(\d\d)?"
    rf"|{_ABOUT}(\d{{1,10}}) ?{_BCE}|{_BCE} ?(\d{{1,10}})",
    re.ASCII | re.IGNORECASE,
)
_YEAR_CE = re.compile(rf"{_ABOUT}(?:(\d{{1,4}}) ?(?:{_CE})|(?:{_CE}) ?(\d{{1,4}}))", re.ASCII | re.IGNORECASE)
_SHORT_YEAR = re.compile(r"[1-9]\d\d", re.ASCII)
_DURATION = re.compile(r"P(?=\d)(?:(\d{1,4})Y)?(?:(\d{1,4})M)?(?:(\d{1,4})W)?(?:(\d{1,5})D)?", re.ASCII)
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\b)")

_OPEN = re.compile(r"|\.\.|(?:the )?present|now|ongoing|current|today|date|open|unknown|P[\dYMWDTHS.]+", re.IGNORECASE)
_NOTHING = re.compile(r"[\W_]*(?:none|n/?a|null|not applicable|unpublished material|0+)?[\W_]*", re.IGNORECASE)
_FROM = re.compile(r"(?:from|between|since) ", re.IGNORECASE)
_ONWARDS = re.compile(r" (?:and )?(?:on(?:wards?)?|later)$", re.IGNORECASE)
# Read as a date, "Holocene to 1950" would be that year alone.
_FROM_NAMED_AGE = re.compile(r"\D*(?:cene|zoic|lithic|glacial| age)\b", re.IGNORECASE)
_UNTIL = re.compile(r"(?:until|before|up to) ", re.IGNORECASE)
# The surest first.
_DIVIDERS = [
    re.compile(divider, re.IGNORECASE)
    for divider in (
        r" (?:to|through|thru|until|till) |(?<=\d)(?:to|_)(?=\d{4})|(?<=-\d\d)(?:,| and)? (?=\d{4}-\d\d)",
        r"[\u2012-\u2015]| -+ |(?<=\w)-(?=-\d{4}$)",
        "--",
        "/",
        r"\.\.",
        "(?<=.)-",
    )
]


def _written(year: int, month: int, day: int) -> str | None:
    if not year:
        return None
    text = f"{year:04}" if year > 0 else f"-{-year:04}"
    if not 1 <= month <= 12:
        return text
    is_day = 1 <= day <= calendar.monthrange(year if year > 0 else 2000, month)[1]
    return f"{text}-{month:02}" + (f"-{day:02}" if is_day else "")


def read_date(text: str) -> str | None:
    """Read a free-form date as [-]YYYY[-MM[-DD]], keeping only what is certain: of 01/02/2024, the year."""
    text = line(text).translate(_HYPHENS)
    if early := _DATE_BCE.fullmatch(_THOUSANDS.sub("", text)):
        year, month, day, *_ = (*(int(part) for part in early.groups() if part), 0, 0)
        return _written(-year, month, day)
    if late := _YEAR_CE.fullmatch(text):
        return _written(int(late[1] or late[2]), 0, 0)
    if _is_age(text):
        return None
    if numeric := _DATE.match(text):
        return _written(*(int(part or 0) for part in (numeric[1], numeric[2] or numeric[4], numeric[3] or numeric[5])))
    if not (named_year := _YEAR.search(text)):
        return None
    named_month, days = _MONTH.search(text.lower()), _DAY.findall(text)
    month = _MONTHS.index(named_month[1]) + 1 if named_month else 0
    return _written(int(named_year[0]), month, int(days[0]) if len(days) == 1 else 0)


def _is_age(text: str) -> bool:
    # "Vancouver, BC, 2010" and "Boston, MA" name no era.
    found = _AGE.search(text) or _NAMES_BCE.search(text)
    return found is not None and re.search(r"(?:\d|century|millennium) ?$", text[: found.start()]) is not None


def in_order(date: str, *, as_end: bool = False) -> tuple[int, ...]:
    """A key that sorts dates. As an end, 2021 comes after 2021-05, since the year ends later than its May."""
    year, *rest = map(int, date.removeprefix("-").split("-"))
    return (-year if date[0] == "-" else year, *rest, 99 if as_end else 0)


def period_between(begin: str, end: str, *, named: bool = False) -> Period | None:
    """The period with these ends. With `named`, words that are no date are kept as the name of an age."""
    first, last = read_period(begin, named=named) or Period(), read_period(end, named=named) or Period()
    period = Period(begin=first.begin, begin_age=first.begin_age, end=last.end, end_age=last.end_age)
    return period if period != Period() else None


def read_period(text: str, *, named: bool = False) -> Period | None:
    """Read one date or age, or two with a slash, a dash or "to" between them. `named` is as in `period_between`."""
    text = _ONWARDS.sub("/", line(text).translate(_HYPHENS))
    if _OPEN.fullmatch(text) or _NOTHING.fullmatch(text):
        return None
    if not _INSTANT.fullmatch(text) and (period := _read_span(text)):
        return period
    if named and _FROM_NAMED_AGE.match(text):
        return Period(begin_age=text, end_age=text)
    if date := read_date(text):
        years = sorted(set(_YEAR.findall(text))) if not _INSTANT.fullmatch(text) and date[0] != "-" else []
        return Period(begin=years[0], end=years[-1]) if len(years) > 1 else Period(begin=date, end=date)
    return Period(begin_age=text, end_age=text) if named or _is_age(text) else None


def _read_span(text: str) -> Period | None:
    if opening := _UNTIL.match(text):
        return _joined("", text[opening.end() :])
    if opening := _FROM.match(text):
        text = text[opening.end() :].replace(" and ", " to ")
    for divider in _DIVIDERS:
        found = list(divider.finditer(text))
        # Dates hold hyphens and slashes themselves, so the divider is the middle one, or the last before an open end.
        middle = [found[len(found) // 2]] if len(found) % 2 else []
        for cut in middle + [cut for cut in found[-1:] if _OPEN.fullmatch(text[cut.end() :].strip())]:
            if period := _joined(text[: cut.start()].strip(), text[cut.end() :].strip(), cut[0]):
                return period
    return _joined(text, "") if opening else None


def _joined(left: str, right: str, divider: str = "") -> Period | None:
    left, right = _completed(left, right, divider)
    begin, end = read_date(left), read_date(right)
    if begin and (length := _DURATION.fullmatch(right)):
        end = _end_after(begin, *map(int, length.groups("0")))
    period = Period(begin=begin, end=end)
    if not begin and not _OPEN.fullmatch(left):
        if not _is_age(left):
            return None
        period = replace(period, begin_age=left)
    if not end and not _OPEN.fullmatch(right):
        if not _is_age(right):
            return None
        period = replace(period, end_age=right)
    if begin and end and in_order(begin) > in_order(end, as_end=True):
        # 2024-0704 is one date, and 2015 to 2010 is written backwards.
        return Period(begin=end, end=begin) if divider != "-" or _YEAR.fullmatch(right) else None
    return period if period != Period() else None


def _end_after(begin: str, years: int, months: int, weeks: int, days: int) -> str | None:
    """The last day of a period that starts with `begin` and lasts this long."""
    try:
        first = Day.fromisoformat(f"{begin}-01-01"[:10])
        year, month = divmod((first.year + years) * 12 + first.month - 1 + months, 12)
        return max(first, Day(year, month + 1, 1) + timedelta(first.day - 2 + days + 7 * weeks)).isoformat()
    except (ValueError, OverflowError):
        return None


def _completed(left: str, right: str, divider: str) -> tuple[str, str]:
    """Give each end what it leaves to the other, as in 12-8 ka, May to June 2010, 2010-15 and 2012-09-20/25."""
    if (era := _ERA.search(right)) and re.fullmatch(rf"{_ABOUT}\d[\d.,]*", left):
        return f"{left} {era[1]}", right
    if re.fullmatch(r"\d{1,4}", right) and re.match(rf"(?:{_CE}) ?\d", left):
        return left, f"AD {right}"
    if _SHORT_YEAR.fullmatch(left) and re.fullmatch(r"\d{3,4}", right) and int(left) < int(right):
        return left.zfill(4), right.zfill(4)
    if _SHORT_YEAR.fullmatch(right) and _DATE_BCE.fullmatch(left) and left[0] == "-":
        return left, right.zfill(4)
    if (year := _YEAR.search(right)) and (month := _MONTH.search(right.lower())) and not _YEAR.search(left):
        if _MONTH.search(left.lower()):
            return f"{left} {year[0]}", right
        if _DAY.fullmatch(left) and _DAY.match(right):
            return f"{left} {month[0]} {year[0]}", right
    if re.fullmatch(r"\d{4}", left) and re.fullmatch(r"\d\d", right):
        if divider in ("-", "/") and 1 <= int(right) <= 12:
            return left, right
        # 1998-99, and 1998 to 02.
        ahead = (int(right) - int(left)) % 100
        return left, str(int(left) + ahead) if right > left[2:] or ahead < 20 else right
    if divider == "/" and re.fullmatch(r"\d{4}-\d\d(-\d\d)?", left) and re.fullmatch(r"\d\d(-\d\d)?", right):
        return left, left[: -len(right)] + right
    return left, right
