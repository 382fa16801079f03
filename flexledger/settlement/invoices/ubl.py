"""Invoices and credit notes as Peppol BIS 3.0 UBL. An issued document's bytes must never change, and a test pins them.

The order of the elements is that of the UBL 2.1 schemas. Codes such as BR-27 name rules of EN 16931 or of Peppol.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from flexledger.core.calendar import Month, london_date
from flexledger.core.money import format_pence
from flexledger.rules.billing import SALES, last_date_of
from flexledger.rules.identifiers import has_uk_vat_form, is_vat_number
from flexledger.settlement.events.billing import InvoiceIssued, InvoiceLine, Party, VatTotal
from flexledger.settlement.invoices.printing import payment_terms, wording

MEDIA_TYPE = "application/xml"
NO_ADDRESS = "NO-UK-VAT-NUMBER"
"""Peppol requires an electronic address of both parties. This says that there is none, and can be nobody's."""

_NAMESPACE = "urn:oasis:names:specification:ubl:schema:xsd:"
_PEPPOL = "urn:fdc:peppol.eu:2017:poacc:"
_UNITS = {"MWh": "MWH", "MW·h": "MWH", "hours": "HUR", "": "C62"}
_ADDRESS_SCHEMES = {
    "AT": "9914",
    "BE": "9925",
    "BG": "9926",
    "CY": "9928",
    "CZ": "9929",
    "DE": "9930",
    "EE": "9931",
    "EL": "9933",
    "ES": "9920",
    "FR": "9957",
    "GB": "9932",
    "HR": "9934",
    "IE": "9935",
    "IT": "0211",
    "LT": "9937",
    "LU": "9938",
    "LV": "9939",
    "MT": "9943",
    "NL": "9944",
    "PL": "9945",
    "PT": "9946",
    "RO": "9947",
    "SI": "9949",
    "SK": "9950",
}
"""Peppol's code for each country whose VAT numbers are electronic addresses."""
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_CORRECTED = re.compile(r"Adjustment for \w+ \d+ \(invoice (.+?)(?:, supplied under VAT number \w+)?\): ")
_NO_VAT = "The supplier had no UK VAT number at the time of supply."


def _value(name: str, value: object, **attributes: str) -> Element | None:
    """Peppol allows no empty element. A character that XML cannot hold is named, as it is in the PDF."""
    text = "" if value is None else _NOT_IN_XML.sub(lambda found: f"[U+{ord(found[0]):04X}]", str(value)).strip()
    element = Element(f"cbc:{name}", attributes)
    element.text = text
    return element if text else None


def _group(name: str, *children: Element | None) -> Element | None:
    element = Element(f"cac:{name}")
    element.extend(child for child in children if child is not None)
    return element if len(element) else None


def _amount(name: str, pence: int) -> Element | None:
    return _value(name, format_pence(pence), currencyID="GBP")


def _tax_scheme(name: str = "VAT") -> Element | None:
    return _group("TaxScheme", _value("ID", name))


def _prefixed(number: str) -> str:
    """With its country's code (BR-CO-09), or blank if it is no VAT number."""
    if has_uk_vat_form(number):
        return number if number.startswith(("GB", "XI")) else f"GB{number}"
    return number if is_vat_number(number) else ""


def _party(party: Party, address: str, *, identifier: str, has_vat: bool, is_supplier: bool) -> Element | None:
    number = _prefixed(party.vat_number)
    # Northern Ireland's XI is a prefix for trade in goods, and the registration is the UK's.
    registered = re.sub("^XI", "GB", number)
    prefix = registered[:2] or "GB"
    scheme, endpoint = (
        (_ADDRESS_SCHEMES[prefix], registered) if number and prefix in _ADDRESS_SCHEMES else ("9932", NO_ADDRESS)
    )
    tax = None
    if has_vat and number:
        tax = _group("PartyTaxScheme", _value("CompanyID", number), _tax_scheme())
    elif is_supplier and party.vat_number:
        # A document outside VAT may give no VAT number (BR-O-02), but may give another tax registration.
        tax = _group("PartyTaxScheme", _value("CompanyID", party.vat_number), _tax_scheme("TAX"))
    lines = [line.strip() for line in address.split("\n") if line.strip()]
    return _group(
        "Party",
        _value("EndpointID", endpoint, schemeID=scheme),
        _group("PartyIdentification", _value("ID", identifier)),
        _group(
            "PostalAddress",
            *map(_value, ("StreetName", "AdditionalStreetName"), lines),
            _group("AddressLine", _value("Line", ", ".join(lines[2:]))),
            _group("Country", _value("IdentificationCode", "GR" if prefix == "EL" else prefix)),
        ),
        tax,
        _group("PartyLegalEntity", _value("RegistrationName", party.name)),
    )


def _parties(invoice: InvoiceIssued, provider_ref: str, provider_address: str) -> Iterator[Element | None]:
    provider = (provider_address, invoice.codes.supplier_number or provider_ref)
    if invoice.mode == SALES:
        # A supplier must have some identifier (BR-CO-26).
        sides = [(invoice.supplier_address, "" if invoice.has_vat else invoice.supplier.name), provider]
    else:
        sides = [provider, (invoice.customer_address, "")]
    for role, party, (address, identifier) in zip(
        ("Supplier", "Customer"), (invoice.supplier, invoice.customer), sides, strict=True
    ):
        details = _party(party, address, identifier=identifier, has_vat=invoice.has_vat, is_supplier=role == "Supplier")
        yield _group(f"Accounting{role}Party", details)


