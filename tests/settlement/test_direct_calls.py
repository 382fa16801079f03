"""Settlement's operations, called with no form or serializer in front of them."""

import pytest
from django.utils import timezone

from flexledger.core.errors import Refusal
from flexledger.eventlog.models import Record
from flexledger.settlement.models import Amendment, AwardResult, Estimate
from flexledger.settlement.operations import amendments, billing_queries, bills, estimates, payments
from flexledger.settlement.operations.invoices import OwnInvoice
from tests import market
from tests.live import DAY, award, window


def refused(operation, **given):
    """The places of its problems, having stored nothing."""
    before = Record.objects.count()
    with pytest.raises(Refusal) as caught:
        operation(**given, by=market.BY, now=timezone.now())
    assert Record.objects.count() == before
    return [problem.place for problem in caught.value.problems]


def test_a_query_a_deferral_and_a_rejection_each_need_their_words(half_sent):
    half_sent.tick("2026-05-01 06:00")
    half_sent.staff.do(Amendment, "adjust", provider="north", amount_pence="12.50", reason="Goodwill")
    bill = half_sent.bill()
    assert refused(billing_queries.raise_query, bill=bill, text="x" * 5_001, award="a/b") == ["text", "award"]
    assert refused(bills.defer, bill=bill, reason=" ") == ["reason"]
    assert refused(amendments.decide_amendment, amendment=Amendment.objects.get(), is_approved=False) == ["decision"]


@pytest.mark.parametrize(
    ("kind", "given", "places"),
    [
        (
            payments.NewPayment,
            {"amount_pence": 1.5, "paid_date": None, "reference": ""},
            "amount_pence paid_date reference",
        ),
        (
            OwnInvoice,
            {"number": "N" * 61, "issue_date": None, "net_pence": 10**18, "vat_pence": 0},
            "number issue_date net_pence",
        ),
    ],
)
def test_a_payment_or_an_own_invoice_reports_every_bad_value_at_once(kind, given, places):
    with pytest.raises(Refusal) as caught:
        kind(**given)
    assert [problem.place for problem in caught.value.problems] == places.split()


def test_an_estimate_cannot_be_withdrawn_through_another_award_s_result(billing):
    terms = {"product": "operational-utilisation", "windows": [window(price="0")]}
    billing.load(award("north-a", **terms), award("north-b", **{**terms, "price": "200"})).dispatch()
    billing.tick("2026-05-01 06:00")
    own, other = AwardResult.objects.filter(superseded_by=None).order_by("award__ref")
    hour = {"start": f"{DAY} 17:00", "end": f"{DAY} 18:00"}
    unit = own.award.dispatch_group.units.get()
    billing.staff.do(own, "estimate", unit=unit.id, **hour, watts="0", reason="Site log")
    withdrawal = {"estimate": Estimate.objects.get(), "reason": "Wrong site"}
    assert refused(estimates.withdraw_estimate, result=other, **withdrawal) == ["estimate"]
