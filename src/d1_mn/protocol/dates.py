"""Dates, held everywhere as whole milliseconds since 1970 in UTC: DataONE's own precision."""

import re
import time
from datetime import UTC, datetime, timedelta
from email.utils import formatdate
from functools import lru_cache

from d1_mn.protocol.errors import excerpt

Millis = int

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# A space before the offset is a "+" that the client left unescaped in a query.
_ISO_8601 = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?(?:Z|([-+ ])(\d\d)(?::?(\d\d))?)?",
    re.ASCII | re.IGNORECASE,
)
_TWO_DIGITS = [f"{number:02}" for number in range(60)]
_THREE_DIGITS = [f"{number:03}" for number in range(1000)]


def now() -> Millis:
    return time.time_ns() // 1_000_000


def to_datetime(date: Millis) -> datetime:
    return _EPOCH + date * _MILLISECOND


def parse_date(text: str) -> Millis:
    """Read an ISO 8601 date. No zone means UTC, no time means midnight. Raises ValueError."""
    match = _ISO_8601.fullmatch(text.strip())
    if not match:
        raise ValueError(f"{excerpt(text)} is not a date like 2024-05-01 or 2024-05-01T12:00:00.000Z")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction, sign, zone_hours, zone_minutes = match.groups("")[6:]
    offset = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    try:
        if offset > timedelta(hours=14) or int(zone_minutes or 0) > 59:
            raise ValueError("the time zone offset is out of range")
        if (hour, minute, second) == (24, 0, 0):
            moment = datetime(year, month, day, tzinfo=UTC) + timedelta(days=1)
        else:
            moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        moment += offset if sign == "-" else -offset
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{excerpt(text)} is not a valid date: {error}") from None
    return (moment - _EPOCH) // _MILLISECOND + int(fraction[:3].ljust(3, "0"))


@lru_cache(maxsize=1024)
def _format_day(day: int) -> str:
    return (_EPOCH + timedelta(days=day)).date().isoformat()


def format_date(date: Millis) -> str:
    # By table, because a page of a listing formats a thousand dates.
    seconds = date // 1000
    return (
        f"{_format_day(seconds // 86400)}T{_TWO_DIGITS[seconds // 3600 % 24]}:{_TWO_DIGITS[seconds // 60 % 60]}:"
        f"{_TWO_DIGITS[seconds % 60]}.{_THREE_DIGITS[date % 1000]}Z"
    )


@lru_cache(maxsize=1024)
def _format_http_second(second: int) -> str:
    return formatdate(second, usegmt=True)


def format_http_date(date: Millis) -> str:
    return _format_http_second(date // 1000)
