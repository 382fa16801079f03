import hashlib
import re
from decimal import Decimal
from xml.etree import ElementTree

import pytest
from msgspec.structs import replace
from peppol.xsd import validate_xsd

from flexledger.core.errors import Unknown
from flexledger.core.money import format_pence
from flexledger.eventlog.models import Record
from flexledger.registry.models import ParameterChange, ProviderContact
from flexledger.settlement.events.billing import InvoiceIssued, InvoiceLine, Party
from flexledger.settlement.invoices.printing import invoice_pdf
from flexledger.settlement.invoices.ubl import invoice_ubl
from flexledger.settlement.models import Adjustment, FinanceCodes, Invoice
from flexledger.settlement.operations.invoices import amounts
from flexledger.settlement.queries.e_invoices import ubl_of
from flexledger.settlement.queries.vat import totals_by_rate
from tests.billing import rebuilt_alike, words_in
from tests.eventlog.test_frozen_events import FROZEN, restore
from tests.live import operator_of
from tests.website.test_money import finance, follow

pytestmark = pytest.mark.once

ADDRESS, AWKWARD = "Unit 4\n1 North Lane\n\nLeeds\nLS1 1AA", '<b>Tŷ & "Sons"</b> ]]> \x0b\uffff'
SUPPLIER = "AccountingSupplierParty/Party/"


class Ubl:
    """A document that has passed the UBL 2.1 schemas."""

    def __init__(self, content):
        assert validate_xsd(content) == (True, [])
        self.root = ElementTree.fromstring(content)
        for element in self.root.iter():
            element.tag = element.tag.partition("}")[2]

    def __getitem__(self, path):
        return [each.text for each in self.root.findall(path)]

    def assert_is_as_printed(self, pdf):
        """Every line and total, in the PDF's own order. Quantity times price must give each line."""
        text, is_credit = words_in(pdf), self.root.tag == "CreditNote"
        assert f"{'Credit note' if is_credit else 'Invoice'} number {self['ID'][0]}" in text
        nets, expected = [], []
        for line in self.root.findall(f"{self.root.tag}Line"):
            quantity, net = Decimal(line[1].text), Decimal(line.findtext("LineExtensionAmount"))
            price, category = Decimal(line.findtext("Price/PriceAmount")), line.find("Item/ClassifiedTaxCategory")
            assert (price >= 0, abs(quantity * price - net) <= Decimal("0.005")) == (True, True)
            rate = {"O": "", "E": "No VAT "}.get(category.findtext("ID"), f"{category.findtext('Percent')}% ")
            expected.append(f"{rate}{money(net)} ")
            nets.append(net)
        [net], [vat] = self["LegalMonetaryTotal/TaxExclusiveAmount"], self["TaxTotal/TaxAmount"]
        [gross], parts = self["LegalMonetaryTotal/PayableAmount"], self.root.findall("TaxTotal/TaxSubtotal")
        assert sum(nets) == Decimal(net) == sum(Decimal(part[0].text) for part in parts)
        assert Decimal(gross) - Decimal(net) == Decimal(vat) == sum(Decimal(part[1].text) for part in parts)
        expected += [f"{money(part[0].text)} {money(part[1].text)} " for part in parts if len(parts) > 1]
        expected += [f"Total before VAT {money(net)} ", f"{money(vat)} " if Decimal(vat) else ""]
        expected += [f"Total {'credited' if is_credit else 'payable'} {money(gross)} "]
        assert re.search(".*".join(map(re.escape, expected)), text), (expected, text)


def money(amount):
    return f"{'-' if Decimal(amount) < 0 else ''}£{abs(Decimal(amount)):,.2f}"


def line(pence, percent=20, *, quantity="1", unit="", price=None, description="Utilisation"):
    figures = {"quantity": quantity, "unit": unit, "price": price or format_pence(pence), "net_pence": pence}
    return InvoiceLine(kind="utilisation", award="north-a", description=description, vat_percent=percent, **figures)


def kinds_of_document(stored):
    """By name, each with its type code and its categories of VAT."""

    def made(*lines, number="GB123456782", name="North Ltd", mode="self-billing", ours="GB999999973"):
        parties = [Party(name=name, vat_number=number), Party(name="Example Networks plc", vat_number=ours)]
        supplier, customer = reversed(parties) if mode == "sales" else parties
        totals = amounts(totals_by_rate((each.vat_percent, each.net_pence) for each in lines))
        addresses = {"supplier_address": "1 Grid Road", "customer_address": "1 Grid Road"}
        return replace(stored, mode=mode, supplier=supplier, customer=customer, lines=[*lines], **addresses, **totals)

    energy = line(123_457, quantity="12.345678", unit="MWh", price="100.00")
    below_zero = line(-1_250, quantity="2.5", unit="MWh", price="-5.00")
    hours, untaxed = line(8_000, quantity="8", unit="hours", price="10.00"), line(8_000, None)
    return {
        "invoice": (made(energy, below_zero, hours, line(-3_003), line(0)), "389", "S"),
        "credit note": (made(hours, below_zero, line(-20_001)), "261", "S"),
        "two rates": (made(line(8_000, 25), line(-3_003)), "389", "SS"),
        "zero rate": (made(line(8_000, 0)), "389", "Z"),
        "newly registered": (made(hours, line(-9_000, None)), "389", "SE"),
        "not registered": (made(untaxed, number=""), "389", "O"),
        "neither registered": (made(line(-500, None), number="", ours=""), "261", "O"),
        "Irish": (made(untaxed, number="IE6433435F"), "389", "O"),
        "Northern Irish": (made(hours, number="XI123456782", ours="999999973"), "389", "S"),
        "VAT on words": (made(hours, number="NOTREGISTERED"), "389", "S"),
        "awkward text": (made(line(100, description=AWKWARD), name=AWKWARD), "389", "S"),
        "sale": (made(line(2_500), line(-500, 25), mode="sales"), "380", "SS"),
        "sale to one not registered": (made(line(2_500), mode="sales", number=""), "380", "S"),
        "sale with no VAT": (made(untaxed, mode="sales", ours=""), "380", "O"),
        "sales credit note": (made(line(-2_500), mode="sales"), "381", "S"),
    }


