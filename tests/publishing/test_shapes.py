import io
import json
import math

import pytest
import shapely

from flexledger.core.errors import Refusal
from flexledger.eventlog.operations import rebuild
from flexledger.publishing.geojson import read_shapes
from flexledger.publishing.models import ZoneShape
from flexledger.publishing.outlines import outline_of
from flexledger.registry.models import Zone
from tests.background.helpers import work_through
from tests.commands import run
from tests.gateway import upload

ZONES = [Zone(ref="DYN", name="Dynamic zone"), Zone(ref="7", name="St. Mary's"), Zone(ref="X", name="Spare")]
SQUARE = "MULTIPOLYGON (((1 55, 1.1 55, 1.1 55.1, 1 55.1, 1 55)))"


def square(west=1, south=55, side=0.1):
    east, north = round(west + side, 6), round(south + side, 6)
    return [[[west, south], [east, south], [east, north], [west, north], [west, south]]]


def feature(coordinates=None, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": square() if coordinates is None else coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def read(text, **options):
    return read_shapes(io.BytesIO(text.encode()), ZONES, **options)


def test_features_are_matched_by_the_property_that_names_zones_and_the_rest_are_reported():
    found = read(
        collection(
            feature(OBJECTID=1, NAME="ST MARYS"),
            feature(square(west=2), OBJECTID=2, NAME="st mary's "),
            feature([1, 55], "Point", OBJECTID=3, NAME="dyn"),
            feature("not even read", OBJECTID=4, NAME="Elsewhere"),
        )
    )
    two_parts = "MULTIPOLYGON (((1 55, 1.1 55, 1.1 55.1, 1 55.1, 1 55)), ((2 55, 2.1 55, 2.1 55.1, 2 55.1, 2 55)))"
    assert [(draft.zone, draft.outline) for draft in found.drafts] == [("7", two_parts)]
    assert (found.matched_by, found.unmatched, found.without_area, found.absent) == (
        "NAME",
        ["Elsewhere"],
        ["DYN"],
        ["X"],
    )


def test_properties_that_disagree_are_not_chosen_between():
    text = collection(feature(row=7.0, code="DYN"))
    with pytest.raises(Refusal, match="'row' and 'code' name different zones"):
        read(text)
    assert [[draft.zone for draft in read(text, match_by=name).drafts] for name in ("CODE", "row")] == [["DYN"], ["7"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (collection(feature(square(430_000, 433_000, 900), code="DYN")), r"features\[0\] \(DYN\).*WGS 84"),
        (collection(feature(square(55, 1), code="DYN")), "longitude before its latitude"),
        (collection(feature([[[1, 55], [math.nan, 55]]], code="DYN")), "not two numbers"),
        (collection(feature([[1, 55]], code="DYN")), "must be rings of points"),
        (collection(feature([[[1, 55], [1.1, 55], [1.2, 55]]], code="DYN")), "gives no zone an area"),
        (collection(feature(code="Other")), r"names none of your zones.*'code' \(as in 'Other'\)"),
        (collection(), "has no features"),
        ('{"type": "Topology"}', "is not GeoJSON with features"),
        ("ref,shape", "line 1, column 1: is not valid JSON"),
        ("[" * 10_000, "nested more than 20 deep"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_with_its_cause(text, cause):
    with pytest.raises(Refusal, match=cause):
        read(text)


def test_a_detailed_shape_is_made_light_and_one_that_crosses_itself_keeps_both_halves():
    turns = [2 * math.pi * step / 5_000 for step in range(5_000)]
    circle = shapely.from_wkt(outline_of([shapely.Polygon([(1 + math.cos(t), 55 + math.sin(t)) for t in turns])]))
    assert shapely.get_num_coordinates(circle) < 100
    assert circle.area == pytest.approx(math.pi, rel=0.01)
    bow_tie = shapely.Polygon([(1, 55), (2, 56), (2, 55), (1, 56)])
    assert outline_of([bow_tie]) == "MULTIPOLYGON (((1 55, 2 56, 2 55, 1 56, 1 55)))"


def test_staff_check_load_and_remove_shapes_which_the_log_rebuilds(gateway, tmp_path):
    staff, text = gateway.staff, collection(feature(code="DYN"), feature(code="<b>Gone</b>"))
    assert "Matched 1 zone" in staff.doubts(Zone, "load_shapes", file=upload(text, "a.geojson"), dry_run="on")
    assert not ZoneShape.objects.exists()
    said = staff.get(staff.do(Zone, "load_shapes", file=upload(text, "a.geojson")).url).text
    assert "Stored 1 new or changed shape" in said
    assert "no one zone has that ref or name (1): &#x27;&lt;b&gt;Gone" in said

    (path := tmp_path / "b.geojson").write_text(collection(feature(code="DYN"), feature(code="Secure zone")))
    assert run("import_shapes", path) == "Stored 1 new or changed shape.\n"
    dynamic, secure = Zone.objects.get(ref="DYN"), Zone.objects.get(ref="SEC")
    staff.do(dynamic, "remove_shape")
    assert "Removed the shape of zone DYN" in staff.read(dynamic)
    rebuild()
    assert list(ZoneShape.objects.values_list("id", "outline")) == [(secure.id, SQUARE)]


def test_a_zone_of_small_sites_far_apart_keeps_them_all():
    sites = [shapely.box(west, 55, west + 0.0005, 55.0005) for west in (-2, -1, 1)]
    assert len(shapely.from_wkt(outline_of(sites)).geoms) == 3


def test_a_large_file_is_left_to_a_worker(gateway):
    padded = collection(feature(code="DYN")) + " " * 2**20
    gateway.staff.do(Zone, "load_shapes", file=upload(padded, "a.geojson"))
    assert not ZoneShape.objects.exists()
    work_through()
    assert ZoneShape.objects.get().outline == SQUARE
