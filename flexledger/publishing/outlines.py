"""A zone's outline: polygons in degrees of longitude and latitude, kept as well-known text.

Published shapes often cross themselves. They are drawn as they are, because nothing is calculated from them.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated

import shapely
from shapely import LineString, MultiPolygon, Polygon

from flexledger.core.inputs import Format
from flexledger.core.text import parse_text

MOST_POINTS = 1_000
PLACES = 5
"""Of a degree, which is about a metre."""

_WEST, _SOUTH, _EAST, _NORTH = -9, 49, 3, 61
_FINEST_SHARE = 1 / 400
"""Of the width of a zone's widest part: a pixel or two, on its own page."""
_MOST_PARTS = 150


def is_in_the_uk(shape: MultiPolygon) -> bool:
    west, south, east, north = shape.bounds
    return _WEST <= west <= east <= _EAST and _SOUTH <= south <= north <= _NORTH


def simplified(shape: MultiPolygon, tolerance: float) -> MultiPolygon:
    """Without the bends, islands and holes that are smaller than the tolerance. It may be left empty."""

    def rings_left(rings: Iterable[LineString]) -> list[LineString]:
        # As lines, since the library would repair a polygon that crosses itself by dropping a part of it.
        lines = (LineString(ring).simplify(tolerance, preserve_topology=False) for ring in rings)
        return [line for line in lines if isinstance(line, LineString) and len(line.coords) >= 4]

    return MultiPolygon(
        [Polygon(shell, rings_left(part.interiors)) for part in shape.geoms for shell in rings_left([part.exterior])]
    )


def _width(part: Polygon) -> float:
    west, south, east, north = part.bounds
    return math.hypot(east - west, north - south)


def outline_of(parts: Sequence[Polygon]) -> str | None:
    """With no more detail than a page can show. `None` if that leaves no area."""
    if not parts:
        return None
    whole = MultiPolygon(sorted(parts, key=_width, reverse=True)[:_MOST_PARTS])
    tolerance = max(_width(whole.geoms[0]) * _FINEST_SHARE, 10**-PLACES)
    while shapely.get_num_coordinates(whole := simplified(whole, tolerance)) > MOST_POINTS:
        tolerance *= 2
    return None if whole.is_empty else str(shapely.to_wkt(whole, rounding_precision=PLACES))


def shape_of(outline: str) -> MultiPolygon:
    shape = shapely.from_wkt(outline, on_invalid="ignore")
    if not isinstance(shape, MultiPolygon) or shape.is_empty:
        raise ValueError("is not an area, as well-known text")
    return shape


def _parse_outline(value: object) -> str:
    shape = shape_of(outline := parse_text(value, longest=30 * MOST_POINTS))
    if not is_in_the_uk(shape):
        raise ValueError("is outside the United Kingdom")
    return outline


Outline = Annotated[str, Format(_parse_outline)]
