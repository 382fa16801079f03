"""Reports, estimates and audits follow what staff approve and amend."""

import pytest

from flexledger.reports.audit import audit_month
from tests.billing import Billing
from tests.live import APRIL, DAY, award

pytestmark = pytest.mark.once


def test_a_correction_that_raises_pay_counts_once_approved_and_every_version_audits(db, time_machine):
    billing = Billing(time_machine).load(award("north-a"))
    billing.dispatch()

    def report(when=None):
        billing.tick(when)
        return billing.north.get("events/1/report/")

    billing.meter("north-a", "17:00", "17:20", kw="-1000")
    billing.meter("north-a", "17:00", "17:45")
    billing.at("18:00")
    # The 25 minutes that filled a gap count at once, and the 20 that were corrected do not.
    waiting = report()
    assert (waiting["earned"], waiting["metered"][0]["mw"][19:21]) == ("41.67", ["-1", "0"])
    assert any("only if the operator approves" in text for text in waiting["explanation"])
    assert billing.north.get("earnings/")["utilisation"] == "41.67"
    billing.tick("2026-05-01 06:00")
    billing.decide()
    assert report()["earned"] == "75.00"

    billing.at("2026-05-12 09:00")
    billing.meter("north-a", "17:45", "18:00")
    assert (report()["earned"], billing.waiting()[0][0]) == ("75.00", "late")
    billing.amend("end_award", award="north-a", end=f"{DAY} 19:00")
    billing.amend("void", instruction="1")
    voided = report()
    assert (voided["state"], voided["earned"], voided["delivery"]) == ("not-assessed", "0.00", None)
    assert billing.north.call("get", "events/1/report.pdf").status_code == 200
    audit = audit_month(APRIL)
    assert (audit.differences, audit.results, audit.total_pence) == ([], 4, 3_000)
