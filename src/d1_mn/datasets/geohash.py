"""Geohashes: names of ever smaller cells of the globe, each of which begins with the name of the cell around it."""

from d1_mn.datasets.details import Box

LENGTH = 9
_DIGITS = "0123456789bcdefghjkmnpqrstuvwxyz"


def geohash_of(box: Box) -> str:
    """The cell of a box's centre. As in DataONE, a box without width or height has that of its south-west corner."""
    west, south, east, north = box
    if west == east or south == north:
        return _encoded(west, south)
    longitude = (west + east + (360 if west > east else 0)) / 2
    return _encoded(longitude - 360 if longitude > 180 else longitude, (south + north) / 2)


def _encoded(longitude: float, latitude: float) -> str:
    # Each bit halves the longitudes or the latitudes, in turn.
    point, middle, reach, bits = (longitude, latitude), [0.0, 0.0], [180.0, 90.0], 0
    for bit in range(5 * LENGTH):
        axis = bit % 2
        is_above = point[axis] >= middle[axis]
        reach[axis] /= 2
        middle[axis] += reach[axis] if is_above else -reach[axis]
        bits = 2 * bits + is_above
    return "".join(_DIGITS[bits >> shift & 31] for shift in range(5 * LENGTH - 5, -1, -5))
