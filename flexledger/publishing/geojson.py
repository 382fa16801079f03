"""Zones' shapes from GeoJSON, in which each feature names its zone in some property."""

import io
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, BinaryIO

from shapely import MultiPolygon, Polygon

from flexledger.core.documents import Fields, parse_json
from flexledger.core.errors import InvalidInput, Problem, TooLarge, Unclear, quote
from flexledger.core.files import MIB, check_size, text_of
from flexledger.core.text import count, squashed, tidy
from flexledger.publishing.operations import ShapeDraft
from flexledger.publishing.outlines import is_in_the_uk, outline_of
from flexledger.registry.models import Zone

MAX_BYTES = 32 * MIB
MAX_FEATURES = 20_000

_LISTED = 20
_NOT_IN_DEGREES = "is outside the United Kingdom; save the file in WGS 84, with each longitude before its latitude"


@dataclass(frozen=True)
class ShapesRead:
    drafts: list[ShapeDraft]
    matched_by: str
    unmatched: list[str]
    """What the features that name no one zone are called."""
    without_area: list[str]
    """The refs of zones whose features are only points or lines, or are empty."""
    absent: list[str]
    """The refs of zones that the file does not name."""

    def report(self) -> list[str]:
        left_out = (
            (self.unmatched, "Not loaded, because no one zone has that ref or name"),
            (self.without_area, "Not loaded, because the file gives the zone no area"),
            (self.absent, "Zones that are not in the file, and so stay as they were"),
        )
        return [
            f"Matched {count(len(self.drafts), 'zone')} by the property {quote(self.matched_by)}.",
            *(f"{why} ({len(names):,}): {_few(names)}." for names, why in left_out if names),
        ]


def _few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(quote, names[:_LISTED])) + more


class _Names:
    """A ref comes before a name, and an exact spelling before one in other capitals or punctuation."""

    def __init__(self, zones: Sequence[Zone]) -> None:
        names, refs = ([(getattr(zone, field), zone.ref) for zone in zones] for field in ("name", "ref"))
        self._exact = _by_word(names) | _by_word(refs)
        self._loose = _by_word((squashed(word), ref) for word, ref in (*names, *refs))

    def ref_of(self, word: str) -> str | None:
        found = self._exact.get(word) or self._loose.get(squashed(word) or word, set())
        return next(iter(found)) if len(found) == 1 else None


