"""Slips in staff's billing forms. North earned £80 in April, which is invoiced, and today is 15 May."""

import pytest

from flexledger.registry.models import ParameterChange
from flexledger.settlement.models import Adjustment, Amendment, Invoice
from tests.live import award

pytestmark = pytest.mark.once

ADJUSTMENT = {"provider": "north", "amount_pence": "50", "month": "2026-04", "reason": "Agreed"}


@pytest.fixture
def invoiced(billing):
    billing.load(award("north-a"))
    for day in ("01", "15"):
        billing.tick(f"2026-05-{day} 06:00")
    return billing


def test_an_adjustment_for_a_month_that_has_not_begun_is_refused(invoiced):
    assert "April 2062 has not begun" in invoiced.staff.refused(
        Amendment, "adjust", **ADJUSTMENT | {"month": "2062-04"}
    )
    assert not Amendment.objects.exists()


def test_the_same_adjustment_is_questioned_each_time_that_it_is_repeated(invoiced):
    staff = invoiced.staff
    staff.do(Amendment, "adjust", **ADJUSTMENT)
    assert staff.attempt(Amendment, "adjust", **ADJUSTMENT).status_code == 200
    invoiced.second.do(Amendment.objects.get(), "approve")
    asked = staff.attempt(Amendment, "adjust", **ADJUSTMENT | {"reason": "In other words"}).context["unlikely"]
    assert "North Ltd already has 1 adjustment of £50.00 for April 2026" in str(asked)
    staff.do(Amendment, "adjust", **ADJUSTMENT, confirmed=asked.answer)
    assert "already has 2 adjustments" in staff.doubts(Amendment, "adjust", **ADJUSTMENT, confirmed=asked.answer)
    invoiced.second.do(Amendment.objects.get(state="waiting"), "approve")
    invoiced.staff.do(Adjustment.objects.first(), "invoice_now")
    assert invoiced.invoices()[1][:3] == ("SB-000002", "100.00", "20.00")


@pytest.mark.parametrize(
    ("slip", "doubt"),
    [
        ({"amount_pence": "5000"}, "£5,000.00 is more than the £80.00 that North Ltd earned in April 2026"),
        ({"amount_pence": "-5000", "month": ""}, "more than the £80.00 that North Ltd earned in its best month"),
        ({"month": "2025-04"}, "North Ltd had no award in April 2025"),
        ({"month": "2026-03", "award": "north-a"}, "award north-a did not run in March 2026"),
    ],
)
def test_an_unlikely_adjustment_is_stored_only_once_it_is_confirmed(invoiced, slip, doubt):
    invoiced.staff.attempt(Amendment, "adjust", **ADJUSTMENT | slip)
    assert not Amendment.objects.exists()
    assert doubt in invoiced.staff.doubts(Amendment, "adjust", **ADJUSTMENT | slip)
    invoiced.staff.insist(Amendment, "adjust", **ADJUSTMENT | slip)
    assert Amendment.objects.count() == 1


def test_an_event_moved_far_or_made_much_longer_and_an_award_ended_long_ago_are_questioned(half_sent):
    half_sent.at("2026-04-09 09:00")
    staff, event = half_sent.staff, {"instruction": "1", "reason": "Agreed"}
    times = {"start": "2026-04-07 17:00", "end": "2026-04-08 18:00"}
    assert staff.attempt(Amendment, "retime", **event, **times).status_code == 200
    assert "paid for 1,500 minutes, where it ran for 60" in staff.doubts(Amendment, "retime", **event, **times)
    ending = {"award": "north-a", "end": "2025-04-08", "reason": "Agreed"}
    assert "over three months ago" in staff.doubts(Amendment, "end_award", **ending)
    staff.insist(Amendment, "end_award", **ending)


def test_a_part_payment_entered_again_with_another_reference_is_questioned(invoiced):
    invoice = Invoice.objects.get()
    invoiced.staff.do(invoice, "pay", amount_pence="40", reference="BACS 1")
    invoiced.staff.attempt(invoice, "pay", amount_pence="40", reference="BACS1")
    assert invoiced.north.get("invoices/1/")["outstanding"] == "56.00"
    invoiced.staff.insist(invoice, "pay", amount_pence="40", reference="BACS 2")
    assert invoiced.north.get("invoices/1/")["outstanding"] == "16.00"


def test_a_providers_invoice_with_an_old_date_is_questioned_when_staff_key_it_in(billing):
    billing.load(award("north-a"), billing_mode="provider-invoice")
    billing.amend("adjust", provider="north", amount_pence="5")
    own = {"number": "N1", "net_pence": "5", "vat_pence": "1", "issue_date": "2016-04-07"}
    billing.staff.attempt(Adjustment.objects.get(), "record_invoice", **own)
    assert billing.invoices() == []
    billing.staff.insist(Adjustment.objects.get(), "record_invoice", **own)
    assert billing.invoices()[0][3] == "2016-04-07"


@pytest.mark.parametrize(
    ("slip", "doubt"),
    [
        ({"vat_percent": 2}, "VAT of 2% is far from the standard rate"),
        ({"vat_percent": 100, "first_date": "2026-06-01"}, "VAT of 100%"),
        ({"query_days": 10, "first_date": "2062-04-01"}, "1 Apr 2062 is over two years from today"),
        ({"vat_number": ""}, "can issue no VAT invoice"),
    ],
)
def test_an_unlikely_parameter_is_stored_only_once_it_is_confirmed(invoiced, slip, doubt):
    invoiced.staff.attempt(ParameterChange, "set_parameters", **slip, reason="Policy")
    assert ParameterChange.objects.count() == 1
    assert doubt in invoiced.staff.doubts(ParameterChange, "set_parameters", **slip, reason="Policy")
    invoiced.staff.insist(ParameterChange, "set_parameters", **slip, reason="Policy")
    assert ParameterChange.objects.count() == 2


def test_the_dates_of_agreements_and_vat_numbers_are_checked(invoiced):
    staff, north = invoiced.staff, invoiced.north.record
    assert "has passed" in staff.refused(north, "record_agreement", last_date="2026-05-14", reference="File")
    assert "already in force" in staff.refused(north, "record_agreement", last_date="2029-03-31", reference="File")
    assert "over five years" in staff.doubts(north, "record_agreement", last_date="2062-03-31", reference="File")
    number = {"vat_number": "GB999999875", "reason": "Checked"}
    assert "not be in the future" in staff.refused(north, "change_vat_number", **number, first_date="2062-01-01")
    assert "over a year ago" in staff.doubts(north, "change_vat_number", **number, first_date="2016-05-01")
    assert "already the provider's" in staff.refused(north, "change_vat_number", reason="Checked")
