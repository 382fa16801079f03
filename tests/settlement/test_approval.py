"""Nothing that waits for staff, or that they have refused, reaches a statement by another way."""

import pytest
from django.utils import timezone

from flexledger.core.calendar import Span
from flexledger.eventlog import log
from flexledger.metering.backfills import LeftOut
from flexledger.metering.queries import metered
from flexledger.registry.models import Unit
from flexledger.settlement.models import Bill, Revision
from flexledger.settlement.operations import awards, invoices, statements
from tests import market
from tests.curtailment.constraint import Constrained
from tests.live import APRIL, award, iso, window
from tests.metering.homes import NOON, A, B, kw, set_up_homes, with_two_providers

pytestmark = pytest.mark.once

NOTHING_DELIVERED = "-1000"


def test_rejecting_late_readings_does_not_undo_a_correction_that_had_lowered_the_statement(half_sent):
    half_sent.meter("north-a", "17:00", "17:06", kw=NOTHING_DELIVERED)
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-10 09:00")
    half_sent.meter("north-a", "17:30", "18:00")
    half_sent.tick()
    half_sent.decide("reject")
    half_sent.tick("2026-05-15 06:00")
    assert (half_sent.statement(), half_sent.waiting()) == ((1, "final", "40.00"), [])


@pytest.mark.parametrize(("decision", "total"), [("approve", "50.00"), ("reject", "40.00")])
@pytest.mark.alike
def test_a_correction_that_takes_back_an_earlier_one_still_waits_for_staff(half_sent, decision, total):
    half_sent.meter("north-a", "17:00", "17:06", kw=NOTHING_DELIVERED)
    half_sent.tick("2026-05-01 06:00")
    half_sent.meter("north-a", "17:00", "17:07")
    half_sent.tick()
    assert (half_sent.statement(), half_sent.waiting()) == ((1, "provisional", "40.00"), [("correction", "10.00")])
    half_sent.decide(decision)
    half_sent.tick("2026-05-15 06:00")
    assert (half_sent.invoices()[0][1], half_sent.waiting()) == (total, [])


def test_a_correction_that_raises_one_event_waits_though_it_lowers_another_by_more(billing):
    billing.load(award("north-a", product="operational-utilisation", windows=[window(price="0")]))
    billing.dispatch()
    billing.dispatch("1", "19:00", "20:00")
    billing.meter("north-a", "17:00", "18:00", kw=NOTHING_DELIVERED)
    billing.meter("north-a", "19:00", "20:00")
    billing.tick("2026-05-01 06:00")
    changes = {f"17:{minute:02d}": "0" for minute in range(3)} | {f"19:{minute:02d}": "-1000" for minute in range(6)}
    billing.north.ok(
        "post", "readings/", [{"unit": "north-a", "start": iso(at), "kw": kw} for at, kw in changes.items()]
    )
    billing.tick()
    assert (billing.statement()[2], billing.waiting()) == ("100.00", [("correction", "-5.00")])
    assert billing.north.get("notifications/")["results"][-1]["kind"] == "revision-waiting"


def test_a_rejected_mix_of_late_readings_and_corrections_is_not_put_to_staff_again(half_sent):
    half_sent.meter("north-a", "17:30", "17:45", kw=NOTHING_DELIVERED)
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-10 09:00")
    half_sent.meter("north-a", "17:30", "18:00")
    half_sent.tick()
    half_sent.decide("reject")
    for day in (11, 15, 17):
        half_sent.tick(f"2026-05-{day} 06:00")
    assert (half_sent.statement()[2], Revision.objects.count()) == ("50.00", 1)


def test_an_amendment_does_not_pay_a_change_that_staff_have_rejected(billing):
    billing.load(award("north-a", product="operational-utilisation"))
    billing.dispatch()
    billing.dispatch("1", "19:00", "20:00")
    billing.meter("north-a", "17:00", "18:00")
    for day in (1, 15):
        billing.tick(f"2026-05-{day:02d} 06:00")
    billing.load_readings("north-a", "19:00", "19:06")
    billing.tick()
    billing.decide("reject")
    billing.amend("void", instruction="1")
    assert (billing.adjustments(), billing.waiting()) == ([], [("after-invoice", "-90.00")])


def test_a_month_that_was_closed_before_there_was_billing_is_not_billed_when_it_changes(billing, monkeypatch):
    billing.load(award("north-a", product="operational-utilisation", windows=[window(price="0")])).dispatch()
    billing.meter("north-a", "17:00", "17:30", kw=NOTHING_DELIVERED)
    with monkeypatch.context() as before:
        before.setattr(statements, "open_bills", lambda *arguments, **stamp: None)
        billing.tick("2026-05-01 06:00")
    billing.meter("north-a", "17:00", "18:00")
    market.close(APRIL, now=timezone.now())
    assert (billing.statement()[2], billing.waiting(), Bill.objects.count()) == ("100.00", [], 0)


def test_repeating_a_corrected_sum_as_the_units_own_reading_does_not_let_the_correction_in(db, time_machine):
    north = set_up_homes(with_two_providers(time_machine))
    unit, span = Unit.objects.get(ref=north.unit), Span(NOON, NOON + 30)
    for readings in (kw(1, mpan=A), kw(2, mpan=B), kw(4, mpan=A)):
        north.ok("post", "readings/", readings)
    left_out = LeftOut(corrections=tuple(log.heads(unit.provider_id)))
    assert north.ok("post", "readings/", kw(6, unit=unit.ref))["corrected"] == 0
    counted = metered(provider_id=unit.provider_id, needed={unit.id: [span]}, left_out=left_out)[unit.id]
    assert set(counted.by_minute(*span).tolist()) == {3_000}


def test_an_approval_that_the_final_invoice_overtakes_becomes_an_adjustment(half_sent, monkeypatch):
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-10 09:00")
    half_sent.meter("north-a", "17:30", "18:00")
    half_sent.tick()
    half_sent.at("2026-05-15 06:00")
    real = awards._calculate

    def finalise_meanwhile(inputs, now):
        invoices.finalise(bill=half_sent.bill(), by=market.BY, now=now)
        return real(inputs, now)

    monkeypatch.setattr(awards, "_calculate", finalise_meanwhile)
    half_sent.decide()
    assert (half_sent.invoices()[0][1], half_sent.adjustments()) == ("50.00", ["50.00"])


@pytest.mark.parametrize("sent_in_time", [True, False])
def test_late_history_does_not_move_a_payment_that_rests_on_the_cleared_output(db, time_machine, sent_in_time):
    gsp = Constrained(time_machine).load().offer()
    if sent_in_time:
        gsp.export("11:50", 1, west="4")
    gsp.at("12:00")
    gsp.relieve()
    gsp.export("12:00", 15, west="2")
    gsp.tick("2026-05-01 06:00")
    gsp.north = gsp.west
    assert gsp.statement()[2] == "20.00"
    gsp.at("2026-05-14 09:00")
    gsp.export("11:59", 1, west="6")
    gsp.tick()
    assert (gsp.statement()[2], gsp.waiting()) == ("20.00", [])
