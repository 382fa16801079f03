"""Run inside a portal upgraded from 69c2634. The scheduler and staff carry on, and all is noted at each step."""

import hashlib
import json

import time_machine
from django.test.utils import setup_test_environment

from flexledger.dispatch.models import Instruction
from flexledger.registry.models import ParameterChange, Provider
from flexledger.settlement.models import Amendment, AwardResult, Invoice, Revision
from tests.billing import OPERATOR
from tests.commands import run
from tests.gateway import Api, Gateway, Staff, london

AUGUST, SEPTEMBER = "2026-08", "2026-09"


def _amounts(month):
    latest = AwardResult.objects.filter(month=month, superseded_by=None).select_related("award")
    return {row.award.ref: "held" if row.is_held else [row.availability_pence, row.utilisation_pence] for row in latest}


def _blockers(api):
    return sorted(each["rule"] for each in api.get(f"bills/{SEPTEMBER}/")["blockers"])


def _look(then):
    def pdf(ref, number):
        content = Api(ref, then["keys"][ref]).call("get", f"invoices/{number}/pdf/").getvalue()
        return hashlib.sha256(content).hexdigest()

    waiting = Revision.objects.filter(state="waiting")
    invoices = Invoice.objects.order_by("id").values_list("number", "provider__ref", "net_pence", "vat_pence")
    return {
        "amounts": {month: _amounts(month) for month in (AUGUST, SEPTEMBER)},
        "statements": {month: json.loads(run("statements", month, "--json")) for month in then["statements"]},
        "revisions": {f"{row.award.ref} {row.month}": row.difference_pence for row in waiting},
        "invoices": list(invoices),
        "blockers": {ref: _blockers(Api(ref, key)) for ref, key in then["keys"].items()},
        "pdfs": {ref: {number: pdf(ref, number) for number in numbers} for ref, numbers in then["pdfs"].items()},
    }


def _put_right(portal):
    """What only staff can know or decide."""
    staff = portal.staff
    staff.do(ParameterChange, "set_parameters", vat_number=OPERATOR["vat_number"], reason="It was mistyped")
    staff.do(Provider.objects.get(ref="east"), "record_agreement", last_date="2027-09-30", reference="On paper")
    for event in Instruction.objects.filter(group__award__ref__startswith="hook"):
        staff.do(event, "rule_unsent", reason="Our resolver was down")
    staff.do(Amendment, "end_award", award="twice-sep", end="2026-09-08 16:00", reason="It was loaded twice")
    Staff("second").do(Amendment.objects.get(state="waiting"), "approve")
    portal.beat()
    idle = AwardResult.objects.get(award__ref="slip-sep", superseded_by=None)
    staff.do(idle, "accept_gaps", reason="It sent no readings")
    for revision in Revision.objects.filter(state="waiting").order_by("id"):
        staff.do(revision, "approve", reason="The rule was corrected")


def carry_on(then):
    setup_test_environment()
    with time_machine.travel(london("2026-10-10 09:00"), tick=False) as clock:
        portal, seen = Gateway(clock), {}

        def step(name, when):
            for _ in range(3):  # Charges follow results, and sales invoices follow bills.
                portal.beat(when)
            seen[name] = _look(then)

        seen["opened"] = _look(then)
        seen["home page"] = portal.staff.get("/admin/").text
        step("scheduled", "2026-10-10 10:00")
        step("due", "2026-10-30 06:00")
        _put_right(portal)
        step("decided", "2026-10-30 07:00")
        portal.beat("2026-11-15 06:00")
        step("invoiced", "2026-12-15 06:00")
        seen["audits"] = [run("audit_month", month).splitlines()[-1] for month in then["statements"]]
        run("verify_log", *(f"--head={head}" for head in then["heads"]))
        run("rebuild")
        seen["rebuilt"] = _look(then)
    print(json.dumps(seen))
