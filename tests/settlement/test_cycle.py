from datetime import timedelta

import pytest
from django.utils import timezone

from flexledger.dispatch.models import Unavailability
from flexledger.registry.models import ParameterChange
from flexledger.settlement.models import AwardResult, Bill, Query, Revision
from tests import market
from tests.billing import rebuilt_alike
from tests.gateway import rules
from tests.live import DAY, award, iso, window

pytestmark = pytest.mark.once


def why(billing):
    [change] = billing.north.get("statements/2026-04/changes/")["changes"]
    return change["difference"], change["why"]


def test_the_second_half_hour_arriving_after_the_final_invoice_becomes_one_adjustment_of_six_pounds(billing):
    event = {"start": iso("17:00"), "end": iso("18:00"), "dispatched_mw": "0.06", "price": "200"}
    baseline = [{"start": iso("17:00"), "minutes": 60, "mw": ["-0.1"]}]
    billing.load(award("south-a"))
    billing.at("2026-04-02 09:00")
    document = {
        "units": [market.unit("north-1", "north", baseline=baseline)],
        "awards": [{"ref": "turn-down", "units": ["north-1"], "scheme": "ena-2024", "events": [event]}],
    }
    market.load(document, now=timezone.now())
    billing.at("19:00")
    billing.north.ok("post", "readings/", {"unit": "north-1", "start": iso("17:00"), "kwh": "-20"})
    billing.tick("2026-05-01 06:00")
    statement = billing.north.get("statements/2026-04/")
    assert (statement["total"], statement["missing_minutes"]) == ("6.00", 30)
    billing.tick("2026-05-15 06:00")
    invoice = billing.north.get("invoices/")["results"][0]
    printed = billing.pdf(invoice["id"])

    for _ in range(2):
        billing.north.ok("post", "readings/", {"unit": "north-1", "start": iso("17:30"), "kwh": "-20"})
        billing.tick()
    market.close(billing.bill().period, now=timezone.now())
    assert (billing.waiting(), billing.adjustments()) == ([("after-invoice", "6.00")], [])
    billing.decide()
    billing.tick("2026-05-20 06:00")
    assert (billing.waiting(), billing.adjustments(), billing.statement()) == ([], ["6.00"], (2, "adjusted", "12.00"))
    assert (billing.north.get("invoices/")["results"], billing.pdf(invoice["id"])) == ([invoice], printed)
    billing.tick("2026-06-15 06:00")
    assert [each[1:3] for each in billing.invoices()] == [("6.00", "1.20")] * 2


def test_readings_by_the_fifth_working_day_reissue_the_statement_which_is_final_on_the_fifteenth(half_sent):
    half_sent.tick("2026-05-01 06:00")
    assert (half_sent.statement(), half_sent.stage()) == ((1, "provisional", "50.00"), "provisional")
    half_sent.at("2026-05-08 23:59")
    half_sent.meter("north-a", "17:30", "18:00")
    half_sent.tick("2026-05-09 00:00")
    assert half_sent.statement() == (2, "provisional", "100.00")
    assert why(half_sent) == ("50.00", ["readings arrived for 30 minutes of unit north-a"])
    half_sent.tick("2026-05-15 05:59")
    assert half_sent.invoices() == []
    half_sent.tick("2026-05-15 06:00")
    assert half_sent.invoices() == [("SB-000001", "100.00", "20.00", "2026-05-15", "2026-07-14")]
    assert (half_sent.statement(), half_sent.stage()) == ((2, "final", "100.00"), "invoiced")
    told = [each["kind"] for each in half_sent.north.get("notifications/")["results"]]
    assert (told, half_sent.south.get("notifications/")["results"]) == (
        ["statement-issued", "statement-reissued", "invoice-issued"],
        [],
    )


