"""Checking invoices and credit notes against what the log held when each was issued."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from flexledger.core.calendar import Month, london_date
from flexledger.core.money import pounds
from flexledger.eventlog import log
from flexledger.eventlog.models import MARKET
from flexledger.eventlog.schema import Recorded
from flexledger.reports.audit.adjustments import Records, month_of
from flexledger.reports.audit.replay import Replay
from flexledger.reports.audit.statements import Finding
from flexledger.reports.audit.vat import Vat, is_charge_for
from flexledger.rules import billing
from flexledger.settlement.events.billing import (
    AdjustmentMade,
    BillFinalised,
    InvoiceIssued,
    InvoiceLine,
    InvoiceNumbersSkipped,
)
from flexledger.settlement.events.statements import AwardSettled, StatementIssued
from flexledger.settlement.invoices.lines import ADJUSTMENT, result_lines
from flexledger.settlement.invoices.printing import rate_text
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations.invoices import number_of
from flexledger.trades.events import AwardMade

KINDS = (InvoiceIssued, InvoiceNumbersSkipped)
CHARGES_INVOICED = "charges.invoiced"
"""Known by its name in the log, since this app may not import `curtailment`."""


class Amount(NamedTuple):
    """What a line says of money. Its description is left out, since a later release may word it differently."""

    award: str
    net_pence: int
    working: str = ""

    def __str__(self) -> str:
        return f"{pounds(self.net_pence)}{f' for {self.award}' if self.award else ''}{self.working}"


def _worked(line: InvoiceLine) -> Amount:
    return Amount(line.award, line.net_pence, f" ({line.kind}, {line.quantity} {line.unit or 'item'} at £{line.price})")


def _compared(shown: Iterable[Amount], due: Iterable[Amount], source: str) -> Iterator[str]:
    ours, theirs = Counter(shown), Counter(due)
    yield from (f"it has a line of {each}, which is not in {source}" for each in ours - theirs)
    yield from (f"it lacks a line of {each}, which is in {source}" for each in theirs - ours)


def invoices_of(records: Records, month: Month) -> list[Recorded[InvoiceIssued]]:
    """The month's own, and later ones that correct it."""
    adjustments = (each.event for each in records if isinstance(each.event, AdjustmentMade))
    ids = {each.adjustment_id for each in adjustments if each.month == str(month)}
    return [
        record
        for record in records
        if isinstance(event := record.event, InvoiceIssued)
        and (
            month_of(record) == str(month)
            or ids.intersection(event.adjustment_ids)
            or (event.mode == billing.SALES and any(is_charge_for(line, str(month)) for line in event.lines))
        )
    ]


def _sums(invoice: InvoiceIssued) -> Iterator[str]:
    nets: dict[int | None, int] = defaultdict(int)
    for number, line in enumerate(invoice.rated_lines, 1):
        nets[line.vat_percent] += line.net_pence
        if abs(Fraction(line.quantity) * Fraction(line.price) * 100 - line.net_pence) > 1:
            yield f"line {number} is {pounds(line.net_pence)}, which is not {line.quantity} at £{line.price}"
    for total in invoice.by_rate:
        percent, rate = total.vat_percent or 0, rate_text(total.vat_percent)
        if total.net_pence != (net := nets.pop(total.vat_percent, 0)):
            yield f"its total at {rate} is {pounds(total.net_pence)}, but those lines add up to {pounds(net)}"
        # A provider's own invoice may round either way.
        is_near = invoice.mode == billing.PROVIDER_INVOICE and abs(100 * total.vat_pence - net * percent) < 100
        if total.vat_pence != (due := billing.vat_pence(net, percent=percent)) and not is_near:
            yield f"its VAT at {rate} is {pounds(total.vat_pence)}, but should be {pounds(due)}"
    yield from (f"it has no total for its lines at {rate_text(rate)}" for rate, net in nets.items() if net)
    if invoice.net_pence != (net := sum(line.net_pence for line in invoice.lines)):
        yield f"its total before VAT is {pounds(invoice.net_pence)}, but its lines add up to {pounds(net)}"
    if invoice.vat_pence != (vat := sum(total.vat_pence for total in invoice.by_rate)):
        yield f"its VAT is {pounds(invoice.vat_pence)}, but its rates add up to {pounds(vat)}"
    noun = "credit-note" if invoice.net_pence + invoice.vat_pence < 0 else "invoice"
    if invoice.kind != (kind := f"sales-{noun}" if invoice.mode == billing.SALES else noun):
        yield f"its kind is {invoice.kind}, but its total makes it {kind}"


