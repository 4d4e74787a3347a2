"""Solr's dates: a moment or NOW, then any steps such as -7DAYS or /MONTH."""

import calendar
import re
from datetime import datetime, timedelta

from d1_mn.protocol.dates import Millis, parse_date, to_datetime
from d1_mn.protocol.errors import excerpt

_WITH_STEPS = re.compile(r"(NOW|.*?Z)([-+/].*)?", re.DOTALL)
_STEP = re.compile(r"(?:([-+]\d{1,12})|/)(YEAR|MONTH|DAY|DATE|HOUR|MINUTE|SECOND|MILLISECOND|MILLI)S?", re.ASCII)
_LENGTHS = {"DAY": 86_400_000, "DATE": 86_400_000, "HOUR": 3_600_000, "MINUTE": 60_000, "SECOND": 1000}
_MONTHS = {"YEAR": 12, "MONTH": 1}


def evaluate_date(text: str, now: Millis) -> Millis:
    """The moment that a Solr date expression stands for. Raises ValueError if it is malformed or out of range."""
    match = _WITH_STEPS.fullmatch(text)
    if not match:
        return parse_date(text)
    return stepped(now if match[1] == "NOW" else parse_date(match[1]), match[2] or "", text)


def stepped(date: Millis, steps: str, text: str) -> Millis:
    """The moment after some steps from another. `text` is what to call it in a ValueError."""
    if _STEP.sub("", steps):
        raise ValueError(f"{excerpt(steps)} is not date arithmetic like -7DAYS or /MONTH")
    try:
        for amount, unit in _STEP.findall(steps):
            date = _moved(date, int(amount), unit) if amount else _rounded_down(date, unit)
        to_datetime(date)
    except (ValueError, OverflowError):
        raise ValueError(f"{excerpt(text)} is outside the years 1 to 9999") from None
    return date


def _millis(moment: datetime) -> Millis:
    return (moment - to_datetime(0)) // timedelta(milliseconds=1)


def _moved(date: Millis, amount: int, unit: str) -> Millis:
    if unit not in _MONTHS:
        return date + amount * _LENGTHS.get(unit, 1)
    moment = to_datetime(date)
    year, month = divmod(moment.year * 12 + moment.month - 1 + amount * _MONTHS[unit], 12)
    day = min(moment.day, calendar.monthrange(year, month + 1)[1])
    return _millis(moment.replace(year=year, month=month + 1, day=day))


def _rounded_down(date: Millis, unit: str) -> Millis:
    if unit not in _MONTHS:
        return date - date % _LENGTHS.get(unit, 1)
    day = to_datetime(_rounded_down(date, "DAY"))
    return _millis(day.replace(month=1 if unit == "YEAR" else day.month, day=1))
