"""Searching, filtering and paging the admin's lists."""

import re
from html import unescape
from unittest.mock import patch

from django.contrib import admin
from django.contrib.admin.utils import get_fields_from_path

from flexledger.console.base import lists
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.dispatch.models import Unavailability
from flexledger.registry.models import Asset, AssetVersion, Unit, Zone
from flexledger.rules.identifiers import format_meter_point
from flexledger.trades.models import Award
from tests import live, market
from tests.cloning import Cloner
from tests.gateway import Staff, asset, mpan, opportunity

ASSETS, UNITS = "/admin/registry/assetversion/", "/admin/registry/unit/"


def listed(staff, page, **asked):
    answer = staff.get(page, asked)
    assert answer.status_code == 200, asked
    return [str(row) for row in answer.context["cl"].result_list]


def narrowed_by(staff, page, **asked):
    return [unescape(text) for text in re.findall('"Remove the filter ([^"]+)"', staff.get(page, asked).text)]


def test_an_asset_is_found_by_ref_meter_point_postcode_zone_unit_or_technology(gateway):
    staff, north = gateway.staff, gateway.provider("north")
    unit = gateway.unit(north, "engine")
    charger = asset("Home-12", 7, postcode="EX2 2BB", technology="ev-charger", meter_points=[mpan(7), mpan(8)])
    north.ok("post", "assets/", charger)
    for typed in ("home", " ME-1 ", mpan(8), format_meter_point(mpan(7)), "ex22bb", "EX2 2BB", '"EX2 2BB"'):
        assert listed(staff, ASSETS, q=typed) == ["Home-12"], typed
    assert listed(staff, ASSETS, q=mpan(9)) == listed(staff, ASSETS, zone_ref="nowhere") == []
    assert listed(staff, ASSETS, zone_ref="sec") == listed(staff, ASSETS, technology__exact="ev-charger") == ["Home-12"]
    assert listed(staff, ASSETS, zone_ref="Dynamic zone") == listed(staff, ASSETS, unit_ref=unit) == ["engine"]
    assert listed(staff, ASSETS, provider__id__exact="", technology__exact="", zone_ref="") == ["Home-12", "engine"]
    assert listed(staff, "/admin/registry/postcode/", q="ex1") == ["EX1 1AA", "EX1 1AB"]
    assert "A street" in staff.get("/admin/registry/postcode/").text

    north.ok("post", "assets/", {"ref": "Home-12", "capacity_kw": "7"})
    own = {"asset__id__exact": gateway.version(north, "Home-12").asset_id}
    assert (listed(staff, ASSETS, q="home"), listed(staff, ASSETS, **own)) == (["Home-12"], ["Home-12"] * 2)
    asked = own | {"state__exact": "valid", "provider__id__exact": north.record.id, "zone_ref": "<b>"}
    assert narrowed_by(staff, ASSETS, **asked) == ["State: Valid", "Provider: North Ltd", "Zone: <b>", "Asset: Home-12"]

    readings = "/admin/metering/unitday/"
    assert listed(staff, readings, q=unit.lower(), first_day="2026-01-05") == [f"{unit}, 2026-01-05"]
    assert listed(staff, readings, last_day="2026-01-04") == listed(staff, readings, q="other") == []


def test_a_sealed_response_does_not_give_away_its_units_through_their_list(gateway, traders):
    north, _ = traders
    trade = gateway.offer(opportunity())
    assert north.bid("T", north.unit).status_code < 300
    asked = {"of_response": trade.responses.get().id}
    assert len(listed(gateway.staff, UNITS, **asked)) == 2
    gateway.beat(trade.closes_at)
    assert listed(gateway.staff, UNITS, **asked) == [north.unit]


def test_days_are_londons_and_both_are_included(db):
    windows = [live.window("2026-06-01 00:00", "2026-06-01 00:30"), live.window("2026-06-02 23:30", "2026-06-03 00:00")]
    market.load(live.book(live.award("north-a", windows=windows)))
    staff, page = Staff(), "/admin/trades/availabilitywindow/"
    assert len(listed(staff, page, first_day="2026-06-01", last_day="2026-06-02")) == 2
    assert listed(staff, page, last_day="2026-05-31") == listed(staff, page, first_day="2026-06-03") == []
    assert narrowed_by(staff, page, first_day="2026-06-01", last_day="") == ["Day: from 1 Jun 2026"]
    for bad in ({"first_day": "June"}, {"provider__id__exact": "x"}):
        assert staff.get(page, bad).url == f"{page}?e=1"

    period = {"award": "north-a", "start": "2026-06-01 00:00", "end": "2026-06-01 00:30", "reason": "Not there"}
    refused = staff.attempt(Unavailability, "deem", **period, remaining_w="900")
    assert list(refused.context["form"].errors) == ["remaining_w"]


def test_pages_keep_the_order_and_counting_stops_at_a_limit(db):
    market.load()
    Cloner().grow(Unit, 120)
    staff, refs = Staff(), list(Unit.objects.order_by("-ref").values_list("ref", flat=True))
    assert [ref for number in (1, 2, 3) for ref in listed(staff, UNITS, o="-0", p=number)] == refs
    assert "120 meterable units" in staff.get(UNITS).text
    with patch.object(lists, "MOST_ROWS", 100):
        assert "More than 100 meterable units" in staff.get(UNITS).text


def test_no_filter_or_form_lists_every_asset_unit_award_or_zone():
    too_many = (Asset, AssetVersion, Unit, Award, Zone)
    for model, pages in admin.site._registry.items():
        if isinstance(pages, ViewOnlyAdmin):
            for path in (each for each in pages.list_filter if isinstance(each, str)):
                assert get_fields_from_path(model, path)[-1].related_model not in too_many, (model, path)
            forms = (asked.form for asked in pages._operations().values() if asked.form)
            for field in (field for form in forms for field in form.base_fields.values()):
                rows = getattr(field, "queryset", None)
                # One that starts empty is filled from the record, as with the units of one award.
                assert rows is None or rows.model not in too_many or rows.query.is_empty(), model
