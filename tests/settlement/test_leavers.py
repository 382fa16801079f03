"""What a leaver does to a statement. Ten 7 kW homes are sold as 70 kW at £10/MW/h, for 16:00 to 20:00 on 7 and 8 April.

In full that is £2.80 a day. An event on the 8th, from 17:00 to 18:00, is for 70 kW at £100/MWh, or £7.
"""

import pytest
from django.utils import timezone
from msgspec.structs import replace

from flexledger.baselines.models import Override
from flexledger.eventlog import log
from flexledger.reports.audit import audit_month
from flexledger.rules.formats.case import read_case
from flexledger.rules.payments import settling
from flexledger.settlement import calculation, cases
from flexledger.settlement.models import AwardResult
from flexledger.trades.queries.awards import windows_by_award
from tests import live, market
from tests.baselines.zone import HOME
from tests.gateway import london
from tests.live import APRIL, NEXT_DAY, iso, window

HOMES = [f"h{number}" for number in range(10)]
CHARGER = {**HOME, "technology": "ev-charger"}
START, END = f"{NEXT_DAY} 17:00", f"{NEXT_DAY} 18:00"
EVENT = {"start": iso(START), "end": iso(END), "dispatched_mw": "0.07", "price": "100"}


def windows(mw="0.07"):
    return [window(mw=mw), window(f"{NEXT_DAY} 16:00", f"{NEXT_DAY} 20:00", mw=mw)]


@pytest.fixture
def fleet(zone_scenario, db, time_machine):
    zone = zone_scenario.restore(time_machine)
    zone.make_unit(**dict.fromkeys(HOMES, CHARGER))
    return zone


def leave(fleet, refs, at="10:00"):
    fleet.at(at)
    fleet.north.ok("post", "fleet-changes/", [{"asset": ref, "action": "leave"} for ref in refs])


def settled(fleet, ref="north-a"):
    """The month's result, once its case has given the same amounts offline and the audit has passed."""
    fleet.at("2026-05-01 06:00")
    market.close(APRIL, now=timezone.now())
    [result] = log.read(log.MARKET, [AwardResult.objects.get(award__ref=ref, superseded_by=None).id])
    offline = settling.settle(read_case(fleet.north.get(f"statements/2026-04/awards/{ref}/case/")))
    assert offline.total_pence == result.event.availability_pence + result.event.utilisation_pence
    assert audit_month(APRIL).differences == []
    return result.event


@pytest.mark.parametrize(
    ("terms", "pence"),
    [
        ({}, 280 + 196),
        ({"windows": windows("0.04")}, 160 + 160),
        ({"scheme": "flexible-power", "parameters": {"availability_price_per": "site"}}, 4_000 + 2_800),
        ({"product": "nie-dynamic"}, 280 + 196),
    ],
)
@pytest.mark.alike
def test_availability_is_paid_on_the_lesser_of_what_was_sold_and_the_members(fleet, terms, pence):
    fleet.contract(**{"windows": windows(), **terms})
    leave(fleet, HOMES[:3])
    result = settled(fleet)
    assert result.availability_pence == pence
    assert sum(line.reduced_minutes or 0 for line in result.lines) == (0 if pence == 320 else 240)


def test_a_window_is_cut_at_midnight_and_a_joiner_makes_up_for_a_leaver(fleet):
    fleet.add_assets(new=CHARGER)
    fleet.contract(windows=[window("22:00", "2026-04-09 02:00", mw="0.07")])
    leave(fleet, HOMES[:1])
    fleet.at(f"{NEXT_DAY} 10:00")
    fleet.north.ok("post", "fleet-changes/", {"asset": "new", "action": "join", "unit": fleet.ref})
    assert settled(fleet).availability_pence == 4 * 70 + 24 * 63
    rows = fleet.north.get("statements/2026-04/awards/north-a/lines/1/")["working"]
    assert [row["paid_mw"] for row in rows] == ["0.07", "0.063", "0.07"]


def test_stacked_tranches_share_what_is_left(fleet):
    sizes = {"north-a": "0.05", "north-b": "0.02"}
    awards = [live.award(ref, units=[fleet.ref], windows=windows(mw), stacked=True) for ref, mw in sizes.items()]
    market.load({"awards": awards}, now=timezone.now())
    leave(fleet, HOMES[:5])
    assert [settled(fleet, ref).availability_pence for ref in sizes] == [200 + 100, 80 + 40]


def nominate(fleet):
    fleet.assign("nomination")
    assert fleet.nominate(mw="-0.07").status_code == 201


def supply(fleet):
    baseline = [{"start": "2026-04-01T00:00:00Z", "minutes": 1_440, "mw": ["-0.07"] * 30}]
    unit = market.unit(fleet.ref, "north", zone="DYN", baseline=baseline)
    market.load({"units": [unit]}, now=timezone.now())


