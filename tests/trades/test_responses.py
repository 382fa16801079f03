from datetime import timedelta

import pytest
from django.contrib import admin
from django.urls import reverse

from flexledger.eventlog.models import Record
from flexledger.registry.models import ParameterChange, Zone
from flexledger.trades.models import Opportunity, Response
from tests.gateway import asset, london, opportunity, rules

pytestmark = pytest.mark.once

MINUTE = timedelta(minutes=1)
NO_AVAILABILITY = {"availability_ceiling": None}
HOME = {"technology": "heat-pump", "scale": "domestic"}


def hours(start, end):
    return [{"days": "mon-fri", "periods": [{"start": start, "end": end, "target_mw": "1"}]}]


@pytest.mark.parametrize("month", ["2026-02", "2026-07"], ids=["winter", "summer"])
def test_each_of_a_trades_deadlines_holds_to_the_minute_and_beat_records_it(gateway, month):
    north = gateway.provider("north")
    unit = gateway.unit(north)
    moments = {"signposted_at": f"{month}-02 00:00", "opens_at": f"{month}-03 09:00", "closes_at": f"{month}-04 17:00"}
    gateway.offer(
        opportunity(**moments, accepts_at=f"{month}-05 17:00", start_date=f"{month}-09", end_date=f"{month}-20")
    )

    def around(moment, look):
        seen = []
        for offset in (-MINUTE, MINUTE):
            gateway.at(london(moment) + offset)
            north.send_readings(unit)
            seen.append(look())  # Before beat has run, which must make no difference.
            gateway.beat()
            seen.append(Opportunity.objects.get().stage)
        return seen

    def respond():
        answer = north.bid("T", unit, utilisation_price=str(Record.objects.count()))
        return "taken" if answer.status_code == 200 else rules(answer)[0]

    assert around(moments["signposted_at"], lambda: north.call("get", "opportunities/T/").status_code) == [
        404,
        "planned",
        200,
        "signposted",
    ]
    assert around(moments["opens_at"], respond) == ["trade-not-open", "signposted", "taken", "open"]
    assert around(moments["closes_at"], respond) == ["taken", "open", "trade-closed", "closed"]
    assert rules(north.call("delete", "opportunities/T/responses/main/")) == ["trade-closed"]
    assert around(f"{month}-09 00:00", lambda: north.get("opportunities/T/")["stage"]) == [
        "closed",
        "closed",
        "lapsed",
        "lapsed",
    ]
    assert "not confirmed" in north.get("opportunities/T/responses/main/")["explanation"]


def test_responses_are_sealed_from_staff_until_the_close(gateway, traders):
    north, _ = traders
    trade = gateway.offer(opportunity())
    north.bid("T", north.unit, "secret-ref", utilisation_price="123.4567")
    sealed = Record.objects.get(type="response.submitted")

    def visible():
        pages = [reverse(f"admin:{m._meta.app_label}_{m._meta.model_name}_changelist") for m in admin.site._registry]
        records = (trade, sealed, Response.objects.get(), north.record, Response.objects.get().units.get())
        pages += [gateway.staff.url(record, "change") for record in records]
        pages += [gateway.staff.url(trade, action) for action in ("clear_again", "change_selection", "export")]
        texts = [gateway.staff.get(page, follow=True).text for page in ("/admin/", *pages)]
        return {
            clue
            for clue in ("secret-ref", "1234567", "123.4567", f'/record/{sealed.id}/change/"')
            for text in texts
            if clue in text
        }

    gateway.beat(trade.closes_at - MINUTE)
    assert visible() == set()
    assert "trade-not-closed" in gateway.staff.refused(trade, "clear_again", reason="Peeking")
    gateway.beat(trade.closes_at)
    assert len(visible()) == 4


