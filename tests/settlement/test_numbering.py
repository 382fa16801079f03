import pytest
from django.utils import timezone

from flexledger.core.errors import RuleBroken
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations.invoices import invoice_adjustments
from tests import live, market
from tests.billing import Billing, rebuilt_alike
from tests.commands import run


def test_the_numbers_of_invoices_that_a_restore_lost_are_not_given_again(db, time_machine):
    billing = Billing(time_machine).load(live.award("north-award"))
    with pytest.raises(RuleBroken, match="not one of the portal's numbers"):
        run("skip_invoice_numbers", "SB-000099", "INV-7", "--reason", "Restored")
    for last in ("SB-000012", "SB-000005"):
        assert run("skip_invoice_numbers", last, "--reason", "Restored") == "The next is SB-000013.\n"
    assert rebuilt_alike()
    billing.amend("adjust", provider="north", amount_pence="1")
    invoice_adjustments(provider_id=billing.north.record.id, by=market.BY, now=timezone.now())
    assert Invoice.objects.get().number == "SB-000013"
