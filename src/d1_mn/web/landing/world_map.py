"""A bounding box on the small world map, which is one unit to the degree with its origin at 180° W, 90° N."""

from typing import NamedTuple

from d1_mn.datasets.description import Box

_LEAST_VISIBLE = 7


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float


def _visible(low: float, high: float) -> tuple[float, float]:
    length = max(high - low, _LEAST_VISIBLE)
    return round((low + high - length) / 2, 1), round(length, 1)


def rectangles(box: Box) -> list[Rectangle]:
    """Two for a box that crosses the 180th meridian."""
    y, height = _visible(90 - box.north, 90 - box.south)
    spans = [(box.west, box.east)] if box.west <= box.east else [(box.west, 180), (-180, box.east)]
    return [Rectangle(x, y, width, height) for x, width in (_visible(west + 180, east + 180) for west, east in spans)]
