"""What was stored before it was checked is put to staff, and their decision reaches the money."""

from importlib import import_module
from unittest.mock import patch

import pytest

from flexledger.eventlog.operations import rebuild_after_migrating
from flexledger.metering import backfills
from flexledger.metering.operations.writing import Writer
from flexledger.reports.audit.month import audit_month
from flexledger.settlement.queries import bills, signals
from flexledger.settlement.queries.uncallable import paid_for_no_run
from flexledger.trades.models import Award, AwardWeek
from flexledger.trades.operations import awards, weeks
from flexledger.trades.queries.uncallable import uncallable
from flexledger.trades.terms import RunLimits
from tests.billing import Billing, rebuilt_alike
from tests.gateway import opportunity
from tests.live import APRIL, DAY, NEXT_DAY, Live, award, window
from tests.reading import words_of
from tests.trades.test_stacking import OVERLAPS, store_unchecked

pytestmark = pytest.mark.once

NO_RUN, IN_DOUBT = "Awards that could never be called", "Invoiced shortfalls whose signal needs a ruling"


@pytest.fixture
def live(db, time_machine):
    return Billing(time_machine)


def home(portal):
    return words_of(portal.staff.get("/admin/"))


def blockers(api):
    return [each["rule"] for each in api.get("bills/2026-04/")["blockers"]]


def with_limits(live, **limits):
    """Its two windows of four hours earn £80."""
    with patch.object(awards, "_never_called", lambda draft: ()), patch.object(RunLimits, "broken_rules", lambda _: ()):
        live.load(award("north-a", limits=limits))
    return Award.objects.get()


@pytest.mark.parametrize("limits", [{"min_run_minutes": 241}, {"min_run_minutes": 90, "max_run_minutes": 60}])
@pytest.mark.alike
def test_an_award_that_allows_no_run_is_not_invoiced_and_ending_it_takes_its_availability(live, limits):
    with_limits(live, **limits)
    live.tick("2026-05-01 06:00")
    live.tick("2026-05-15 06:00")
    assert (live.statement()[2], live.invoices(), blockers(live.north)) == ("80.00", [], ["award-uncallable"])
    assert "north-a 7 Apr 2026 16:00 BST 8 Apr 2026 20:00 BST" in home(live).partition(NO_RUN)[2]
    live.amend("end_award", award="north-a", end=f"{DAY} 16:00")
    live.tick("2026-06-15 06:00")  # A lower statement restarts the days for queries.
    assert (live.statement()[1:], live.invoices(), NO_RUN in home(live)) == (("final", "0.00"), [], False)


def test_staff_can_set_aside_only_the_past_of_an_award_that_allows_no_run_unless_it_is_owed(live):
    held = with_limits(live, min_run_minutes=241)
    assert "end the award" in live.staff.refused(held, "resolve_limits", reason="Never mind")
    live.at(f"{NEXT_DAY} 09:00")
    live.staff.do(held, "resolve_limits", reason="Taken back")
    assert "north-a 8 Apr 2026 16:00 BST" in live.staff.read(held).partition(NO_RUN)[2]
    live.staff.do(held, "resolve_limits", is_owed="on", reason="Agreed by letter")
    live.tick("2026-05-01 06:00")
    live.tick("2026-05-15 06:00")
    assert ([each[1] for each in live.invoices()], NO_RUN in home(live)) == (["80.00"], False)
    assert rebuilt_alike()


def test_windows_that_hold_a_run_only_together_are_not_held_and_cost_two_queries(live, django_assert_num_queries):
    halves = [window("16:00", "18:00"), window("18:00", "20:00")]
    live.load(award("north-a", windows=halves, limits={"min_run_minutes": 240})).tick("2026-05-01 06:00")
    bill = live.bill()
    with django_assert_num_queries(2):
        assert list(paid_for_no_run([bill], uncallable(provider_ids=[bill.provider_id]))) == []


