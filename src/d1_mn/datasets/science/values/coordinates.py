"""Bounding boxes."""

import re
from collections.abc import Sequence
from itertools import pairwise

from d1_mn.datasets.details import Box
from d1_mn.datasets.science.values.limits import line

_DEGREES = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?) ?°? ?([NSEW]?)", re.ASCII)


def _read_degrees(text: str) -> float | None:
    match = _DEGREES.fullmatch(line(text, 40).upper().replace("\u2212", "-").replace(",", "."))
    if not match:
        return None
    return -abs(float(match[1])) if match[2] in ("S", "W") else float(match[1]) + 0.0


def read_box(sides: Sequence[str]) -> Box | None:
    """Read west, south, east and north."""
    degrees = [value for value in map(_read_degrees, sides) if value is not None]
    if len(degrees) != 4:
        return None
    west, south, east, north = degrees
    if max(abs(south), abs(north)) > 90 or min(west, east) < -180 or max(west, east) > 360:
        return None
    # Ocean and climate models count longitude from 0 to 360.
    west, east = (-180.0, 180.0) if east - west >= 360 else (x - 360 if x > 180 else x for x in (west, east))
    return Box(west, min(south, north), east, max(south, north))


def read_corners(text: str, *, is_path: bool = False) -> Box | None:
    """Read pairs of latitude and longitude: a point, the corners of a box, or the points of a line or polygon."""
    numbers = text.replace(",", " ").split()
    points = [[east, north] for north, east in zip(numbers[::2], numbers[1::2], strict=False)]
    return read_box(points[0] + points[1]) if len(points) == 2 and not is_path else around_path(points)


def around_path(points: Sequence[Sequence[str]]) -> Box | None:
    """The box around a line of (longitude, latitude) points, each stretch of which takes the shorter way."""
    spots = [spot for point in points if (spot := read_box([*point, *point]))]
    stretches = []
    for one, other in pairwise(spots):
        west, east = sorted((one.west, other.west))
        stretches.append(
            one._replace(west=east, east=west) if 180 < east - west < 360 else one._replace(west=west, east=east)
        )
    return enclosing(spots + stretches)


def enclosing(boxes: Sequence[Box]) -> Box | None:
    """The smallest box around these, which leaves out the widest gap in longitude, wherever that lies."""
    if len(boxes) < 2:
        return next(iter(boxes), None)
    spans = sorted(
        span
        for west, _, east, _ in boxes
        for span in ([(west, east)] if west <= east else [(west, 180.0), (-180.0, east)])
    )
    west, east = spans[0][0], max(end for _, end in spans)
    widest, reached = 360 - (east - west), spans[0][1]
    for start, end in spans:
        if start - reached > widest:
            widest, west, east = start - reached, start, reached
        reached = max(reached, end)
    return Box(west, min(box.south for box in boxes), east, max(box.north for box in boxes))