@pytest.mark.parametrize(("decision", "total"), [("approve", "100.00"), ("reject", "50.00")])
def test_later_readings_are_kept_but_count_only_if_staff_approve(half_sent, decision, total):
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-09 00:00")
    half_sent.meter("north-a", "17:30", "18:00")
    half_sent.tick()
    assert (half_sent.statement()[2], half_sent.waiting()) == ("50.00", [("late", "50.00")])
    assert "£50.00" in half_sent.staff.read(Revision.objects.get())
    half_sent.decide(decision)
    half_sent.tick("2026-05-15 06:00")
    half_sent.tick("2026-05-17 06:00")
    assert (half_sent.invoices()[0][1], half_sent.waiting(), half_sent.adjustments()) == (total, [], [])
    assert rebuilt_alike()


def test_staff_approve_only_what_they_were_shown(half_sent):
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-10 00:00")
    half_sent.meter("north-a", "17:30", "17:45")
    half_sent.tick()
    half_sent.meter("north-a", "17:45", "18:00")
    assert "more has changed" in half_sent.staff.refused(Revision.objects.get(), "approve", reason="Fine")
    assert (half_sent.statement()[2], half_sent.waiting()) == ("50.00", [("late", "50.00")])


@pytest.mark.parametrize(("decision", "total"), [("approve", "100.00"), ("reject", "50.00")])
@pytest.mark.alike
def test_a_correction_that_raises_the_payment_waits_for_staff_but_the_gap_that_it_fills_does_not(
    billing, decision, total
):
    billing.load(award("north-a", product="operational-utilisation", windows=[window(price="0")])).dispatch()
    billing.meter("north-a", "17:00", "17:30", kw="-1000")
    billing.meter("north-a", "17:00", "18:00")
    billing.tick("2026-05-01 06:00")
    assert (billing.statement()[2], billing.waiting()) == ("50.00", [("correction", "50.00")])
    first = billing.north.get("statements/2026-04/awards/north-a/case/")
    billing.decide(decision)
    billing.tick("2026-05-02 06:00")
    assert (billing.statement()[2], billing.waiting()) == (total, [])
    assert billing.north.get("statements/2026-04/awards/north-a/case/?version=1") == first
    assert first["units"][0]["metered"][0]["mw"] == ["-1"] * 30 + ["0"] * 30


def test_a_correction_that_lowers_the_statement_counts_at_once_and_restarts_its_fourteen_days(half_sent):
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-05 12:00")
    half_sent.meter("north-a", "17:00", "17:06", kw="-1000")
    half_sent.tick()
    assert why(half_sent) == ("-10.00", ["readings corrected for 6 minutes of unit north-a"])
    half_sent.tick("2026-05-19 05:59")
    assert half_sent.invoices() == []
    half_sent.tick("2026-05-19 06:00")
    assert half_sent.invoices()[0][1] == "40.00"


def test_a_query_holds_the_invoice_until_it_is_resolved_and_keeps_its_thread(half_sent, email):
    half_sent.north.ok("post", "users/", {"name": "Accounts", "email": "accounts@north.example"})
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-10 09:00")
    assert rules(half_sent.north.call("post", "queries/", {"month": "2026-04", "text": "?", "award": "x"})) == [
        "query-award"
    ]
    number = half_sent.query("Why only <b>£50</b>?")
    half_sent.tick("2026-05-16 06:00")
    assert (half_sent.stage(), half_sent.invoices()) == ("on-hold", [])
    half_sent.staff.do(Query.objects.get(), "reply", text="Half the readings are missing")
    for _ in range(2):
        half_sent.north.ok("post", f"queries/{number}/messages/", {"text": "Agreed"})
    assert half_sent.south.call("post", f"queries/{number}/messages/", {"text": "x"}).status_code == 404
    half_sent.staff.do(Query.objects.get(), "resolve", text="No change")
    half_sent.tick()
    thread = half_sent.north.get(f"queries/{number}/")
    assert (thread["state"], [m["is_from_provider"] for m in thread["messages"]]) == (
        "resolved",
        [True, False, True, False],
    )
    assert half_sent.invoices()[0][3] == "2026-05-16"
    assert rules(half_sent.north.call("post", "queries/", {"month": "2026-04", "text": "Again"})) == ["bill-final"]
    assert {tuple(m.to) for m in email} == {("accounts@north.example",)}
    for step in ("Your statement for April 2026 is", "is open, and holds", "has a reply", "is resolved", "SB-000001"):
        assert sum(step in m.body for m in email) == 1