def _by_word(pairs: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    found = defaultdict(set)
    for word, ref in pairs:
        found[word].add(ref)
    return dict(found)


def _features(document: object, problems: list[Problem]) -> list[Fields]:
    if not isinstance(document, dict) or document.get("type") not in ("FeatureCollection", "Feature"):
        raise InvalidInput("is not GeoJSON with features; export the zones' layer as GeoJSON")
    root = Fields(document, "", problems)
    features = [root] if document["type"] == "Feature" else list(root.objects("features"))
    if len(features) > MAX_FEATURES:
        raise TooLarge(f"has more than the limit of {MAX_FEATURES:,} features; split it")
    if problems or not features:
        raise InvalidInput(problems or "has no features")
    return features


def _labels(feature: Fields) -> dict[str, str]:
    """Its properties that could be a ref or a name."""
    given = {"id": feature.values.get("id"), **feature.child("properties").values}
    # A layer's numeric column may give the ref 7 as 7.0.
    words = {
        name: str(value).removesuffix(".0") if isinstance(value, Decimal) else tidy(str(value))
        for name, value in given.items()
        if type(value) in (str, int, Decimal)
    }
    return {name: word for name, word in words.items() if word}


def _naming_property(labels: Sequence[dict[str, str]], names: _Names, asked: str | None) -> str:
    """The one that was asked for, or else the one that names the most zones."""
    examples = {name: word for each in reversed(labels) for name, word in each.items()}
    listed = ", ".join(f"{quote(name)} (as in {quote(word)})" for name, word in list(examples.items())[:_LISTED])
    has = f"its properties are {listed}" if listed else "its features have no properties"
    among = [name for name in examples if asked is None or name.casefold() == asked.casefold()]
    if asked is not None and not among:
        raise InvalidInput(f"has no property {quote(asked)}; {has}")
    refs = defaultdict[str, dict[int, str]](dict)
    for index, each in enumerate(labels):
        for name in each.keys() & among:
            if ref := names.ref_of(each[name]):
                refs[name][index] = ref
    if not refs:
        raise InvalidInput(f"names none of your zones by ref or name{f' in {quote(asked)}' if asked else ''}; {has}")
    best, _ = Counter({name: len(set(refs[name].values())) for name in among if name in refs}).most_common(1)[0]
    for other in sorted(refs):
        if any(refs[best].get(index, ref) != ref for index, ref in refs[other].items()):
            raise Unclear(f"{quote(best)} and {quote(other)} name different zones; give the property to match by")
    return best


def _items(value: object) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError("must be rings of points, each point a longitude and a latitude")
    return value


def _ring(points: object) -> list[tuple[float, float]]:
    ring = []
    for point in map(_items, _items(points)):
        if len(point) < 2 or not {type(point[0]), type(point[1])} <= {int, Decimal}:
            raise ValueError(
                f"has a point that is not two numbers, without quotes: {quote(', '.join(map(str, point[:3])))}"
            )
        if not (-180 <= point[0] <= 180 and -180 <= point[1] <= 180):
            raise ValueError(_NOT_IN_DEGREES)
        ring.append((float(point[0]), float(point[1])))
    return ring if len(set(ring)) >= 3 else []


def _polygons(coordinates: object) -> list[Polygon]:
    parts = ([_ring(points) for points in _items(rings)] for rings in _items(coordinates))
    found = [Polygon(rings[0], list(filter(None, rings[1:]))) for rings in parts if rings and rings[0]]
    if found and not is_in_the_uk(MultiPolygon(found)):
        raise ValueError(_NOT_IN_DEGREES)
    return found


def _areas(geometry: Fields) -> list[Polygon]:
    match geometry.values.get("type"):
        case "Polygon":
            return geometry.required("coordinates", lambda rings: _polygons([rings])) or []
        case "MultiPolygon":
            return geometry.required("coordinates", _polygons) or []
        case "GeometryCollection":
            return [part for each in geometry.objects("geometries") for part in _areas(each)]
    return []


def read_shapes(file: BinaryIO, zones: Sequence[Zone], *, match_by: str | None = None) -> ShapesRead:
    """Features that name the same zone are its parts."""
    check_size(file.seek(0, io.SEEK_END), max_bytes=MAX_BYTES)
    file.seek(0)
    problems, names = list[Problem](), _Names(zones)
    features = _features(parse_json(text_of(file)), problems)
    labels = [_labels(feature) for feature in features]
    matched_by = _naming_property(labels, names, match_by)
    parts, unmatched = defaultdict[str, list[Polygon]](list), []
    for feature, own in zip(features, labels, strict=True):
        if ref := names.ref_of(own.get(matched_by, "")):
            feature.place = f"{feature.place} ({ref})".lstrip()
            parts[ref] += _areas(feature.child("geometry"))
        else:
            unmatched.append(own.get(matched_by, feature.place))
    if problems:
        raise InvalidInput(problems)
    outlines = {ref: outline_of(own) for ref, own in parts.items()}
    drafts = [ShapeDraft(zone=ref, outline=outline) for ref, outline in outlines.items() if outline]
    if not drafts:
        raise InvalidInput("gives no zone an area; its features must be polygons, and not points or lines")
    without_area = [ref for ref, outline in outlines.items() if not outline]
    absent = sorted(zone.ref for zone in zones if zone.ref not in parts)
    return ShapesRead(drafts, matched_by, list(dict.fromkeys(unmatched)), without_area, absent)
