"""Invented shapes for the demo's zones, which lie in the sea so that they are nowhere real."""

import math
from datetime import datetime

from shapely import Polygon

from flexledger.demo.logins import staff
from flexledger.publishing.operations import ShapeDraft, set_shapes
from flexledger.publishing.outlines import outline_of

_CORNERS: dict[str, list[tuple[float, float]]] = {
    "HARBOUR": [(0, 1), (4, 0), (5, 3), (3, 5), (1, 4)],
    "ABBEY": [(4, 0), (9, 1), (8, 4), (5, 3)],
    "CASTLE": [(5, 3), (8, 4), (9, 8), (5, 8), (3, 5)],
    "MOOR": [(1, 4), (3, 5), (5, 8), (3, 10), (-1, 8)],
    "LOUGH": [(9, 1), (13, 3), (12, 7), (9, 8), (8, 4)],
    "MILL-LANE": [(5.6, 5.2), (7, 5), (7.3, 6.4), (6, 6.7)],
}
_STEPS = 16


def _bent(x: float, y: float) -> tuple[float, float]:
    """In degrees. The bend depends only on the place, so neighbours still meet."""
    east, north = (
        0.15 * math.sin(2.3 * y + x) + 0.05 * math.sin(7 * y),
        0.15 * math.sin(2.1 * x) + 0.05 * math.cos(8 * x),
    )
    return 1.5 + (x + east) * 0.017, 55 + (y + north) * 0.01


def _area(corners: list[tuple[float, float]]) -> Polygon:
    return Polygon(
        _bent(x + (next_x - x) * step / _STEPS, y + (next_y - y) * step / _STEPS)
        for (x, y), (next_x, next_y) in zip(corners, [*corners[1:], corners[0]], strict=True)
        for step in range(_STEPS)
    )


def load(*, now: datetime) -> None:
    drafts = [ShapeDraft(zone=ref, outline=outline_of([_area(corners)])) for ref, corners in _CORNERS.items()]
    set_shapes(drafts=drafts, by=staff("Administrator"), now=now)
