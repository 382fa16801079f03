"""Impossible values, through to baselines and statements. The unit of 1 MW lists no assets, so can read 100 MW."""

from datetime import timedelta
from unittest.mock import patch

import pytest
from django.utils import timezone

from flexledger.metering.checking import Checked
from flexledger.metering.models import Hold, Unchecked
from flexledger.reports.audit import audit_month
from flexledger.settlement.models import AwardResult
from tests import live, market
from tests.baselines.zone import HOME
from tests.billing import rebuilt_alike
from tests.live import APRIL, iso, moment, window

pytestmark = pytest.mark.once

SPIKE = "859000"


@pytest.fixture(scope="session")
def held_scenario(scenario, half_sent_scenario):
    """The second half hour has been sent in time, at 859 MW of export, and April is closed at £50."""

    def build(billing):
        billing.meter("north-a", "17:30", "18:00", kw=SPIKE)
        billing.tick("2026-05-01 06:00")
        return billing

    return scenario(build, after=half_sent_scenario)


@pytest.fixture
def held(held_scenario, db, time_machine):
    return held_scenario.restore(time_machine)


def blockers(billing):
    return [each["rule"] for each in billing.north.get("bills/2026-04/")["blockers"]]


def decide(billing, how):
    billing.staff.do(Hold.objects.get(state="waiting"), how, reason="Checked with the site")
    billing.tick()


def test_it_is_unpaid_and_holds_the_bill_until_it_is_confirmed_and_is_then_in_time(held):
    held.tick("2026-05-20 06:00")
    assert (held.statement(), blockers(held), held.invoices()) == ((1, "provisional", "50.00"), ["readings-held"], [])
    decide(held, "confirm")
    assert (held.waiting(), held.invoices()[0][1]) == ([], "100.00")
    assert (audit_month(APRIL).differences, rebuilt_alike()) == ([], True)


def test_once_it_is_discarded_the_gap_is_invoiced(held):
    held.at("2026-05-20 06:00")
    decide(held, "discard")
    assert held.invoices()[0][1] == "50.00"


def test_the_right_value_clears_the_bill_with_no_help_from_staff(held):
    held.meter("north-a", "17:30", "18:00")
    held.tick("2026-05-20 06:00")
    assert held.invoices()[0][1] == "100.00"


@pytest.mark.parametrize(("when", "cause"), [("2026-05-12 09:00", "late"), ("2026-05-20 09:00", "after-invoice")])
def test_one_that_came_late_holds_nothing_and_confirming_it_does_not_approve_it(half_sent, when, cause):
    half_sent.tick("2026-05-01 06:00")
    half_sent.tick(when)
    half_sent.meter("north-a", "17:30", "18:00", kw=SPIKE)
    assert blockers(half_sent) == []
    decide(half_sent, "confirm")
    [(said, difference)] = half_sent.waiting()
    assert (said.startswith(cause), difference, half_sent.statement()[2]) == (True, "50.00", "50.00")


def test_a_confirmed_correction_that_raises_the_payment_still_waits_as_a_revision(half_sent):
    for kw in ("-1000", SPIKE):
        half_sent.meter("north-a", "17:30", "18:00", kw=kw)
    half_sent.tick("2026-05-01 06:00")
    decide(half_sent, "confirm")
    assert (half_sent.statement()[2], half_sent.waiting()) == ("50.00", [("correction", "50.00")])


def test_a_site_that_dwarfs_its_award_is_not_held_and_nor_is_a_bill_for_a_value_outside_its_events(billing):
    baseline = [{"start": "2026-03-01T00:00:00Z", "minutes": 1_440, "mw": ["-20"] * 70}]
    small = live.award("north-a", product="operational-utilisation", windows=[window(mw="0.1", price="0")])
    book = live.book(small)
    book["units"][0]["baseline"] = baseline
    with patch.object(live, "book", return_value=book):
        billing.load(small).dispatch("0.1")
    billing.meter("north-a", "17:00", "18:00", kw="-19900")
    billing.meter("north-a", "18:00", "18:01", kw="-19900000")
    billing.tick("2026-05-01 06:00")
    assert (billing.statement()[2], blockers(billing), Hold.objects.get().number) == ("10.00", [], 1)


def test_a_members_held_value_makes_it_silent_and_holds_the_bill(ten_chargers):
    fleet = ten_chargers
    fleet.report(range(9))
    fleet.report([9], kw="4000")
    # Nine of the ten shed their 4 kW, which is within the grace of 10%, so the 40 kWh are paid at £100/MWh.
    settled = fleet.close()
    assert (settled["lines"][-1]["silent_share"], settled["utilisation"]) == ("0.1", "4.00")
    assert "readings-held" in fleet.blockers()