def _category(name: str, percent: int | None, *, has_vat: bool, reason: str = "") -> Element | None:
    """What is outside VAT may not share a document with another category (BR-O-11), so there it is called exempt."""
    code = "S" if percent else "Z" if percent == 0 else "E" if has_vat else "O"
    return _group(
        name,
        _value("ID", code),
        _value("Percent", (percent or 0) if has_vat else None),
        _value("TaxExemptionReason", reason if percent is None else None),
        _tax_scheme(),
    )


def _subtotal(total: VatTotal, sign: int, *, has_vat: bool) -> Element | None:
    return _group(
        "TaxSubtotal",
        _amount("TaxableAmount", sign * total.net_pence),
        _amount("TaxAmount", sign * total.vat_pence),
        _category("TaxCategory", total.vat_percent, has_vat=has_vat, reason=_NO_VAT),
    )


def _totals(invoice: InvoiceIssued, sign: int) -> Iterator[Element | None]:
    net, vat = sign * invoice.net_pence, sign * invoice.vat_pence
    subtotals = (_subtotal(total, sign, has_vat=invoice.has_vat) for total in invoice.by_rate)
    yield _group("TaxTotal", _amount("TaxAmount", vat), *subtotals)
    yield _group(
        "LegalMonetaryTotal",
        _amount("LineExtensionAmount", net),
        _amount("TaxExclusiveAmount", net),
        _amount("TaxInclusiveAmount", net + vat),
        _amount("PayableAmount", net + vat),
    )


def _line(number: int, line: InvoiceLine, sign: int, *, has_vat: bool) -> Element | None:
    """A price may not be negative (BR-27), so the quantity bears the line's sign."""
    quantity = Decimal(line.quantity)
    if line.price.startswith("-") != (sign < 0) and quantity:
        quantity = quantity.copy_negate()
    return _group(
        "CreditNoteLine" if sign < 0 else "InvoiceLine",
        _value("ID", number),
        _value("CreditedQuantity" if sign < 0 else "InvoicedQuantity", f"{quantity:f}", unitCode=_UNITS[line.unit]),
        _amount("LineExtensionAmount", sign * line.net_pence),
        _group(
            "Item",
            _value("Name", line.description),
            _group("SellersItemIdentification", _value("ID", line.award)),
            _category("ClassifiedTaxCategory", line.vat_percent, has_vat=has_vat),
        ),
        _group("Price", _value("PriceAmount", line.price.removeprefix("-"), currencyID="GBP")),
    )


def _heading(invoice: InvoiceIssued, *, is_credit: bool) -> Iterator[Element | None]:
    process, codes = ("billing", (380, 381)) if invoice.mode == SALES else ("selfbilling", (389, 261))
    _, under, notice = wording(invoice, "credit note" if is_credit else "invoice")
    log = f"Market log at position {invoice.head_position:,}: {invoice.head_hash}"
    note = _value("Note", "\n".join(filter(None, [invoice.caution, under, notice, log])))
    supplied = _value("TaxPointDate", invoice.supply_date)
    yield _value("CustomizationID", f"urn:cen.eu:en16931:2017#compliant#{_PEPPOL}{process}:3.0")
    yield _value("ProfileID", f"{_PEPPOL}{process}:01:1.0")
    yield _value("ID", invoice.number)
    yield _value("IssueDate", invoice.issue_date)
    if is_credit:
        yield from (supplied, _value("CreditNoteTypeCode", codes[1]), note)
    else:
        yield from (_value("DueDate", invoice.due_date), _value("InvoiceTypeCode", codes[0]), note, supplied)
    yield _value("DocumentCurrencyCode", "GBP")


def _references(invoice: InvoiceIssued, provider_ref: str) -> Iterator[Element | None]:
    yield _value("AccountingCost", invoice.codes.ledger_code)
    yield _value("BuyerReference", invoice.codes.cost_centre or provider_ref)
    if invoice.month:
        month = Month.parse(invoice.month)
        first, last = london_date(month.starts_at), last_date_of(month)
        yield _group("InvoicePeriod", _value("StartDate", first), _value("EndDate", last))
    yield _group("OrderReference", _value("ID", invoice.codes.purchase_order))
    # A line's description is the document's only copy of the number of the invoice that it corrects.
    corrected = {found[1] for line in invoice.lines if (found := _CORRECTED.match(line.description))}
    for number in sorted(corrected):
        yield _group("BillingReference", _group("InvoiceDocumentReference", _value("ID", number)))


def invoice_ubl(invoice: InvoiceIssued, *, provider_ref: str, provider_address: str) -> bytes:
    """As in the PDF, a credit note shows what is credited as positive."""
    is_credit = invoice.net_pence + invoice.vat_pence < 0
    name, sign = ("CreditNote", -1) if is_credit else ("Invoice", 1)
    # A credit note has no other place for its due date. Code 1 leaves the means of payment open.
    repayment = _group("PaymentMeans", _value("PaymentMeansCode", 1), _value("PaymentDueDate", invoice.due_date))
    parts = [
        *_heading(invoice, is_credit=is_credit),
        *_references(invoice, provider_ref),
        *_parties(invoice, provider_ref, provider_address),
        repayment if is_credit else None,
        _group("PaymentTerms", _value("Note", payment_terms(invoice))),
        *_totals(invoice, sign),
        *(_line(number, line, sign, has_vat=invoice.has_vat) for number, line in enumerate(invoice.rated_lines, 1)),
    ]
    spaces = {"xmlns": name, "xmlns:cac": "CommonAggregateComponents", "xmlns:cbc": "CommonBasicComponents"}
    root = Element(name, {prefix: f"{_NAMESPACE}{space}-2" for prefix, space in spaces.items()})
    root.extend(part for part in parts if part is not None)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'.encode()
