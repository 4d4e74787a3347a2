"""The geometry of the small world map, which has one unit to the degree and its origin at 180° W, 90° N."""

from typing import NamedTuple

from d1_mn.datasets.description import Box, Description

_LEAST_VISIBLE = 7
_MOST_RECTANGLES = 300
_WORLD_CELL, _CLOSER_CELL = 60, 20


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


class RegionChooser(NamedTuple):
    """The part of the map that is in `view`, the `cells` that can be chosen there, and the region already chosen."""

    view: Rectangle
    cells: list[tuple[Box, Rectangle]]
    chosen: list[Rectangle]


def region_chooser(region: Box | None) -> RegionChooser:
    """Six cells by three: of the world or, once a region is chosen that fits in one of those, of its surroundings."""
    side, left, top = _WORLD_CELL, 0, 0
    if region and 0 <= region.east - region.west <= side and region.north - region.south <= side:
        side = _CLOSER_CELL
        left = _start((region.west + region.east) / 2 + 180, 6 * side, 360)
        top = _start(90 - (region.south + region.north) / 2, 3 * side, 180)
    cells = [
        (Box(x - 180, 90 - y - side, x - 180 + side, 90 - y), Rectangle(x, y, side, side))
        for y in range(top, top + 3 * side, side)
        for x in range(left, left + 6 * side, side)
    ]
    return RegionChooser(Rectangle(left, top, 6 * side, 3 * side), cells, on_world_map(region) if region else [])


def _start(centre: float, length: int, whole: int) -> int:
    return min(max(round((centre - length / 2) / _CLOSER_CELL) * _CLOSER_CELL, 0), whole - length)