def override(fleet):
    times = {"start": "2026-04-07 00:00", "end": "2026-04-10 00:00"}
    fleet.staff.insist(Override, "set_value", unit=fleet.ref, **times, watts="-0.07", reason="Agreed")


def meter_as_a_whole(fleet):
    fleet.assign("recent-history")
    fleet.at("09:00")
    fleet.send_days("2026-03-23", "2026-04-06", "-70")


@pytest.mark.parametrize("give_baseline", [nominate, supply, override, meter_as_a_whole])
def test_a_leavers_share_comes_off_the_baseline_so_its_absence_is_not_paid_as_delivery(fleet, give_baseline):
    give_baseline(fleet)
    fleet.contract(windows=windows(), events=[EVENT], scheme="ena-2024", parameters={"multiplier": "1"})
    leave(fleet, HOMES[:3])
    fleet.beat(f"{NEXT_DAY} 19:00")
    assert fleet.mw(START, END) == ["-0.049"]
    fleet.send_days(NEXT_DAY, NEXT_DAY, "-49", hours=(16, 19))  # The seven that are left do nothing.
    result = settled(fleet)
    assert (result.lines[1].delivery, result.utilisation_pence) == ("0", 0)


def test_a_nomination_that_follows_the_leaving_is_taken_whole_and_a_joiner_adds_nothing(fleet):
    fleet.add_assets(new=CHARGER)
    fleet.contract(windows=windows())
    leave(fleet, HOMES[:2])
    fleet.assign("nomination", from_date=NEXT_DAY)
    fleet.nominate(mw="-0.056")
    fleet.beat()
    assert fleet.mw(START, END) == ["-0.056"]
    fleet.north.ok("post", f"units/{fleet.ref}/change/", {"add": ["new"], "remove": ["h2"]})
    fleet.beat()
    assert fleet.mw(START, END) == ["-0.049"]
    assert "49 of the 56 kW" in fleet.explained(NEXT_DAY)["parts"][0]["leavers"]


def test_a_joiner_brings_its_history_and_a_leaver_takes_its_own_away(zone_scenario, db, time_machine):
    fleet = zone_scenario.restore(time_machine)
    fleet.make_unit(a=CHARGER, b=CHARGER)
    fleet.contract(windows=windows("0.014"))
    fleet.assign("recent-history")
    fleet.at("09:00")
    fleet.add_assets(new=CHARGER)
    for ref, kw in (("a", "-1"), ("b", "-2"), ("new", "-4")):
        fleet.send_days("2026-03-27", "2026-04-06", kw, asset=ref)
    fleet.north.ok("post", f"units/{fleet.ref}/change/", {"add": ["new"], "remove": ["b"]})
    fleet.beat()
    assert (fleet.mw(), fleet.mw(START, END)) == (["-0.003"], ["-0.005"])


@pytest.mark.parametrize("sends", [False, True])
def test_a_unit_that_empties_earns_nothing_and_needs_no_staff(fleet, sends):
    fleet.contract(windows=windows(), events=[EVENT], scheme="flexible-power")
    leave(fleet, HOMES)
    fleet.at(london(f"{NEXT_DAY} 19:00"))
    if sends:
        fleet.send_days(NEXT_DAY, NEXT_DAY, "20", hours=(16, 19))
    result = settled(fleet)
    assert (result.utilisation_pence, result.needs_review, result.lines[1].delivery) == (0, False, "0")


def test_a_result_from_before_the_ruling_still_audits_and_is_then_reissued(fleet, monkeypatch):
    fleet.contract(windows=windows("0.1"))
    with monkeypatch.context() as patch:
        patch.setattr(calculation, "RULES_VERSION", 2)
        patch.setattr(cases, "paid_windows", lambda awards, _, during: windows_by_award(a.id for a in awards))
        assert settled(fleet).availability_pence == 800
    assert settled(fleet).availability_pence == 560
    assert "capacity of its assets" in str(fleet.north.get("statements/2026-04/changes/"))


def test_the_audit_finds_availability_that_was_paid_for_a_leaver(fleet, monkeypatch):
    fleet.contract(windows=windows())
    leave(fleet, HOMES[:3])
    real = cases.paid_windows

    def in_full(*given, during):
        return {key: [replace(w, members_w=None) for w in own] for key, own in real(*given, during=during).items()}

    monkeypatch.setattr(cases, "paid_windows", in_full)
    fleet.at("2026-05-01 06:00")
    market.close(APRIL, now=timezone.now())
    assert "paid on 0.049 MW, which the log gives" in str(audit_month(APRIL).differences)