@pytest.mark.parametrize(
    ("trade", "bid", "rule"),
    [
        ({}, {"availability_price": "20.0001"}, "ceiling-price"),
        ({}, {"utilisation_price": "501"}, "ceiling-price"),
        ({}, {"availability_price": None}, "product-payments"),
        ({"product": "sustain", **NO_AVAILABILITY}, {}, "product-payments"),
        ({"pricing": "fixed"}, {}, "fixed-price"),
        ({}, {"capacity_kw": "0.5"}, "whole-kw"),
        ({}, {"capacity_kw": "1001"}, "installed-capacity"),
        ({"least_response_kw": "100"}, {"capacity_kw": "99"}, "least-response"),
        ({}, {"periods": ["W1@09:00"]}, "declared-periods"),
        ({}, {"periods": []}, "declared-periods"),
        ({}, {"units": []}, "dispatch-group"),
        ({}, {"min_run_minutes": 60, "max_run_minutes": 45}, "run-time"),
        ({"product": "sustain", **NO_AVAILABILITY}, {"availability_price": None, "max_run_minutes": 90}, "run-time"),
        (
            {"product": "sustain", **NO_AVAILABILITY},
            {"availability_price": None, "max_weekly_minutes": 599},
            "run-time",
        ),
        ({"zone": "SEC", "product": "secure"}, {}, "zone"),
        ({"direction": "demand-up"}, {}, "direction"),
        ({"baselines": ["nomination"]}, {}, "acceptable-baselines"),
    ],
)
def test_a_response_that_breaks_a_rule_is_refused_by_its_name(gateway, traders, trade, bid, rule):
    north, _ = traders
    gateway.offer(opportunity(**trade))
    assert rules(north.bid("T", north.unit, **bid)) == [rule]
    assert not Response.objects.exists()


@pytest.mark.parametrize(
    ("zone", "product", "facts", "allowed"),
    [
        ("DYN", "dynamic", HOME, False),
        ("SEC", "secure", HOME, True),
        ("SEC", "secure", {}, False),
        ("SEC", "sustain", {}, True),
        ("SEC", "restore", HOME, True),
        ("DYN", "restore", HOME, False),
    ],
)
def test_half_hourly_metering_is_allowed_only_where_the_product_says(gateway, traders, zone, product, facts, allowed):
    north, _ = traders
    unit = gateway.unit(
        north, "slow", zone=zone, minutes=30, postcode={"DYN": "EX1 1AA", "SEC": "EX2 2BB"}[zone], **facts
    )
    gateway.offer(
        opportunity(zone=zone, product=product, **({} if product in ("dynamic", "secure") else NO_AVAILABILITY))
    )
    prices = {"availability_price": "20" if product in ("dynamic", "secure") else None, "utilisation_price": "500"}
    answer = north.bid("T", unit, **prices)
    assert answer.status_code == 200 if allowed else rules(answer) == ["metering-resolution"]


def test_bids_in_a_trade_cancelled_before_its_close_stay_sealed(gateway, traders):
    trade = gateway.offer(opportunity())
    for api in traders:
        api.bid("T", api.unit)
    traders[1].ok("delete", "opportunities/T/responses/main/")
    gateway.staff.do(trade, "cancel", reason="To be run again")
    gateway.beat("2026-03-10 09:00")
    records = (*Response.objects.all(), *Record.objects.filter(type__startswith="response."))
    assert [gateway.staff.get(gateway.staff.url(record, "change")).status_code for record in records] == [302] * 5


def test_the_list_of_opportunities_cannot_be_narrowed_to_those_that_have_responses(gateway):
    for page in ("?responses__isnull=False", "list.csv?responses=1"):
        assert gateway.staff.get(f"/admin/trades/opportunity/{page}").status_code == 400


def test_an_asset_that_is_due_to_leave_cannot_be_offered_for_the_time_after(gateway, traders):
    north, south = traders
    gateway.offer(opportunity())
    south.ok("post", "assets/", asset("won", 0, meter_points=north.get("assets/unit/")["meter_points"]))
    gateway.staff.do(gateway.version(south, "won"), "approve", moves_on="2026-04-02")
    assert "has no assets from 2 Apr 2026" in north.bid("T", north.unit).json()["detail"]


def test_a_unit_in_an_lv_zone_may_serve_the_hv_zone_above_it(gateway, traders):
    north, _ = traders
    gateway.offer(opportunity())
    assert north.bid("T", gateway.unit(north, "street", zone="LV1", postcode="EX1 1AB")).status_code == 200


def test_no_unit_is_offered_or_sold_twice_for_the_same_time_restore_aside(gateway, traders):
    north, _ = traders
    later = {"closes_at": "2026-03-05 17:00"}
    restore = {"product": "restore", "utilisation_ceiling": "200", **NO_AVAILABILITY, **later}
    gateway.offer(
        opportunity(),
        opportunity("OVERLAPS", windows=hours("17:30", "19:00"), **later),
        opportunity("TOUCHES", windows=hours("18:00", "19:00"), **later),
        opportunity("R1", **restore),
        opportunity("R2", **restore),
    )
    north.bid("T", north.unit)
    assert rules(north.bid("T", north.unit, "second")) == rules(north.bid("OVERLAPS", north.unit)) == ["sold-twice"]
    north.ok("delete", "opportunities/T/responses/main/")
    assert north.bid("T", north.unit, "second").status_code == 200
    gateway.confirm("T")
    assert "sold in award T-1 for 1 Apr 2026 17:30 BST" in north.bid("OVERLAPS", north.unit).json()["detail"]
    assert (
        north.bid("TOUCHES", north.unit).status_code
        == north.bid("R1", north.unit, availability_price=None).status_code
        == 200
    )
    assert rules(north.bid("R2", north.unit, availability_price=None)) == ["sold-twice"]


