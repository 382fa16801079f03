"""A change of baseline, or the end of a hold, reaches the statement in a minute and under its true cause."""

import pytest

from flexledger.baselines.models import Override, Profile
from flexledger.dispatch.models import Unavailability
from flexledger.reports.audit import audit_month
from flexledger.settlement.models import BillCheck, Revision
from tests.baselines.zone import references
from tests.billing import rebuilt_alike
from tests.gateway import upload
from tests.live import APRIL, award, iso, window
from tests.settlement.factory import Factory

pytestmark = pytest.mark.once

FOUR_DAYS = ("2026-03-30", "2026-04-06")

FIVE_DAYS = ("2026-03-27", "2026-04-06")
"""Working days, of which `recent-history` needs five."""


@pytest.fixture
def factory(db, time_machine):
    return Factory(time_machine)


def a_minute_after(factory, when, change):
    """Beat has just looked at the bill, and then has one turn."""
    factory.tick(f"{when}:00")
    change()
    factory.beat(f"{when}:01")


@pytest.mark.parametrize("late", ["2026-05-02", "2026-03-02"], ids=["of May", "too old to move it"])
def test_an_override_after_the_cut_off_is_not_taken_for_late_readings(factory, late):
    factory.called("recent-history", *FIVE_DAYS).close()
    factory.override("-0.5")
    factory.tick("2026-05-11 08:00")
    factory.send_days(late, late, "-1000")
    factory.override("-0.85")
    factory.tick("2026-05-11 10:00")
    assert (factory.statement(), factory.waiting()) == ((3, "provisional", "65.00"), [])


def test_a_profile_after_the_cut_off_releases_its_award_within_a_minute_whatever_readings_came(factory):
    factory.called("fixed-reference").close()
    assert factory.statement()[2] == "0.00"
    factory.at("2026-05-11 08:00")
    factory.send_days("2026-05-02", "2026-05-02", "-1000")
    file = upload(references(site_demand="1000"))
    values = {"method": "fixed-reference", "reason": "Study"}
    factory.tick("2026-05-11 09:00")
    asked = factory.staff.attempt(Profile, "load", file=file, **values).context["unlikely"]
    factory.staff.do(Profile, "load", file=upload(references(site_demand="1000")), confirmed=asked.answer, **values)
    factory.beat("2026-05-11 09:01")
    assert (factory.statement()[2], factory.waiting()) == ("100.00", [])


def test_history_that_staff_load_after_the_cut_off_counts_though_the_provider_has_sent_some_too(factory):
    factory.called("recent-history", *FOUR_DAYS).close()
    factory.at("2026-05-11 08:00")
    factory.send_days("2026-03-25", "2026-03-25", "-1000", hours=(0, 1))
    a_minute_after(factory, "2026-05-11 09", lambda: factory.load_history("2026-03-27", "-1000"))
    assert (factory.statement()[2], factory.waiting()) == ("100.00", [])


def test_late_history_that_does_supply_the_baseline_waits_until_an_override_makes_it_moot(factory):
    factory.called("recent-history", *FOUR_DAYS).close()
    a_minute_after(factory, "2026-05-11 09", lambda: factory.send_days("2026-03-27", "2026-03-27", "-1000"))
    assert (factory.statement()[2], factory.waiting()) == ("0.00", [("late", "100.00")])
    assert factory.why()[0][1:] == [
        f"unit {factory.ref}: the readings in its history changed",
        "its baseline uses history that came after the cut-off",
    ]
    a_minute_after(factory, "2026-05-11 10", lambda: factory.override("-0.85"))
    assert (factory.statement()[2], factory.waiting()) == ("65.00", [])
    # Withdrawing the override must not let the late history in unseen.
    a_minute_after(factory, "2026-05-11 11", factory.withdraw)
    assert (factory.statement()[2], factory.waiting()) == ("65.00", [("late", "35.00")])


def test_late_history_that_staff_have_approved_does_not_hold_up_their_next_change(factory):
    factory.called("recent-history", *FOUR_DAYS).close()
    factory.override("-0.5", end="17:30")
    a_minute_after(factory, "2026-05-11 09", lambda: factory.send_days("2026-03-27", "2026-03-27", "-1000"))
    factory.decide()
    assert factory.statement()[2] == "50.00"
    a_minute_after(factory, "2026-05-11 10", factory.withdraw)
    assert (factory.statement()[2], factory.waiting()) == ("100.00", [])


@pytest.mark.parametrize("mend", ["override", "history", "method"])
def test_a_held_award_is_settled_within_a_minute_of_getting_its_baseline(factory, mend):
    factory.called("recent-history", *FOUR_DAYS).close()
    assert "too little history" in factory.held()["reason"]
    mends = {
        "override": lambda: factory.override("-1"),
        "history": lambda: factory.send_days("2026-03-20", "2026-03-20", "-1000"),
        "method": lambda: factory.assign("recent-history", parameters="least_working_days=4"),
    }
    a_minute_after(factory, "2026-05-04 09", mends[mend])
    assert (factory.statement(), factory.held()) == ((2, "provisional", "100.00"), None)