def test_a_query_that_stays_open_for_fourteen_days_defers_the_bill_to_the_next_cycle(half_sent):
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-10 09:00")
    number = half_sent.query()
    half_sent.tick("2026-05-24 08:59")
    assert half_sent.stage() == "on-hold"
    half_sent.tick("2026-05-24 09:00")
    half_sent.north.ok("delete", f"queries/{number}/")
    half_sent.tick("2026-06-15 05:59")
    assert (half_sent.stage(), half_sent.invoices()) == ("deferred", [])
    half_sent.tick("2026-06-15 06:00")
    assert half_sent.invoices() == [("SB-000001", "50.00", "10.00", "2026-06-15", "2026-08-14")]


def test_a_provider_cannot_close_a_query_with_which_staff_hold_its_bill(half_sent):
    half_sent.tick("2026-05-01 06:00")
    half_sent.staff.do(half_sent.bill(), "hold", text="Meter audit")
    assert rules(half_sent.north.call("delete", "queries/1/")) == ["query-not-yours"]


def test_after_downtime_the_provider_still_gets_its_days_for_readings_and_queries(half_sent):
    half_sent.tick("2026-06-20 12:00")
    bill = half_sent.north.get("bills/2026-04/")
    assert (bill["cut_off_at"], bill["final_due_at"]) == ("2026-06-26T23:00:00Z", "2026-07-04T05:00:00Z")
    half_sent.tick("2026-09-01 12:00")
    assert half_sent.invoices()[0][3] == "2026-09-01"


@pytest.mark.parametrize(("answer", "total"), [("accept_gaps", "100.00"), ("estimate", "50.00")])
def test_a_gap_in_part_of_a_group_keeps_the_bill_provisional_until_staff_accept_or_estimate_it(billing, answer, total):
    free = [window(price="0")]
    billing.load(
        award("north-a", product="operational-utilisation", units=["north-1", "north-2"], windows=free)
    ).dispatch()
    billing.meter("north-1", "17:00", "18:00")
    billing.meter("north-2", "17:00", "17:30", kw="-1000")
    billing.tick("2026-05-01 06:00")
    billing.tick("2026-05-15 06:00")
    assert [each["rule"] for each in billing.north.get("bills/2026-04/")["blockers"]] == ["gaps-unreviewed"]
    assert "Bills that cannot become final" in billing.staff.get("/admin/").text
    # The estimate cancels the other unit's delivery, but only where there was a gap.
    estimate = {"unit": 2, "start": f"{DAY} 17:00", "end": f"{DAY} 18:00", "watts": "-2000"}
    billing.staff.do(AwardResult.objects.get(), answer, reason="Site log", **(estimate if answer == "estimate" else {}))
    if answer == "estimate":
        assert "staff estimated 30 readings of unit north-2: Site log" in why(billing)[1]
    billing.tick("2026-05-29 06:00")
    assert billing.invoices()[0][1] == total


def test_a_held_award_holds_up_no_other_and_is_paid_by_an_adjustment_once_it_is_released(billing):
    billing.load(award("north-a"), award("north-nie", product="nie-dynamic"))
    billing.notify("north-nie", "17:00", "18:00")
    for day in (1, 15):
        billing.tick(f"2026-05-{day:02d} 06:00")
    assert billing.invoices()[0][1] == "80.00"
    billing.staff.do(Unavailability.objects.get(), "reject", reason="No form")
    billing.tick(timezone.now() + timedelta(days=1))
    billing.decide()
    # Eight hours at £10, less the one that the notice blocked.
    assert (billing.adjustments(), why(billing)) == (["70.00"], ("70.00", ["it is no longer held"]))


