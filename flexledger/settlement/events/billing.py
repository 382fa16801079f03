"""From a provisional statement to a paid invoice."""

from datetime import date, datetime

from msgspec import Struct
from msgspec.structs import replace

from flexledger.eventlog.schema import Event, ProviderEvent, event_type
from flexledger.rules.billing import SALES


@event_type("bill.opened", version=1)
class BillOpened(ProviderEvent, frozen=True, kw_only=True):
    """A provider's month enters the billing cycle, and keeps the mode that it entered under."""

    bill_id: int
    month: str
    mode: str
    cut_off_at: datetime
    final_due_at: datetime


@event_type("bill.put-off", version=1)
class BillPutOff(ProviderEvent, frozen=True, kw_only=True):
    """By a reissue that lowers it, or by deferral to the next cycle."""

    bill_id: int
    final_due_at: datetime
    is_deferral: bool
    reason: str


@event_type("bill.finalised", version=1)
class BillFinalised(ProviderEvent, frozen=True, kw_only=True):
    bill_id: int
    statement_id: int
    invoice_id: int | None
    """None if there was nothing to invoice."""


@event_type("query.raised", version=1)
class QueryRaised(ProviderEvent, frozen=True, kw_only=True):
    query_id: int
    bill_id: int
    award_id: int | None


@event_type("query.message-added", version=1)
class QueryMessageAdded(ProviderEvent, frozen=True, kw_only=True):
    """People sign what they write, so the text is kept outside the log, where it can be erased."""

    query_id: int
    text_id: int
    is_from_provider: bool


@event_type("query.closed", version=1)
class QueryClosed(ProviderEvent, frozen=True, kw_only=True):
    query_id: int
    state: str


class Party(Struct, frozen=True, kw_only=True):
    name: str
    vat_number: str


class InvoiceLine(Struct, frozen=True, kw_only=True):
    kind: str
    award: str
    description: str
    quantity: str
    unit: str
    price: str
    net_pence: int
    month: str | None = None
    """Of the supply that it is for, or that it corrects."""
    vat_percent: int | None = None
    """None for a supply that bears no UK VAT. Read it through `InvoiceIssued.rated_lines`."""


class VatTotal(Struct, frozen=True, kw_only=True):
    """All that a document has at one rate."""

    vat_percent: int | None
    net_pence: int
    vat_pence: int


class PurchaseCodes(Struct, frozen=True, kw_only=True, omit_defaults=True):
    supplier_number: str = ""
    purchase_order: str = ""
    cost_centre: str = ""
    ledger_code: str = ""


@event_type("invoice.issued", version=1)
class InvoiceIssued(ProviderEvent, frozen=True, kw_only=True):
    """It holds its own copy of all that it shows, but for the provider's address, which is kept with its PDF."""

    invoice_id: int
    kind: str
    mode: str
    serial: int | None
    """Its place in the gapless series of its kind. A provider's own invoice has none."""
    number: str
    month: str | None
    statement_id: int | None
    statement_version: int | None
    issue_date: date
    supply_date: date
    due_date: date
    supplier: Party
    customer: Party
    customer_address: str
    lines: list[InvoiceLine]
    adjustment_ids: list[int]
    net_pence: int
    vat_percent: int | None
    """The rate of every line. None if none bears VAT, or if their rates differ."""
    vat_pence: int
    head_position: int
    head_hash: str
    supplier_address: str = ""
    """On a sales invoice, where the operator is the supplier."""
    vat_totals: list[VatTotal] = []
    """Empty on a document that was stored with one rate for all its lines. Read it through `by_rate`."""
    caution: str = ""
    """For whoever pays it, if it may replace a document that a restore lost."""
    codes: PurchaseCodes = PurchaseCodes()
    """For its e-invoice, as they were when it was issued. A sales invoice has none, since they are the buyer's."""

    @property
    def by_rate(self) -> list[VatTotal]:
        whole = VatTotal(vat_percent=self.vat_percent, net_pence=self.net_pence, vat_pence=self.vat_pence)
        return self.vat_totals or [whole]

    @property
    def rated_lines(self) -> list[InvoiceLine]:
        return self.lines if self.vat_totals else [replace(line, vat_percent=self.vat_percent) for line in self.lines]

    @property
    def has_vat(self) -> bool:
        return any(total.vat_percent is not None for total in self.by_rate)

    @property
    def provider(self) -> Party:
        return self.customer if self.mode == SALES else self.supplier


@event_type("invoice.printed", version=1)
class InvoicePrinted(ProviderEvent, frozen=True, kw_only=True):
    invoice_id: int
    sha256: str


@event_type("payment.recorded", version=1)
class PaymentRecorded(ProviderEvent, frozen=True, kw_only=True):
    """It has the sign of its invoice's total, unless it reverses a payment."""

    payment_id: int
    invoice_id: int
    amount_pence: int
    paid_date: date
    reference: str


@event_type("adjustment.made", version=1)
class AdjustmentMade(ProviderEvent, frozen=True, kw_only=True):
    adjustment_id: int
    month: str | None
    award_id: int | None
    amount_pence: int
    reason: str
    result_id: int | None = None
    """The award's new result, if it came from settling again."""


@event_type("provider.notified", version=1)
class ProviderNotified(ProviderEvent, frozen=True, kw_only=True):
    kind: str
    month: str | None
    text: str


@event_type("invoice-numbers.skipped", version=1)
class InvoiceNumbersSkipped(Event, frozen=True, kw_only=True):
    """They were on documents that a restore has lost."""

    kind: str
    first: int
    last: int
    reason: str
