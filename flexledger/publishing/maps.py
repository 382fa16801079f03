"""Zones' outlines as SVG paths on a grid of whole numbers, with no more detail than that grid can show."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import shapely
from django.core.cache import cache
from django.db.models import Count, Max, QuerySet
from shapely import MultiPolygon, Polygon, affinity
from shapely.geometry.base import BaseGeometry

from flexledger.publishing.caching import MOST_SECONDS
from flexledger.publishing.models import ZoneShape
from flexledger.publishing.outlines import shape_of, simplified

SIZE = 1_000

_TOLERANCE = 1.2
_DOT = 4
"""The side of the square that stands for a zone which is too small to draw."""
_MOST_DOTS = 20
_MOST_NAMED = 15


class Clearing(NamedTuple):
    x: int
    y: int
    radius: int


@dataclass(frozen=True)
class Drawing:
    width: int
    height: int
    paths: dict[int, str]
    """By zone id, the largest first, so that a zone inside another is drawn over it."""
    clearings: dict[int, Clearing] = field(default_factory=dict)
    """Room for each zone's name, on a map of only a few."""


def whole_map() -> Drawing | None:
    """`None` if no zone has a shape."""
    key = "map:{shapes}:{last}".format(**ZoneShape.objects.aggregate(shapes=Count("id"), last=Max("position")))
    drawing: Drawing | None = cache.get_or_set(key, lambda: _draw(ZoneShape.objects.all()), MOST_SECONDS)
    return drawing


def map_of(zone_id: int) -> Drawing | None:
    return _draw(ZoneShape.objects.filter(id=zone_id))


def _draw(rows: QuerySet[ZoneShape]) -> Drawing | None:
    shapes = {key: shape_of(outline) for key, outline in rows.order_by("id").values_list("id", "outline")}
    if not shapes:
        return None
    west, south, east, north = shapely.total_bounds(list(shapes.values()))
    # A degree of longitude is shorter than one of latitude, by the cosine of the latitude.
    squeeze = math.cos(math.radians((south + north) / 2))
    up = SIZE / (max((east - west) * squeeze, north - south) or 1)
    across = up * squeeze
    onto_grid = [across, 0, 0, -up, -west * across, north * up]
    in_order = sorted(shapes, key=lambda key: -shapes[key].area)
    placed = {key: affinity.affine_transform(shapes[key], onto_grid) for key in in_order}
    paths = {key: _path(shape) for key, shape in placed.items()}
    clearings = dict(_clearings(placed)) if 1 < len(placed) <= _MOST_NAMED else {}
    return Drawing(round((east - west) * across), round((north - south) * up), paths, clearings)


def _path(shape: MultiPolygon) -> str:
    """Holes run the other way round, which is how SVG knows them."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(simplified(shape, _TOLERANCE))))
    drawn = []
    for ring in rings:
        points = [(round(x), round(y)) for x, y in ring.coords[:-1]]
        if len(set(points)) >= 3:
            steps = " ".join(f"{x - last_x} {y - last_y}" for (last_x, last_y), (x, y) in pairwise(points))
            drawn.append(f"M{points[0][0]} {points[0][1]}l{steps.replace(' -', '-')}z")
    corners = [part.bounds[:2] for part in shape.geoms][:_MOST_DOTS]
    dots = (f"M{round(x - _DOT / 2)} {round(y - _DOT / 2)}h{_DOT}v{_DOT}h-{_DOT}z" for x, y in corners)
    return "".join(drawn or dict.fromkeys(dots))


def _clearings(shapes: Mapping[int, MultiPolygon]) -> Iterator[tuple[int, Clearing]]:
    """The widest circle in each zone that no later one is drawn over."""
    covered: BaseGeometry = MultiPolygon()
    for key, shape in reversed(list(shapes.items())):
        area = shapely.make_valid(simplified(shape, 10 * _TOLERANCE), method="structure", keep_collapsed=False)
        if isinstance(showing := area.difference(covered), Polygon | MultiPolygon) and showing.area:
            radius = shapely.maximum_inscribed_circle(showing, _TOLERANCE)
            yield key, Clearing(round(radius.coords[0][0]), round(radius.coords[0][1]), round(radius.length))
        covered = covered.union(area)