def test_a_changed_response_goes_to_the_back_but_a_retry_does_not(gateway, traders):
    north, south = traders
    gateway.offer(opportunity(), opportunity("U", windows=hours("08:00", "09:00")))
    for api in traders:
        api.bid("T", api.unit)
        api.bid("U", api.unit)
    north.bid("T", north.unit)
    assert rules(north.bid("T", north.unit, units=[north.unit, "typo"])) == ["unknown-unit"]
    north.bid("U", north.unit, max_run_minutes=240)
    gateway.confirm("T")
    gateway.confirm("U")
    assert [[award["ref"] for award in api.get("awards/")["results"]] for api in (north, south)] == [["T-1"], ["U-1"]]


def test_one_provider_cannot_reach_anothers_assets_units_responses_or_weeks(gateway, traders):
    north, south = traders
    gateway.offer(opportunity(weekly=True))
    south.ok("post", "assets/", asset("south-only", 1))
    south.bid("T", south.unit)
    assert north.bid("T", south.unit).content.replace(south.unit.encode(), b"X") == north.bid("T", "X").content
    gateway.confirm("T")
    week, unit, declaration = "awards/T-1/weeks/2026-04-13/", f"units/{south.unit}/", {"capacity_kw": 0}
    for method, path, body in (
        *(("get", path, None) for path in ("assets/south-only/", unit, f"{unit}assets/", f"{unit}change/", week)),
        ("get", "opportunities/T/responses/main/", None),
        ("delete", "opportunities/T/responses/main/", None),
        ("delete", "assets/south-only/", None),
        ("post", f"{unit}change/", {"remove": ["unit"]}),
        ("delete", f"{unit}change/", None),
        ("put", "awards/T-1/declaration/", declaration),
        ("get", "awards/T-1/declaration/", None),
        ("put", f"{week}declaration/", declaration),
        ("put", f"{week}price/", {"utilisation_price": "1"}),
        ("get", f"users/{south.get('users/')['results'][0]['id']}/", None),
    ):
        assert north.call(method, path, body).status_code == 404, path
        assert south.call(method, path, body).status_code != 404, path
    for path in (
        "assets/",
        "assets.csv",
        "units/",
        "responses/",
        "users/",
        "opportunities/T/",
        "qualification/",
        "eligibility/",
    ):
        content = north.call("get", path).content.lower()
        assert b"south" not in content, path
        assert south.unit.lower().encode() not in content, path


def test_nie_checks_voltage_and_fifty_kw_a_unit_and_its_awards_settle_by_the_week(gateway):
    gateway.staff.do(ParameterChange, "set_parameters", region="northern-ireland", baseline_table="nie", reason="NI")
    gateway.staff.load(Zone, "ref,products\nDYN,nie-secure\n")
    north = gateway.provider("north")
    gateway.at("2026-03-01 12:00")

    def unit(name, number, **facts):
        connected = {"meter_points": [f"8100000000{number}"], "voltage_kv": "33", "connection_agreement": True}
        return gateway.unit(north, name, minutes=30, **(connected | facts))

    gateway.offer(opportunity(product="nie-secure", start_date="2026-04-06", end_date="2026-04-12"))
    assert rules(north.bid("T", unit("high", 1, voltage_kv="110"))) == ["connection-voltage"]
    assert rules(north.bid("T", unit("small", 2, capacity_kw="49"), capacity_kw=49)) == [
        "least-response",
        "least-unit-capacity",
    ]
    north.bid("T", unit("good", 3, capacity_kw="50"), capacity_kw=50)
    gateway.confirm("T")
    gateway.beat("2026-05-01 06:00")
    [week] = north.get("statements/2026-04/awards/T-1/")["lines"]
    # It is awarded as bid, and earns nothing until it has passed its proving test.
    assert north.get("awards/T-1/")["availability_price"] == "10"
    assert (week["start"], week["minutes"], week["unavailable_minutes"]) == ("2026-04-04T23:00:00Z", 600, 600)
