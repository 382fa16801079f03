"""The market of `tests/live.py`, with an operator and providers that can be invoiced."""

import io
import json
from datetime import timedelta

from django.utils import timezone
from pypdf import PdfReader

from flexledger.eventlog.operations import rebuild
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.posted import read_body
from flexledger.registry.models import ParameterChange, SelfBillingAgreement
from flexledger.settlement.models import Amendment, Bill, Revision
from tests import market
from tests.gateway import Staff
from tests.live import Live, moment

OPERATOR = {"legal_name": "Example Networks plc", "address": "1 Grid Road\nBristol", "vat_number": "GB999999973"}


def words_in(content):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(content)).pages).split())


class Billing(Live):
    """North has a VAT number, and South has none."""

    provider_facts = {}

    def load(self, *awards, north="North Ltd", **parameters):
        providers = [
            {"ref": "north", "name": north, "address": "1 North Lane\nLeeds", "vat_number": "GB123456782"},
            {"ref": "south", "name": "South Ltd", "address": "2 South Street"},
        ]
        super().load(*awards, providers=[each | self.provider_facts for each in providers])
        self.staff.do(ParameterChange, "set_parameters", **OPERATOR | parameters, reason="Set-up")
        if not SelfBillingAgreement.objects.exists():
            self.agree()
        self.second = Staff("second")
        return self

    def dispatch(self, *arguments, **more):
        """The providers fetch their signals, or a shortfall would wait for staff."""
        event = super().dispatch(*arguments, **more)
        for api in (self.north, self.south):
            api.get("signals/")
        return event

    def agree(self, last_date="2029-03-31"):
        """North's self-billing agreement, made on paper."""
        self.staff.do(self.north.record, "record_agreement", last_date=last_date, reference="Contract file 12")

    def tick(self, when=None):
        """Twice, since a close opens the bills that the next tick looks at."""
        self.beat(when)
        self.beat()

    def load_readings(self, unit, start, end, kw="0"):
        """As the operator, where `meter` is the provider."""
        first, now = moment(start), timezone.now()
        starts = (first + timedelta(minutes=step) for step in range((moment(end) - first) // timedelta(minutes=1)))
        body = json.dumps([{"unit": unit, "start": at.isoformat(), "kw": kw} for at in starts]).encode()
        store_readings(submissions=[read_body(body, now=now)], by=market.BY, now=now)

    def statement(self, month="2026-04"):
        found = self.north.get(f"statements/{month}/")
        return found["version"], found["status"], found["total"]

    def stage(self, month="2026-04"):
        return self.north.get(f"bills/{month}/")["stage"]

    def bill(self, month="2026-04"):
        return Bill.objects.get(provider__ref="north", month=month)

    def invoices(self, api=None):
        found = (api or self.north).get("invoices/")["results"]
        return [(each["number"], each["net"], each["vat"], each["issue_date"], each["due_date"]) for each in found]

    def adjustments(self):
        return [each["amount"] for each in self.north.get("adjustments/")["results"]]

    def waiting(self):
        return [
            (r["cause"], r["difference"]) for r in self.north.get("revisions/")["results"] if r["state"] == "waiting"
        ]

    def decide(self, how="approve", reason="Checked"):
        self.staff.do(Revision.objects.get(state="waiting"), how, reason=reason)

    def amend(self, how, *, insist=False, **values):
        (self.staff.insist if insist else self.staff.do)(Amendment, how, reason="Agreed", **values)
        self.second.do(Amendment.objects.get(state="waiting"), "approve")
        self.beat()

    def query(self, text="Please check", month="2026-04"):
        return self.north.ok("post", "queries/", {"month": month, "text": text})["id"]

    def pdf(self, number=1, api=None):
        return (api or self.north).call("get", f"invoices/{number}/pdf/").content


def rebuilt_alike():
    rows = market.read_model_rows()
    rebuild()
    return market.read_model_rows() == rows
