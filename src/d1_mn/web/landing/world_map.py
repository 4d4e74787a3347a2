"""The geometry of the small world map, which has one unit to the degree and its origin at 180° W, 90° N."""

from typing import NamedTuple

from d1_mn.datasets.description import Box, Description

_LEAST_VISIBLE = 7
_MOST_RECTANGLES = 300


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float


def _visible(low: float, high: float) -> tuple[float, float]:
    length = max(high - low, _LEAST_VISIBLE)
    return round((low + high - length) / 2, 1), round(length, 1)


def on_world_map(box: Box) -> list[Rectangle]:
    """A box that crosses the 180th meridian becomes two rectangles."""
    y, height = _visible(90 - box.north, 90 - box.south)
    spans = [(box.west, box.east)] if box.west <= box.east else [(box.west, 180), (-180, box.east)]
    return [Rectangle(x, y, width, height) for x, width in (_visible(west + 180, east + 180) for west, east in spans)]


def places_on_world_map(about: Description) -> list[Rectangle]:
    """Each of a dataset's places, with those that would look alike drawn once. Too many become the enclosing box."""
    rectangles = (area for place in about.details.places if place.box for area in on_world_map(place.box))
    distinct = list({tuple(round(side / 3) for side in area): area for area in rectangles}.values())
    if 0 < len(distinct) <= _MOST_RECTANGLES:
        return distinct
    return on_world_map(about.box) if about.box else []
