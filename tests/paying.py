"""The market of `tests/billing.py`, with bank accounts, on Monday 18 May 2026."""

from xml.etree import ElementTree

from flexledger.registry.models import SupplierRecord
from flexledger.settlement.models import Adjustment, Invoice, PaymentRun
from tests.billing import Billing
from tests.gateway import SUPPLIER, upload
from tests.live import award, window

NAMES = {"": "urn:iso:std:iso:20022:tech:xsd:pain.001.001.03"}
BANKS = {
    "north": {
        "account_name": "Dŵr <b>& Sŵn</b> Flexibility",
        "account_number": "01111111",
        "vat_number": "GB123456782",
    },
    "south": {"account_name": "South Ltd", "account_number": "22222222", "vat_number": ""},
}


class Paying(Billing):
    """April's availability is SB-000001, North's £1,200.00 with VAT, and SB-000002, South's £80.00 with none."""

    provider_facts = {"contracted": "2020-01-01"}

    def invoiced(self):
        awards = award("north-a", windows=[window(price="250")]), award("south-b", windows=[window(price="20")])
        self.load(*awards, sort_code="20-00-00", account_number="09999999", service_user_number="123456")
        for ref in BANKS:
            self.ask_for_bank(ref)
            self.approve_bank(ref)
        for day in (1, 15):
            self.tick(f"2026-05-{day:02d} 06:00")
        self.at("2026-05-18 09:00")
        return self

    def ask_for_bank(self, ref, **changes):
        given = {name: value for name, value in (SUPPLIER | BANKS[ref] | changes).items() if value}
        getattr(self, ref).ok("put", "qualification/supplier-details/", given)

    def approve_bank(self, ref):
        for person in (self.staff, self.second):
            for record in SupplierRecord.objects.filter(provider__ref=ref, state__in=SupplierRecord.PENDING):
                person.do(record, "approve", reason="Rang them")

    def document(self, ref, pounds):
        """An invoice or a credit note, for this amount before VAT."""
        self.amend("adjust", provider=ref, amount_pence=pounds, month="2026-04")
        self.staff.do(Adjustment.objects.get(invoice=None), "invoice_now")

    def make(self, **values):
        self.staff.do(PaymentRun, "make", **{"due_by_date": "2026-08-31"} | values)
        return PaymentRun.objects.latest("id")

    def approved(self):
        self.second.do(run := self.make(), "approve")
        return run

    def download(self, run):
        return self.staff.get(self.staff.url(run, "download"))

    def sent(self, run):
        """What its file tells the bank to pay."""
        paths = ("RmtInf/Ustrd", "CdtrAcct/Id/Othr/Id", "Amt/InstdAmt")
        payments = ElementTree.fromstring(self.download(run).content).iterfind(".//CdtTrfTxInf", NAMES)
        return [tuple(each.findtext(path, namespaces=NAMES) for path in paths) for each in payments]

    def take(self, content, **values):
        return self.staff.attempt(PaymentRun, "import_payments", file=upload(content), **values)


def outstanding():
    return {each.number: each.outstanding_pence for each in Invoice.objects.filter(is_paid=False)}