def test_a_week_that_was_accepted_under_a_declaration_that_allows_no_run_holds_its_bill(gateway, traders):
    north = traders[0]
    gateway.offer(opportunity(weekly=True))
    north.bid("T", north.unit)
    gateway.confirm("T")
    with patch.object(weeks, "_too_short", lambda *arguments: ()):  # Its windows are two hours long.
        north.ok("put", "awards/T-1/weeks/2026-04-13/declaration/", {"capacity_kw": "1000", "min_run_minutes": 121})
    for thursday, monday in (("2026-04-09", "2026-04-13"), ("2026-04-16", "2026-04-20")):
        gateway.beat(f"{thursday} 09:00")
        gateway.staff.do(AwardWeek.objects.get(monday=monday), "accept", days="mon")
    gateway.beat("2026-05-01 06:00")
    assert "award-uncallable" in blockers(north)
    assert "T-1 13 Apr 2026 16:00 BST 13 Apr 2026 18:00 BST" in home(gateway).partition(NO_RUN)[2]
    gateway.staff.do(Award.objects.get(), "resolve_limits", reason="Taken back")
    assert "award-uncallable" not in blockers(north)


@pytest.mark.parametrize(("ruling", "adjustments"), [("rule_unsent", ["80.00"]), ("rule_stands", [])])
def test_an_invoiced_shortfall_whose_signal_is_in_doubt_is_on_the_home_page_until_staff_rule(live, ruling, adjustments):
    event = Live.dispatch(live.load(award("north-a")))  # Nobody polls, and failing it loses all £80 of availability.
    live.meter("north-a", "17:00", "18:00", kw="-1000")
    with patch.object(signals, "_doubtful_by_award", lambda bills: {}):
        live.tick("2026-05-01 06:00")
        live.tick("2026-05-15 06:00")
    live.tick("2027-08-02 09:00")
    assert live.statement()[1:] == ("final", "0.00")
    assert "north-a April 2026" in home(live).partition(IN_DOUBT)[2]
    live.staff.do(event, ruling, reason="We read the firewall's log")
    live.tick()
    assert (IN_DOUBT in home(live), live.waiting()) == (False, [("after-invoice", each) for each in adjustments])
    if adjustments:
        assert "Changes to statements that wait for a decision" in home(live)
        live.decide()
    assert live.adjustments() == adjustments


def test_an_invoiced_overlap_is_on_the_home_page_until_ending_one_award_takes_its_payment_back(live):
    live.load(award("north-a", windows=[window()]))
    store_unchecked("copy", "north-a", f"{DAY} 16:00", f"{DAY} 20:00")
    with patch.object(bills, "stored_overlaps", lambda **whose: []):
        live.tick("2026-05-01 06:00")
        live.tick("2026-05-15 06:00")
    assert ([each[1] for each in live.invoices()], OVERLAPS in home(live)) == (["80.00"], True)
    live.amend("end_award", award="copy", end=f"{DAY} 16:00")
    assert (live.adjustments(), OVERLAPS in home(live)) == (["-40.00"], False)  # Four hours of 1 MW at £10.


@pytest.mark.parametrize(("sent", "cause"), [("2026-05-02 09:00", "correction"), ("2026-05-12 09:00", "late")])
def test_members_readings_that_were_stored_without_their_unit_wait_for_staff_all_the_same(ten_chargers, sent, cause):
    fleet = ten_chargers
    fleet.report(range(5))
    if cause == "correction":
        fleet.report(range(5, 9), kw="-4")
    assert fleet.close()["total"] == "0.40"  # 50% is paid 10%.
    fleet.at(sent)
    with patch.object(Writer, "_units_of", lambda *_: []), patch.object(backfills, "_units_of", lambda *_: []):
        fleet.report(range(5, 9))
    upgrade = import_module("flexledger.metering.migrations.0004_order_of_receipt")
    rebuild_after_migrating(plan=[(upgrade.Migration("0004_order_of_receipt", "metering"), False)])
    fleet.later(hours=2)
    # 90% is paid in full: 40 kW for an hour at £100/MWh.
    assert (fleet.settled()["total"], fleet.waiting()) == ("0.40", [(cause, "3.60")])
    fleet.decide()
    assert (fleet.settled()["total"], audit_month(APRIL).differences) == ("4.00", [])