def test_no_invoice_is_issued_without_the_details_that_it_must_show(half_sent):
    half_sent.staff.do(ParameterChange, "set_parameters", address="", reason="Moving")
    for day in (1, 15):
        half_sent.tick(f"2026-05-{day:02d} 06:00")
    assert (half_sent.invoices(), half_sent.north.get("bills/2026-04/")["blockers"][0]["rule"]) == (
        [],
        "operator-details",
    )


def test_a_month_that_comes_to_nothing_has_no_invoice(billing):
    billing.load(award("north-a", product="operational-utilisation"))
    for day in (1, 15):
        billing.tick(f"2026-05-{day:02d} 06:00")
    assert (billing.stage(), billing.invoices()) == ("nothing-to-pay", [])


def test_history_is_not_billed_until_staff_start_it(billing):
    billing.load(award("south-a"))
    market.load(
        {"units": [market.unit("north-1", "north")], "awards": [market.award("old", "north-1")]}, now=timezone.now()
    )
    assert "has not been closed" in billing.staff.refused(Bill, "start", month="2023-07")
    market.close(now=timezone.now())
    billing.north.ok("post", "readings/", market.half_hours("north-1"))
    assert (market.close(now=timezone.now())["north"], Bill.objects.count()) == (market.IN_FULL, 0)
    billing.staff.do(Bill, "start", month="2023-07")
    billing.tick("2026-04-21 06:00")
    assert billing.invoices() == [("SB-000001", "120.00", "24.00", "2026-04-21", "2026-06-20")]


def test_deadlines_follow_the_london_clock_in_winter_and_skip_new_years_day(billing):
    billing.load(award("north-a", windows=[window("2026-12-01 16:00", "2026-12-01 18:00")]))
    billing.tick("2027-01-01 06:00")
    bill = billing.north.get("bills/2026-12/")
    assert (bill["cut_off_at"], bill["final_due_at"]) == ("2027-01-09T00:00:00Z", "2027-01-15T06:00:00Z")


def test_a_week_that_ends_in_may_is_billed_with_may_and_its_readings_are_not_late_for_april(billing):
    day = "2026-04-28"
    event = {"start": iso(f"{day} 17:00"), "end": iso(f"{day} 18:00"), "dispatched_mw": "1", "price": "100"}
    windows = [window(), window(f"{day} 16:00", f"{day} 20:00")]
    billing.load(award("north-a", product="nie-dynamic", windows=windows, events=[event]))
    for when in ("05-01", "05-15", "06-01"):
        billing.tick(f"2026-{when} 06:00")
    billing.meter("north-a", f"{day} 17:00", f"{day} 18:00")
    billing.tick("2026-06-15 06:00")
    assert ([each[1] for each in billing.invoices()], billing.waiting()) == (["40.00", "140.00"], [])


def test_a_provider_that_has_used_up_its_queries_cannot_keep_staff_from_holding_its_bill(half_sent, monkeypatch):
    monkeypatch.setattr("flexledger.settlement.operations.billing_queries.MAX_QUERIES_ON_BILL", 1)
    half_sent.tick("2026-05-01 06:00")
    half_sent.north.ok("delete", f"queries/{half_sent.query()}/")
    again = half_sent.north.call("post", "queries/", {"month": "2026-04", "text": "And another"})
    assert rules(again) == ["too-many-queries"]
    half_sent.staff.do(half_sent.bill(), "hold", text="The meter is being checked")
    assert half_sent.stage() == "on-hold"


def test_staff_see_what_they_add_to_a_thread_that_is_full(half_sent, monkeypatch):
    monkeypatch.setattr("flexledger.settlement.operations.billing_queries.MAX_MESSAGES_IN_QUERY", 1)
    half_sent.tick("2026-05-01 06:00")
    query = Query.objects.get(id=half_sent.query())
    half_sent.staff.do(query, "resolve", text="The meter was right")
    assert "The meter was right" in half_sent.staff.read(query)