def test_one_that_an_earlier_release_paid_is_put_to_staff_and_both_results_audit(half_sent):
    with patch.object(Checked, "most_w", lambda *_: None):
        half_sent.meter("north-a", "17:30", "18:00", kw=SPIKE)
    for when in ("2026-05-01 06:00", "2026-05-20 06:00"):
        half_sent.tick(when)
    Unchecked.objects.create(provider_id=half_sent.north.record.id)
    half_sent.tick("2026-05-21 07:00")
    assert (half_sent.invoices()[0][1], [amount for _, amount in half_sent.waiting()]) == ("100.00", ["-50.00"])
    half_sent.decide()
    assert (AwardResult.objects.count(), audit_month(APRIL).differences) == (2, [])
    decide(half_sent, "confirm")
    assert [amount for _, amount in half_sent.waiting()] == ["50.00"]


def test_staff_cannot_give_an_error_code_as_an_estimate(held):
    period = {"start": "2026-04-07 17:30", "end": "2026-04-07 18:00", "reason": "From the logger"}
    assert "error code" in held.staff.refused(AwardResult.objects.get(), "estimate", watts="16777.215", **period)


@pytest.fixture
def zone(zone_scenario, db, time_machine):
    return zone_scenario.restore(time_machine)


def spike(zone, start):
    return zone.north.ok("post", "readings/", {"unit": zone.ref, "start": iso(start), "kw": "-859000", "minutes": 30})


def test_it_stays_out_of_a_homes_baseline(zone):
    zone.make_unit(home=HOME | {"technology": "ev-charger", "metering": "point-of-connection"})
    zone.contract()
    zone.assign("recent-history")
    zone.at("09:00")
    assert spike(zone, "2026-04-02 17:00")["held"] == 1
    zone.send_days("2026-03-23", "2026-04-01", "-20")
    zone.beat()
    assert zone.mw() == ["-0.02"]


@pytest.mark.parametrize("is_instructed_first", [False, True])
def test_history_from_before_any_award_or_release_is_checked_before_a_baseline_uses_it(zone, is_instructed_first):
    """An instructed day ignores later corrections that favour the provider, as taking out a spike of export does."""
    market.load({"units": [{"ref": "site", "provider": "north", "zone": "DYN", "minutes": 30}]}, now=timezone.now())
    zone.ref = "site"
    zone.at("09:00")
    zone.send_days("2026-03-23", "2026-04-01", "-1000")
    zone.send_days("2026-04-02", "2026-04-02", SPIKE)
    assert not Hold.objects.exists()
    zone.contract()
    zone.assign("recent-history")
    if is_instructed_first:
        with patch("flexledger.baselines.operations.refreshing.hold_impossible"):
            zone.beat("15:00")
            zone.call()
            zone.beat("15:01")
        assert zone.mw() != ["-1"]
        zone.bring_up_to_date()
    zone.beat()
    assert (zone.mw(), zone.reproduced(), sum(hold.number for hold in Hold.objects.all())) == (["-1"], ["-1"], 48)


def flag(billing, start, minutes=30):
    times = (moment(start) + timedelta(minutes=step) for step in range(minutes))
    content = "unit,start,kw,status\n" + "".join(f"north-a,{at.isoformat()},0,Missing\n" for at in times)
    answer = billing.north.client.post("/api/v1/readings/uploads/", content, "text/csv")
    return " ".join(each["cause"] for each in answer.json()["receipt"]["warnings"])


@pytest.mark.parametrize(("how", "paid"), [("discard", "50.00"), ("confirm", "100.00")])
def test_padded_zeros_that_a_later_file_flags_are_not_invoiced_until_staff_decide(half_sent, how, paid):
    half_sent.meter("north-a", "17:30", "18:00")
    assert "cast doubt on 30 stored readings" in flag(half_sent, "17:30")
    half_sent.tick("2026-05-01 06:00")
    half_sent.tick("2026-05-20 06:00")
    assert (blockers(half_sent), half_sent.invoices()) == (["readings-held"], [])
    assert "A later file flagged" in half_sent.staff.read(Hold.objects.get())
    decide(half_sent, how)
    assert half_sent.statement()[2] == paid
    half_sent.tick("2026-06-05 06:00")
    assert (half_sent.invoices()[0][1], audit_month(APRIL).differences, rebuilt_alike()) == (paid, [], True)
    assert "cast doubt" not in flag(half_sent, "17:30", 10)


def test_flagging_a_bad_reading_does_not_let_a_better_one_in_unapproved(half_sent):
    half_sent.meter("north-a", "17:30", "18:00", kw="-1000")
    flag(half_sent, "17:30")
    half_sent.meter("north-a", "17:30", "18:00")
    assert "cast doubt" not in flag(half_sent, "17:30")  # A retry.
    half_sent.tick("2026-05-01 06:00")
    assert (half_sent.statement()[2], half_sent.waiting()) == ("50.00", [("correction", "50.00")])
    assert Hold.objects.get().state == "replaced"


def test_a_flagged_reading_from_before_the_event_holds_the_bill_since_a_baseline_may_rest_on_it(half_sent):
    half_sent.meter("north-a", "12:00", "12:05")
    assert "cast doubt on 5 stored readings" in flag(half_sent, "12:00")
    half_sent.tick("2026-05-01 06:00")
    assert blockers(half_sent) == ["readings-held"]
