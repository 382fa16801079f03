"""The faults that seeds have found, each in its smallest form."""

import pytest

from flexledger.dispatch.models import DispatchRequest
from flexledger.settlement.models import Invoice
from tests.billing import Billing
from tests.live import Live, award, iso

pytestmark = pytest.mark.once


def test_a_part_payment_that_is_sent_again_after_another_counts_once_unless_it_was_reversed(db, time_machine):
    market = Billing(time_machine).load(award("north-a"))
    market.tick("2026-05-01 06:00")
    market.tick("2026-05-15 06:00")
    invoice, first = Invoice.objects.get(), {"amount_pence": "10", "reference": "A"}
    market.staff.do(invoice, "pay", **first)
    market.staff.do(invoice, "pay", amount_pence="20", reference="B")
    assert "already been recorded" in market.staff.refused(invoice, "pay", **first)

    market.staff.do(invoice, "pay", amount_pence="-10", reference="Reversed in error")
    market.staff.do(invoice, "pay", **first)
    assert Invoice.objects.get().paid_pence == 30_00


def test_a_keyed_request_for_power_gets_its_first_answer_even_after_its_start_has_passed(db, time_machine):
    market = Live(time_machine).load(award("north-a"))

    def ask(key):
        wanted = {"zone": "Z", "mw": "1", "start": iso("17:00"), "end": iso("18:00")}
        path, headers = "/api/v1/operator/dispatch-requests/", {"Idempotency-Key": key}
        return market.operator.client.post(path, wanted, "application/json", headers=headers)

    first = ask("first").json()["id"]
    market.at("17:05")
    again = ask("first")
    assert (again.status_code, again.json()["id"]) == (201, first)
    assert (ask("second").status_code, DispatchRequest.objects.count()) == (422, 1)