class Ledger:
    """What is waiting to be invoiced, and under which number, at one position after another."""

    def __init__(self, records: Records, invoices: list[Recorded[InvoiceIssued]], month: Month) -> None:
        self.month, self.vat = str(month), Vat()
        self.events = {record.position: record.event for record in records}
        self.serials: dict[str, int] = defaultdict(int)
        self.statements: dict[int, int] = {}
        self.invoiced: dict[tuple[int, str | None], str] = {}
        self.waiting: dict[int, dict[int, AdjustmentMade]] = defaultdict(dict)
        self.awards: dict[int, AwardMade] = {}
        if invoices:
            last, about = invoices[-1].position, (each.event.provider_id for each in invoices)
            Replay(MARKET, [AwardMade], until=last, about=about).up_to(last, self._add_award)
        self.charges = _charges(records, invoices)

    def _add_award(self, record: Recorded[AwardMade]) -> None:
        self.awards[record.event.award_id] = record.event

    def _ref(self, award_id: int | None) -> str:
        return self.awards[award_id].ref if award_id in self.awards else ""

    def apply(self, record: Recorded[Any]) -> None:
        self.vat.apply(record)
        match event := record.event:
            case StatementIssued():
                self.statements[event.provider_id] = record.position
            case AdjustmentMade():
                self.waiting[event.provider_id][event.adjustment_id] = event
            case InvoiceNumbersSkipped() if event.first == self.serials[event.kind] + 1:
                self.serials[event.kind] = event.last
            case InvoiceIssued():
                self.serials[event.kind] = max(self.serials[event.kind], event.serial or 0)
                if event.statement_id:
                    self.invoiced.setdefault((event.provider_id, event.month), event.number)
                for key in event.adjustment_ids:
                    self.waiting[event.provider_id].pop(key, None)

    def check(self, record: Recorded[InvoiceIssued]) -> Iterator[str]:
        invoice = record.event
        yield from _sums(invoice)
        if invoice.mode != billing.PROVIDER_INVOICE and invoice.kind in Invoice.Kind.values:
            serial = self.serials[invoice.kind] + 1
            if (invoice.serial, invoice.number) != (serial, following := number_of(Invoice.Kind(invoice.kind), serial)):
                yield f"the next number in its series was {following}"
        months = [line.month or invoice.month for line in invoice.lines]
        if invoice.mode == billing.SALES:
            due = (Amount(self._ref(key), pence) for key, pence in self.charges.get(invoice.invoice_id, ()))
            yield from _compared((Amount(x.award, x.net_pence) for x in invoice.lines), due, "the charges assessed")
        else:
            yield from self._against_statement(invoice)
            yield from self._against_adjustments(invoice)
        today = london_date(record.recorded_at)
        rates = {month: self.vat.percent(invoice, month, today) for month in set(months)}
        for number, (line, month) in enumerate(zip(invoice.rated_lines, months, strict=True), 1):
            if line.vat_percent != rates[month]:
                shown, right = rate_text(line.vat_percent), rate_text(rates[month])
                yield f"line {number} has the rate {shown}, but should have {right}"

    def _against_adjustments(self, invoice: InvoiceIssued) -> Iterator[str]:
        waiting, lines = self.waiting[invoice.provider_id], [x for x in invoice.lines if x.kind == ADJUSTMENT]
        if sorted(invoice.adjustment_ids) != sorted(waiting):
            yield "it does not list exactly the adjustments that were waiting"

        def amount(award: str, pence: int, month: str | None) -> Amount:
            return Amount(award, pence, f" in {month}" if month and invoice.vat_totals else "")

        due = (amount(self._ref(each.award_id), each.amount_pence, each.month) for each in waiting.values())
        yield from _compared((amount(x.award, x.net_pence, x.month) for x in lines), due, "the waiting adjustments")

    def _against_statement(self, invoice: InvoiceIssued) -> Iterator[str]:
        """Another month's statement is left to that month's audit."""
        lines = [line for line in invoice.lines if line.kind != ADJUSTMENT]
        if invoice.statement_id is None:
            yield from _compared(map(_worked, lines), (), "any statement")
        if invoice.statement_id is None or invoice.month != self.month:
            return
        if earlier := self.invoiced.get((invoice.provider_id, invoice.month)):
            yield f"its month was already invoiced, by {earlier}"
        statement = self.events.get(position := self.statements.get(invoice.provider_id, 0))
        if statement is None or (invoice.statement_id, invoice.statement_version) != (position, statement.version):
            yield "it is not for the statement that stood when it was issued"
            return
        settled = (each for each in map(self.events.get, statement.results) if isinstance(each, AwardSettled))
        awards = ((self.awards[each.award_id], each) for each in settled if each.award_id in self.awards)
        due = result_lines(
            (award.ref, award.traded.group_ref if award.traded else None, each) for award, each in awards
        )
        yield from _compared(map(_worked, lines), map(_worked, due), "its statement")
        if (net := sum(line.net_pence for line in lines)) != (total := _total(statement)):
            yield f"its statement is for {pounds(total)}, but it has {pounds(net)} of that"


def _total(statement: StatementIssued) -> int:
    return statement.availability_pence + statement.utilisation_pence


def _charges(records: Records, invoices: list[Recorded[InvoiceIssued]]) -> dict[int, list[tuple[int, int]]]:
    """For each sales invoice, the connection and amount of each charge: as assessed, less what was invoiced before."""
    providers = {each.event.provider_id for each in invoices if each.event.mode == billing.SALES}
    collected = [each.event for each in records if hasattr(each.event, "charges_ids")]
    before: dict[tuple[int, str], dict[str, int]] = {}
    found: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for event in (each for each in collected if each.provider_id in providers):
        for assessed in (each.event for each in log.read(MARKET, event.charges_ids)):
            change = Counter(assessed.amounts)
            change.subtract(before.get(key := (assessed.connection_id, assessed.month), {}))
            found[event.invoice_id] += [(assessed.connection_id, pence) for pence in change.values() if pence]
            before[key] = assessed.amounts
    return found


def check_invoices(records: Records, invoices: list[Recorded[InvoiceIssued]], month: Month) -> Iterator[Finding]:
    """`records` has the month's results and statements, and every event of billing and VAT, in order."""
    ledger, wanted = Ledger(records, invoices, month), {each.position for each in invoices}
    for record in records:
        if record.position in wanted:
            yield from ((record.position, cause) for cause in ledger.check(record))
        if isinstance(event := record.event, BillFinalised) and (statement := ledger.events.get(event.statement_id)):
            is_invoiced = (event.provider_id, ledger.month) in ledger.invoiced
            if _total(statement) and not is_invoiced:
                yield event.statement_id, f"it became final with {pounds(_total(statement))} to pay, but has no invoice"
        ledger.apply(record)
