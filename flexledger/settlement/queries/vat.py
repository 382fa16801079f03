"""The VAT that each line of a document bears, and what keeps a VAT document from being issued."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem, quote
from flexledger.eventlog import log
from flexledger.registry.queries import vat as registry
from flexledger.rules import billing
from flexledger.rules.identifiers import has_uk_vat_form, is_uk_vat_number, is_vat_number
from flexledger.settlement.events.billing import InvoiceIssued, VatTotal
from flexledger.settlement.models import Adjustment, Invoice, Statement

NO_OPERATOR_NUMBER = Problem("", "the operator has not set a valid UK VAT number of its own", "operator-vat-number")


class Supply(NamedTuple):
    """How one month's supply is taxed."""

    vat_percent: int | None
    vat_number: str = ""
    """The provider's at the time."""


def totals_by_rate(amounts: Iterable[tuple[int | None, int]]) -> list[VatTotal]:
    """From each line's rate and net pence. The highest rate comes first, and what bears no VAT last."""
    nets: dict[int | None, int] = defaultdict(int)
    for percent, pence in amounts:
        nets[percent] += pence
    return [
        VatTotal(vat_percent=percent, net_pence=net, vat_pence=billing.vat_pence(net, percent=percent or 0))
        for percent, net in sorted(nets.items(), key=lambda each: 1 if each[0] is None else -each[0])
    ]


def supply_date(month: str | None, today: date) -> date:
    return min(billing.last_date_of(Month.parse(month)), today) if month else today


def _documents(invoices: Iterable[int]) -> list[InvoiceIssued]:
    positions = list(invoices)
    return [record.event for record in log.read(log.MARKET, positions)] if positions else []


def _invoices_for(months: Collection[tuple[int, str]]) -> list[InvoiceIssued]:
    """Each is a provider and a month."""
    near = Invoice.objects.filter(provider_id__in={key for key, _ in months}, month__in={month for _, month in months})
    rows = near.exclude(statement=None).values_list("provider_id", "month", "position")
    return _documents(position for key, month, position in rows if (key, month) in months)


def _as_invoiced(document: InvoiceIssued) -> Supply | None:
    """VAT that was paid on a foreign number, or on words, was never due: the supply itself bore none."""
    own = (line for line in document.rated_lines if line.kind != "adjustment" or line.month == document.month)
    if (line := next(own, None)) is None:
        return None
    number = document.supplier.vat_number
    return (
        Supply(line.vat_percent, number) if line.vat_percent is not None and has_uk_vat_form(number) else Supply(None)
    )


class Purchases:
    """What the operator buys from these providers. It makes the same few queries for any number of them."""

    def __init__(self, provider_ids: Collection[int], adjustments: Iterable[Adjustment], *, today: date) -> None:
        self.today, self.rates, self.registrations = today, registry.rates(), registry.registrations(provider_ids)
        self.adjustments: dict[int, list[Adjustment]] = defaultdict(list)
        for row in adjustments:
            self.adjustments[row.provider_id].append(row)
        corrected = {(row.provider_id, row.month) for rows in self.adjustments.values() for row in rows if row.month}
        documents = _invoices_for(corrected) if corrected else []
        self._invoiced = {(each.provider_id, each.month): _as_invoiced(each) for each in documents}

    def supply(self, provider_id: int, month: str | None) -> Supply:
        """As that month was invoiced or, if it has not been, as things stood on its last day."""
        if invoiced := self._invoiced.get((provider_id, month)):
            return invoiced
        day = supply_date(month, self.today)
        own = self.registrations[provider_id]
        if registry.mistyped(number := own.number_on(day)):
            number = own.number  # Whatever replaced it is a correction, not a new registration.
        return Supply(self.rates.on(day), number) if has_uk_vat_form(number) else Supply(None)

    def next_document(self, provider_id: int, statement: Statement | None = None) -> "NextDocument":
        """An adjustment that names no month goes with the statement, or else is a supply of today."""
        month, adjustments = statement.month if statement else None, self.adjustments[provider_id]
        return NextDocument(
            self.registrations[provider_id],
            statement,
            self.supply(provider_id, month),
            [(row, self.supply(provider_id, row.month or month)) for row in adjustments],
        )


@dataclass(frozen=True)
class NextDocument:
    """A statement, if there is one, and every adjustment that is waiting."""

    registration: registry.Registration
    statement: Statement | None
    supply: Supply
    adjustments: Sequence[tuple[Adjustment, Supply]]

    @property
    def amounts(self) -> list[tuple[Supply, int]]:
        own = [(self.supply, self.statement.total_pence)] if self.statement and self.statement.total_pence else []
        return own + [(supply, row.amount_pence) for row, supply in self.adjustments]

    @property
    def totals(self) -> list[VatTotal]:
        return totals_by_rate((supply.vat_percent, pence) for supply, pence in self.amounts)

    @property
    def net_pence(self) -> int:
        return sum(pence for _, pence in self.amounts)

    @property
    def vat_pence(self) -> int:
        return sum(total.vat_pence for total in self.totals)

    @property
    def vat_number(self) -> str:
        """The provider's or, if it has deregistered, that under which it made the supplies that bear VAT."""
        earlier = (supply.vat_number for supply, _ in self.amounts if supply.vat_percent is not None)
        number = self.registration.number
        return number if has_uk_vat_form(number) else next(earlier, number if is_vat_number(number) else "")

    def self_billing_problems(self, *, operator_number: str, today: date) -> Iterator[Problem]:
        """A document that bears no VAT needs neither an agreement nor the operator's number."""
        if any(total.vat_percent is not None for total in self.totals):
            own = None if is_uk_vat_number(operator_number) else NO_OPERATOR_NUMBER
            # A number that was mistyped and then removed is past mending, and must not hold a credit for ever.
            theirs = registry.mistyped(self.registration.number)
            yield from filter(None, [own, theirs, self.registration.agreement_problem(today)])


def sales_rates(provider_id: int, months: Collection[str], *, today: date) -> dict[str, int | None]:
    """For each month's charges: the rate at which they were first invoiced, or else that of its last day."""
    rates = registry.rates()
    found: dict[str, int | None] = {month: rates.on(supply_date(month, today)) for month in months}
    earlier = Invoice.objects.owned_by(provider_id).filter(mode=billing.SALES, month__gte=min(months))
    for document in sorted(_documents(earlier.values_list("position", flat=True)), key=lambda each: -each.invoice_id):
        for line in document.rated_lines:
            for month in months:
                # A line that was stored without its month names it in its description.
                if line.month == month if line.month else Month.parse(month).name in line.description:
                    found[month] = line.vat_percent
    return found


def warning_about(invoice: Invoice) -> str:
    """A stored document may have been issued before VAT numbers were checked."""
    number = invoice.document.supplier.vat_number
    if invoice.mode == billing.SALES and not number:
        return "This was issued without VAT while the operator had no VAT number set. Tell your tax team."
    if not invoice.vat_pence or has_uk_vat_form(number):
        return ""
    return f"This shows VAT, but the supplier's number, {quote(number)}, is not a UK VAT number. Tell your tax team."
