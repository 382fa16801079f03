import pytest

from flexledger.baselines.models import Nomination, Review
from flexledger.dispatch.models import Instruction
from flexledger.eventlog import optimistic
from flexledger.registry.provider_roles import Role
from tests.gateway import upload
from tests.live import operator_of
from tests.website.forms import press, words
from tests.website.signing_in import client_for


@pytest.fixture(scope="session")
def factories_scenario(scenario, zone_scenario):
    """Two units with nominated baselines are contracted for 7 and 8 April. It is the morning before."""

    def build(zone):
        zone.refs = []
        for name in ("mill", "factory"):
            zone.refs.append(zone.make_unit(**{name: {"technology": "site-demand"}}))
            zone.contract(f"north-{name}")
        zone.beat("2026-04-06 09:00")
        return zone

    return scenario(build, after=zone_scenario)


@pytest.fixture
def zone(factories_scenario, db, time_machine):
    return factories_scenario.restore(time_machine)


@pytest.fixture
def site(zone):
    return client_for(zone.north.record.id, Role.OPERATIONS)


def test_a_value_is_refused_as_the_api_refuses_it_and_then_becomes_the_baseline(zone, site):
    unit = f"/provider/units/{zone.ref}"
    assert words(site.get("/provider/nominations/")).count("Send one before 7 Apr 2026 15:00 BST") == 2
    assert "Some of this day has no baseline" in words(site.get(f"{unit}/baseline/"))
    form = press(site.get(f"{unit}/nominations/new/"), "Continue", mw="750", sign="-1", start="09:30")
    assert "From: Its deadline has passed: one sent now can apply from 6 Apr 2026 10:30 BST" in words(form)
    summary = press(form, "Continue", start="")
    assert "750 kW import From 6 Apr 2026 10:30 BST Until You replace it" in words(summary)
    assert not Nomination.objects.exists()
    assert "You have nominated 750 kW import" in words(press(summary, "Send the nomination"))
    page = press(site.get(f"{unit}/baseline/again/"), "Calculate it again", first_date="tomorrow")
    assert "16:00 to 20:00 tomorrow 750 kW import" in words(page)
    assert "It is the value that you nominate" in words(page)
    assert zone.mw() == ["-0.75"]
    assert words(site.get("/provider/nominations/")).count("Send one before") == 1
    trader = client_for(zone.north.record.id, Role.TRADING)
    assert [trader.get(f"{unit}/nominations/{end}").status_code for end in ("", "new/")] == [200, 403]


def test_one_sheet_nominates_for_several_units_or_for_none(zone, site):
    mill, factory = zone.refs
    rows = [f"{mill},2026-04-07 16:00,2026-04-07 20:00,0.5", f"{factory},2026-04-07 16:00,2026-04-07 20:00,0.25"]
    late = f"{factory},2026-04-06 09:00,2026-04-06 09:30,1"

    def send(*rows):
        sheet = upload("\n".join(["Unit,Start,End,MW", *rows]))
        return press(site.get("/provider/nominations/sheet/"), "Continue", file=sheet, layout="series", sign="-1")

    refused = words(send(*rows, late, "nobody,2026-04-07 16:00,2026-04-07 17:00,1"))
    assert f"Unit {factory}: its deadline has passed" in refused
    assert "Unknown unit 'nobody'" in refused
    assert "rule" not in refused
    summary = send(*rows)
    assert ("500 kW import" in words(summary), Nomination.objects.exists()) == (True, False)
    assert "You have sent 2 nominations" in words(press(summary, "Send the nominations"))
    zone.beat()
    assert zone.mw() == ["-0.25"]


def test_a_sheet_stores_nothing_if_its_last_unit_is_instructed_as_it_is_stored(zone, monkeypatch):
    zone.at("2026-04-07 14:00")
    site = client_for(zone.north.record.id, Role.OPERATIONS)
    rows = [
        f"{ref},2026-04-07 17:00,2026-04-07 {end},0.5" for ref, end in zip(zone.refs, ("20:00", "18:00"), strict=True)
    ]
    sheet = upload("\n".join(["Unit,Start,End,MW", *rows]))
    summary = press(site.get("/provider/nominations/sheet/"), "Continue", file=sheet, layout="series", sign="-1")
    record = optimistic.record

    def overtaken(keys, calculate, **options):
        def late(keys):
            commits = calculate(keys)
            if not Instruction.objects.exists():
                zone.operator = operator_of(zone.staff)
                zone.dispatch("2", "17:00", "18:00", zone="DYN")
            return commits

        monkeypatch.undo()
        return record(keys, late, **options)

    monkeypatch.setattr(optimistic, "record", overtaken)
    assert "already been instructed" in words(press(summary, "Send the nominations"))
    assert not Nomination.objects.exists()