@pytest.mark.parametrize(("decision", "adjustments"), [("approve", ["-100.00"]), ("reject", [])])
def test_withdrawing_an_invoiced_awards_only_baseline_comes_before_staff(factory, decision, adjustments):
    factory.called("recent-history")
    factory.override("-1")
    factory.close().invoice()
    a_minute_after(factory, "2026-05-18 09", factory.withdraw)
    assert (factory.statement(), factory.waiting()) == ((1, "final", "100.00"), [("after-invoice", "-100.00")])
    [[hold, withdrawal]] = factory.why()
    assert hold.startswith("it would be held: ")
    assert withdrawal == f"unit {factory.ref}: staff withdrew an override: Wrong site"
    assert "staff withdrew an override: Wrong site" in factory.staff.read(Revision.objects.get())
    factory.decide(decision)
    factory.tick("2026-05-20 09:00")
    assert (factory.adjustments(), factory.waiting()) == (adjustments, [])
    assert (audit_month(APRIL).differences, rebuilt_alike()) == ([], True)
    a_minute_after(factory, "2026-05-21 09", lambda: factory.override("-1"))
    assert factory.waiting() == ([("after-invoice", "100.00")] if adjustments else [])


def test_a_new_baseline_takes_back_the_revision_that_its_absence_raised(factory):
    factory.called("recent-history")
    factory.override("-1")
    factory.close().invoice()
    a_minute_after(factory, "2026-05-18 09", factory.withdraw)
    assert len(factory.waiting()) == 1
    a_minute_after(factory, "2026-05-18 10", lambda: factory.override("-1"))
    assert (factory.statement(), factory.waiting(), factory.adjustments()) == ((1, "final", "100.00"), [], [])


def test_an_invoiced_hold_that_turns_out_to_be_worth_nothing_is_released_without_a_decision(factory):
    factory.called("recent-history").close().invoice()
    a_minute_after(factory, "2026-05-18 09", lambda: factory.override("0"))
    assert (factory.held(), factory.waiting(), factory.adjustments()) == (None, [], [])


def test_a_revision_does_not_wait_on_an_award_that_has_since_been_held(factory):
    factory.called("recent-history", *FOUR_DAYS).close()
    a_minute_after(factory, "2026-05-11 09", lambda: factory.send_days("2026-03-27", "2026-03-27", "-1000"))
    a_minute_after(factory, "2026-05-11 10", lambda: factory.assign("nomination"))
    assert (factory.statement()[2], factory.waiting()) == ("0.00", [])


def test_deciding_a_notice_after_the_invoice_puts_its_award_before_staff_within_a_minute(billing):
    billing.load(award("north-a"), award("north-nie", product="nie-dynamic"))
    billing.notify("north-nie", "17:00", "18:00")
    for day in (1, 15):
        billing.tick(f"2026-05-{day:02d} 06:00")
    a_minute_after(
        billing, "2026-05-18 09", lambda: billing.staff.do(Unavailability.objects.get(), "reject", reason="No form")
    )
    assert [cause for cause, _ in billing.waiting()] == ["after-invoice"]


def test_an_award_that_is_held_for_a_running_event_is_settled_in_the_minute_that_it_ends(billing):
    start, end = "2026-04-30 23:30", "2026-05-01 06:30"
    event = {"start": iso(start), "end": iso(end), "dispatched_mw": "1", "price": "100"}
    billing.load(award("north-a", product="operational-utilisation", events=[event]))
    billing.meter("north-a", start, "2026-05-01 00:30")
    billing.tick("2026-05-01 06:00")
    billing.beat("2026-05-01 06:29")
    assert billing.statement() == (1, "provisional", "0.00")
    billing.beat("2026-05-01 06:30")
    assert billing.statement() == (2, "provisional", "100.00")


def test_an_override_for_another_month_does_not_have_a_bill_settled_again(factory):
    factory.called("recent-history", *FIVE_DAYS).close().invoice()
    factory.contract("north-b", windows=[window("2026-06-02 16:00", "2026-06-02 20:00")])
    factory.tick("2026-05-18 09:00")
    checked_at = BillCheck.objects.get().checked_at
    times = {"start": "2026-06-02 17:00", "end": "2026-06-02 18:00"}
    factory.staff.do(Override, "set_value", unit=factory.ref, **times, watts="-1", reason="Site log")
    factory.tick("2026-05-18 09:01")
    assert BillCheck.objects.get().checked_at == checked_at
