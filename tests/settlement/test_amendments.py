import pytest

from flexledger.dispatch.models import Instruction
from flexledger.eventlog.models import Record
from flexledger.settlement.models import Amendment
from tests import market
from tests.billing import rebuilt_alike
from tests.live import DAY, NEXT_DAY, award, reasons, window

pytestmark = pytest.mark.once


def test_nothing_happens_until_a_different_member_of_staff_approves(half_sent):
    half_sent.staff.do(Amendment, "adjust", provider="north", amount_pence="12.50", reason="Goodwill")
    amendment = Amendment.objects.get()
    assert "a different member of staff" in half_sent.staff.refused(amendment, "approve")
    assert (half_sent.adjustments(), half_sent.north.get("notifications/")["results"]) == ([], [])
    half_sent.second.do(amendment, "approve")
    assert "it is approved" in half_sent.second.refused(amendment, "approve")
    for day in (1, 15):
        half_sent.tick(f"2026-05-{day:02d} 06:00")
    assert [(x["kind"], x["net"]) for x in half_sent.north.get("invoices/1/")["lines"]] == [
        ("utilisation", "50.00"),
        ("adjustment", "12.50"),
    ]


def test_what_cannot_be_done_is_refused_when_it_is_proposed_and_leaves_nothing_behind(half_sent):
    half_sent.dispatch("1", "19:00", "20:00")
    events, refused = Record.objects.count(), half_sent.staff.refused
    assert "not over" in refused(Amendment, "void", instruction="INS00000002", reason="x")
    half_sent.at("21:00")
    assert "another instruction" in refused(
        Amendment, "retime", instruction="1", start=f"{DAY} 18:30", end=f"{DAY} 19:30", reason="x"
    )
    assert "unknown instruction" in refused(Amendment, "void", instruction="INS9", reason="x")
    assert "ended by then" in refused(Amendment, "end_award", award="north-a", end="2026-06-01", reason="x")
    assert "another provider's" in refused(
        Amendment, "adjust", provider="south", award="north-a", amount_pence="1", reason="x"
    )
    assert "decimal places" in refused(Amendment, "adjust", provider="north", amount_pence="1.005", reason="x")
    assert Record.objects.count() == events


def test_retiming_an_event_reissues_the_statement_and_says_why(half_sent):
    half_sent.tick("2026-05-01 06:00")
    half_sent.amend("retime", instruction="INS00000001", start="17:15", end="6.15pm")  # On the day of the event.
    [change] = half_sent.north.get("statements/2026-04/changes/")["changes"]
    assert change["why"] == ["1 event added", "1 event removed", "staff decided to retime an event: Agreed"]
    assert [(line["before"], line["after"]) for line in change["lines"]] == [("50.00", None), (None, "25.00")]
    assert rebuilt_alike()


def test_voiding_an_invoiced_event_makes_an_adjustment_without_letting_late_readings_in(billing):
    billing.load(award("north-a", product="operational-utilisation"))
    billing.dispatch()
    billing.dispatch("1", "19:00", "20:00")
    billing.meter("north-a", "17:00", "18:00")
    for day in (1, 15):
        billing.tick(f"2026-05-{day:02d} 06:00")
    billing.meter("north-a", "19:00", "19:30")
    billing.amend("void", instruction="1")
    assert (billing.adjustments(), billing.waiting()) == (["-100.00"], [("after-invoice", "50.00")])
    billing.tick("2026-06-15 06:00")
    assert [each[:2] for each in billing.invoices()] == [("SB-000001", "100.00"), ("CN-000001", "-100.00")]


def test_a_voided_event_does_not_come_back_with_its_book(billing):
    billing.load(award("south-a"))
    document = {"units": [market.unit("north-1", "north")], "awards": [market.award("old", "north-1")]}
    market.load(document)
    billing.amend("void", instruction="1")
    market.load(document)
    assert list(Instruction.objects.values_list("state", flat=True)) == ["stood-down"]


def test_ending_an_award_stops_its_events_its_calls_and_its_fees_from_then_on(billing):
    billing.load(award("north-a"))
    billing.dispatch()
    billing.dispatch("1", f"{NEXT_DAY} 17:00", f"{NEXT_DAY} 18:00")
    billing.meter("north-a", "17:00", "17:10")
    ending = {"award": "north-a", "end": f"{DAY} 17:30"}
    asked = billing.staff.doubts(Amendment, "end_award", **ending, reason="Closed")
    assert "cuts short 2 events running or to come; the first is INS00000001" in asked
    billing.amend("end_award", insist=True, **ending)
    assert [each["cause"] for each in billing.north.get("signals/")["results"]] == ["shortened", "stood-down"]
    assert reasons(billing.propose("1", "19:00", "20:00")) == {}
    billing.meter("north-a", "17:10", "18:00")
    call = {"start": f"{DAY} 17:30", "end": f"{DAY} 18:00", "given_at": f"{DAY} 17:00", "watts": "1", "reason": "Rang"}
    assert "after the award was ended" in billing.staff.refused(Instruction, "telephone", award="north-a", **call)
    billing.load(award("north-a"))
    assert billing.paid("north-a") == ("15.00", "50.00")
    assert rebuilt_alike()


def test_ending_an_award_before_an_invoiced_month_takes_that_month_back(billing):
    billing.load(award("north-a", windows=[window(), window("2026-05-05 16:00", "2026-05-05 18:00")]))
    for day in ("05-01", "05-15", "06-01", "06-15"):
        billing.tick(f"2026-{day} 06:00")
    billing.amend("end_award", award="north-a", end=f"{DAY} 19:00")
    assert billing.adjustments() == ["-10.00", "-20.00"]


def test_an_event_retimed_into_a_closed_month_for_which_its_provider_had_no_statement_is_paid_there(billing):
    in_may = [window("2026-05-05 16:00", "2026-05-05 18:00")]
    billing.load(award("north-a", product="operational-utilisation"), award("south-b", windows=in_may)).dispatch()
    billing.meter("north-a", "2026-05-01 17:00", "2026-05-01 17:30")
    billing.tick("2026-06-01 06:00")
    billing.amend("retime", insist=True, instruction="1", start="2026-05-01 17:00", end="2026-05-01 17:30")
    assert (billing.statement("2026-05")[2], billing.stage("2026-05")) == ("50.00", "provisional")
