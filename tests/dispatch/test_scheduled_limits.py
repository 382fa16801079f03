"""A product that dispatches itself keeps to the limits that its provider declared, and is paid only for its runs."""

from datetime import timedelta

import pytest
from django.core.management import call_command

from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.trades.models import AwardWeek
from tests import market
from tests.gateway import opportunity
from tests.live import DAY, NEXT_DAY, Live, award, clock_of, moment, window

pytestmark = pytest.mark.once


def runs(api):
    return [(int(e["start"][8:10]), clock_of(e["start"]), clock_of(e["end"])) for e in api.get("events/")["results"]]


def run_through(live, first="15:45", last="19:45"):
    at = moment(first)
    while at <= moment(last):
        live.beat(at)
        at += timedelta(minutes=30)


def test_a_weekly_secure_declaration_of_half_an_hour_a_run_is_instructed_and_armed_for_half_an_hour(gateway):
    north = gateway.provider("north")
    gateway.at("2026-03-01 12:00")
    unit = gateway.unit(north, zone="SEC", postcode="EX2 2BB")
    days = {"start_date": "2026-04-13", "end_date": "2026-04-19"}
    gateway.offer(opportunity(zone="SEC", product="secure", weekly=True, pricing="pay-as-bid", **days))
    assert north.bid("T", unit).status_code == 200
    gateway.confirm("T")
    baseline = [{"start": "2026-04-01T00:00:00Z", "minutes": 1_440, "mw": ["0"] * 30}]
    market.load({"units": [market.unit(unit, "north", zone="SEC", minutes=1, baseline=baseline)]})
    north.ok("put", "awards/T-1/declaration/", {"capacity_kw": "1000", "max_run_minutes": 30})
    gateway.beat("2026-04-09 09:00")
    gateway.staff.do(AwardWeek.objects.get(), "accept")
    live = Live(gateway.clock)
    for day in range(13, 18):
        live.beat(f"2026-04-{day} 15:45")
        live.meter(unit, f"2026-04-{day} 16:00", f"2026-04-{day} 16:30", kw="1000", api=north)
    result = live.result("T-1", api=north)
    assert runs(north) == [(day, "16:00", "16:30") for day in range(13, 18)]
    # Five half hours of 1 MW, armed at £10 and used at £200.
    assert (result["availability"], result["utilisation"]) == ("25.00", "500.00")
    call_command("audit_month", "2026-04")


CASES = {
    "longest run": ({"max_run_minutes": 60}, [(7, "16:00", "17:00"), (8, "16:00", "17:00")]),
    "weekly limit": ({"max_weekly_minutes": 300}, [(7, "16:00", "20:00"), (8, "16:00", "17:00")]),
    "recovery overnight": ({"recovery_minutes": 21 * 60}, [(7, "16:00", "20:00"), (8, "17:00", "20:00")]),
    "runs and rests": (
        {"max_run_minutes": 90, "recovery_minutes": 45, "max_weekly_minutes": 210},
        [(7, "16:00", "17:30"), (7, "18:30", "20:00"), (8, "16:00", "16:30")],
    ),
    "minimum run": ({"min_run_minutes": 120, "max_weekly_minutes": 300}, [(7, "16:00", "20:00")]),
}


@pytest.mark.parametrize(("limits", "expected"), CASES.values(), ids=CASES)
@pytest.mark.alike
def test_secure_keeps_to_each_limit_and_is_armed_only_while_it_runs(live, limits, expected):
    live.load(award("north-a", product="secure", limits=limits))
    for day in (DAY, NEXT_DAY):
        run_through(live, f"{day} 15:45", f"{day} 19:45")
    assert runs(live.north) == expected
    hours = 0
    for day, start, end in expected:
        first, last = (f"2026-04-0{day} {clock}" for clock in (start, end))
        live.meter("north-a", first, last)
        hours += (moment(last) - moment(first)) / timedelta(hours=1)
    assert live.paid("north-a") == (f"{10 * hours:.2f}", f"{100 * hours:.2f}")


@pytest.mark.parametrize("product", ["sustain", "scheduled-utilisation", "nie-sustain", "peak-reduction"])
@pytest.mark.alike
def test_every_product_that_dispatches_itself_catches_up_within_its_limits(live, product):
    limits, expected = CASES["runs and rests"]
    live.load(award("north-a", product=product, limits=limits | {"recovery_minutes": 60}))
    for _ in range(2):
        live.beat("2026-04-09 09:00")
    assert runs(live.north) == expected
    for day in (DAY, NEXT_DAY):
        live.meter("north-a", f"{day} 16:00", f"{day} 20:00")
    assert live.paid("north-a") == ("0.00", "350.00")


def test_windows_that_meet_are_one_run(live):
    steps = [window("16:00", "16:30"), window("16:30", "17:00", mw="0.5"), window("17:00", "18:00", mw="0.8")]
    live.load(award("north-a", product="secure", windows=steps, limits={"min_run_minutes": 60, "max_run_minutes": 90}))
    run_through(live, last="17:45")
    assert runs(live.north) == [(7, "16:00", "16:30"), (7, "16:30", "17:00"), (7, "17:00", "17:30")]
    [notice] = live.north.get("awards/north-a/unavailable/")["results"]
    assert (notice["source"], clock_of(notice["start"]), clock_of(notice["end"])) == ("limits", "17:30", "18:00")


def test_a_stand_down_keeps_the_fee_of_the_runs_that_were_possible_and_frees_the_weeks_minutes(live):
    live.load(award("north-a", product="secure", limits={"max_run_minutes": 60, "max_weekly_minutes": 60}))
    period = {"start": f"{DAY} 16:00", "end": f"{DAY} 20:00"}
    live.staff.do(Instruction, "stand_down_schedule", award="north-a", reason="Mild weather", **period)
    live.beat(f"{NEXT_DAY} 15:45")
    live.meter("north-a", f"{NEXT_DAY} 16:00", f"{NEXT_DAY} 17:00")
    assert live.paid("north-a") == ("20.00", "100.00")
    assert (runs(live.north), Unavailability.objects.count()) == ([(8, "16:00", "17:00")], 2)
