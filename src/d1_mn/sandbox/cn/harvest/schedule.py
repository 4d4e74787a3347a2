"""When a node's harvest schedule fires. The fields are Quartz's, in UTC."""

from datetime import datetime

from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.protocol.types import Schedule

_NAMES = {
    "mon": ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"),
    "wday": ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"),
}
_RANGES = {
    "sec": (0, 59),
    "min": (0, 59),
    "hour": (0, 23),
    "mday": (1, 31),
    "mon": (1, 12),
    "wday": (1, 7),
    "year": (1970, 2199),
}


def _values(name: str, text: str) -> set[int]:
    lowest, highest = _RANGES[name]
    cycle = list(range(lowest, highest + 1))

    def position(word: str) -> int:
        return _NAMES[name].index(word) if word in _NAMES.get(name, ()) else cycle.index(int(word))

    values: set[int] = set()
    for term in text.strip().upper().split(","):
        span, stepped, step = term.partition("/")
        first, ranged, last = span.partition("-")
        if span in ("*", "?"):
            chosen = cycle
        elif ranged:
            # A range may wrap, like FRI-MON.
            chosen = (cycle * 2)[position(first) :][: (position(last) - position(first)) % len(cycle) + 1]
        else:
            chosen = cycle[position(first) :][: None if stepped else 1]
        values.update(chosen[:: abs(int(step)) if stepped else 1])
    return values


class Firings:
    """The moments at which a schedule fires. Raises InvalidRequest for a schedule that it cannot follow."""

    def __init__(self, schedule: Schedule) -> None:
        if (schedule.mday.strip() == "?") == (schedule.wday.strip() == "?"):
            raise InvalidRequest("in the schedule exactly one of mday and wday must be ?")
        self._allowed = []
        for name in _RANGES:
            text = getattr(schedule, name)
            try:
                self._allowed.append(_values(name, text))
            except ValueError:
                raise InvalidRequest(
                    f"the schedule's {name} is {excerpt(text)}; use values from {_RANGES[name][0]} to "
                    f"{_RANGES[name][1]} in lists, ranges and steps, like 0/3 or 1-5,7"
                ) from None

    def include(self, at: datetime) -> bool:
        values = (at.second, at.minute, at.hour, at.day, at.month, at.isoweekday() % 7 + 1, at.year)
        return all(value in allowed for value, allowed in zip(values, self._allowed, strict=True))