def ubl(invoice):
    return invoice_ubl(invoice, provider_ref="north", provider_address=ADDRESS)


@pytest.fixture
def stored(db):
    """As an earlier release issued them."""
    restore(FROZEN / "curtailment.jsonl")
    return [record.decoded().event for record in Record.objects.of(InvoiceIssued).order_by("id")]


def test_every_kind_of_document_passes_the_schemas_and_equals_its_pdf(stored):
    found = {}
    for name, (invoice, code, categories) in kinds_of_document(stored[0]).items():
        found[name] = document = Ubl(ubl(invoice))
        document.assert_is_as_printed(invoice_pdf(invoice, ADDRESS))
        assert document[f"{document.root.tag}TypeCode"] == [code]
        assert "".join(document["TaxTotal/TaxSubtotal/TaxCategory/ID"]) == categories
        assert ("selfbilling" in document["CustomizationID"][0]) == (code in ("389", "261"))
    assert found["invoice"]["InvoiceLine/InvoicedQuantity"] == ["12.345678", "-2.5", "8", "-1", "1"]
    assert found["credit note"]["CreditNoteLine/CreditedQuantity"] == ["-8", "2.5", "1"]
    assert found["invoice"][f"{SUPPLIER}PostalAddress//"][:2] == ["Unit 4", "1 North Lane"]
    assert found["invoice"][".//AddressLine/Line"] == ["Leeds, LS1 1AA"]
    assert found["not registered"][".//PartyTaxScheme"] == []
    assert found["not registered"][".//EndpointID"] == ["NO-UK-VAT-NUMBER", "GB999999973"]
    assert found["Irish"][".//Country/IdentificationCode"] == ["IE", "GB"]
    assert found["Northern Irish"][".//PartyTaxScheme/CompanyID"] == ["XI123456782", "GB999999973"]
    assert found["Northern Irish"][".//Country/IdentificationCode"] == ["GB", "GB"]
    assert found["sale"][".//RegistrationName"] == ["Example Networks plc", "North Ltd"]
    assert found["awkward text"][".//Item/Name"] == ['<b>Tŷ & "Sons"</b> ]]> [U+000B][U+FFFF]']


def test_the_bytes_of_an_issued_document_never_change(stored):
    """If this fails, keep the old form for the documents that are stored, and give only new ones the new."""
    for invoice in stored:
        Ubl(ubl(invoice)).assert_is_as_printed(invoice_pdf(invoice, ADDRESS))
    every = [*stored, *(invoice for invoice, _, _ in kinds_of_document(stored[0]).values())]
    pinned = "8abd63a2c8f68d4cc66ee4a1c30b9888e685877a53f9178210ba871728b9a32e"
    assert hashlib.sha256(b"".join(map(ubl, every))).hexdigest() == pinned


def test_every_door_gives_the_same_file_whatever_changes_after_it_is_issued(half_sent):
    billing, north = half_sent, half_sent.north
    billing.meter("north-a", "17:30", "18:00")
    codes = {"provider": north.record.id, "supplier_number": "00417", "purchase_order": "PO-9", "ledger_code": "6150"}
    billing.staff.do(FinanceCodes, "set_codes", **codes)
    for day in ("01", "15"):
        billing.tick(f"2026-05-{day} 06:00")
    answer = north.call("get", "invoices/1/ubl/")
    assert (answer["Content-Type"], "SB-000001.xml" in answer["Content-Disposition"]) == ("application/xml", True)
    document = Ubl(answer.content)
    document.assert_is_as_printed(billing.pdf())
    paths = ["OrderReference/ID", "AccountingCost", f"{SUPPLIER}PartyIdentification/ID", ".//PayableAmount", "DueDate"]
    assert [document[path] for path in paths] == [["PO-9"], ["6150"], ["00417"], ["120.00"], ["2026-07-14"]]
    assert billing.south.call("get", "invoices/1/ubl/").status_code == 404

    billing.staff.do(FinanceCodes.objects.get(), "amend", purchase_order="PO-10")
    billing.staff.do(ParameterChange, "set_parameters", legal_name="Renamed plc", reason="Merger")
    billing.amend("adjust", provider="north", amount_pence="-30", month="2026-04")
    billing.staff.do(Adjustment.objects.get(), "invoice_now")
    credit = Ubl(north.call("get", "invoices/2/ubl/").content)
    credit.assert_is_as_printed(billing.pdf(2))
    assert (credit["OrderReference/ID"], credit[".//InvoiceDocumentReference/ID"]) == (["PO-10"], ["SB-000001"])
    ProviderContact.objects.update(address="")  # As erasing it does.
    assert rebuilt_alike()
    again = [
        north.call("get", "invoices/1/ubl/"),
        operator_of(billing.staff).call("get", "operator/invoices/1/ubl/"),
        follow(finance(north).get("/provider/invoices/1/"), "Peppol"),
        billing.staff.get(billing.staff.url(Invoice.objects.get(id=1), "download_ubl")),
    ]
    assert {each.content for each in again} == {answer.content}
    with pytest.raises(Unknown, match="issued this invoice itself"):
        ubl_of(Invoice(mode="provider-invoice"))