def test_a_weekly_sheet_is_for_the_unit_whose_page_it_is(zone, site):
    form = site.get(f"/provider/units/{zone.ref}/nominations/sheet/")
    sheet = upload("Day,Time,kW\nMon-Fri,16:00,420\nMon-Fri,16:30,420\nTue,16:30,1\n")
    assert "Line 4: tue 16:30 is given twice" in words(press(form, "Continue", file=sheet, layout="weekly", sign="1"))
    sheet = upload("Day,Time,kW\nMon-Fri,16:00,420\nMon-Fri,16:30,420\n")
    summary = press(form, "Continue", file=sheet, layout="weekly", sign="-1")
    assert "Tue 16:00 to 17:00 420 kW import" in words(summary)
    assert "A weekly pattern" in words(press(summary, "Send the nomination"))
    zone.beat()
    assert zone.mw("16:00", "17:00") == ["-0.42"]


def test_a_review_is_asked_for_and_waits_for_staff(zone, site):
    form = press(site.get(f"/provider/units/{zone.ref}/baseline/review/"), "Send the request", reason="A new chiller")
    assert "no prior-year baseline" in words(form := press(form, "Send the request", kind="recalculation"))
    assert "A new chiller 6 Apr 2026 Waiting" in words(press(form, "Send the request", kind="nomination"))
    assert Review.objects.get().kind == "nomination"


def test_a_battery_is_held_at_its_last_reading_until_its_charge_would_fill_it(zone, site):
    zone.ref = zone.refs[0]  # It is called first.
    unit = f"/provider/units/{zone.ref}/nominations/"
    assert "battery/" not in site.get(unit).text
    assert "this has no effect" in words(site.get(f"{unit}battery/"))
    zone.assign("last-observation")
    zone.at("2026-04-07 16:00")
    zone.send_days("2026-04-07", "2026-04-07", "-1000", hours=(15, 16))
    assert all(f"{unit}{end}/" in site.get(unit).text for end in ("battery", "shape"))

    form = press(site.get(f"{unit}battery/"), "Continue", charge="2500", capacity="2 MWh", end="18:00")
    assert "Its charge, in kWh: Is more than the capacity" in words(form)
    summary = press(form, "Continue", charge="500")
    assert ("Charge 500 kWh Capacity 2,000 kWh" in words(summary), Nomination.objects.exists()) == (True, False)
    assert "You have given a charge of 500 kWh" in words(press(summary, "Send the charge"))
    zone.call()
    zone.beat()
    # Charging at 1 MW from the instruction, it would be full at 17:30.
    assert (zone.mw("17:00", "17:30"), zone.mw("17:30", "18:00")) == (["-1"], ["0"])


def test_a_forecast_shape_scales_the_last_reading(zone, site):
    zone.ref = zone.refs[0]
    zone.assign("last-observation")
    zone.at("2026-04-07 16:00")
    zone.send_days("2026-04-07", "2026-04-07", "-1000", hours=(15, 16))
    form = site.get(f"/provider/units/{zone.ref}/nominations/shape/")

    def send(*rows):
        return press(form, "Continue", file=upload("\n".join(["Start,End,kW", *rows])), sign="-1")

    assert "Line 2" in words(send("2026-04-07 15:00,2026-04-07 17:00,lots"))
    summary = send("2026-04-07 15:00,2026-04-07 17:00,400", "2026-04-07 17:00,2026-04-07 20:00,600")
    assert ("600 kW import" in words(summary), Nomination.objects.exists()) == (True, False)
    assert "You have sent a forecast shape" in words(press(summary, "Send the forecast"))
    zone.call()
    zone.beat()
    assert zone.mw("17:00", "18:00") == ["-1.5"]  # 1 MW × 600 ÷ 400.
