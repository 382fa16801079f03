"""The rate of VAT that each line should bear, from the events before its document."""

from collections import defaultdict
from datetime import date, datetime
from typing import Any

from flexledger.core.calendar import Month, london_date
from flexledger.eventlog.schema import Recorded
from flexledger.registry import events
from flexledger.registry.parameters import OperatorParameters
from flexledger.rules.billing import SALES, last_date_of
from flexledger.rules.identifiers import has_uk_vat_form, is_uk_vat_number
from flexledger.settlement.events.billing import InvoiceIssued, InvoiceLine

KINDS = (
    events.ParametersSet,
    events.ParametersPlanned,
    events.ParametersPlanCancelled,
    events.ProviderRegistered,
    events.SupplierDetailsSubmitted,
    events.SupplierDetailsDecided,
    events.VatNumberChanged,
)
_DEFAULT = OperatorParameters().vat_percent


def is_charge_for(line: InvoiceLine, month: str) -> bool:
    """A line that was stored without its month names it in its description."""
    return line.month == month if line.month else Month.parse(month).name in line.description


class Vat:
    def __init__(self) -> None:
        self.parameters: dict[str, Any] = {"vat_percent": _DEFAULT, "vat_number": ""}
        self.made: list[tuple[datetime, int]] = []
        self.planned: dict[int, tuple[datetime, int]] = {}
        self.numbers: dict[int, str] = defaultdict(str)
        self.submitted: dict[int, str] = {}
        self.changes: dict[int, list[events.VatNumberChanged]] = defaultdict(list)
        self.documents: dict[int, list[InvoiceIssued]] = defaultdict(list)
        self.rates_each_line = False
        """Until the first document with totals by rate, a document bore the one rate of the day of its issue."""

    def apply(self, record: Recorded[Any]) -> None:
        match event := record.event:
            case events.ParametersPlanned() if "vat_percent" in event.changes:
                self.planned[record.position] = (event.starts_at, int(event.changes["vat_percent"]))
            case events.ParametersPlanCancelled():
                self.planned.pop(event.plan_id, None)
            case events.ParametersSet():
                self.parameters |= event.changes
                if plan := self.planned.pop(event.plan_id or 0, None):
                    self.made.append(plan)
                elif "vat_percent" in event.changes:
                    self.made.append((record.recorded_at, int(event.changes["vat_percent"])))
            case events.ProviderRegistered():
                self.numbers[event.provider_id] = event.vat_number
            case events.SupplierDetailsSubmitted():
                self.submitted[event.details_id] = event.vat_number
            case events.SupplierDetailsDecided(is_accepted=True):
                self.numbers[event.provider_id] = self.submitted[event.details_id]
            case events.VatNumberChanged():
                self.numbers[event.provider_id] = event.vat_number
                self.changes[event.provider_id].append(event)
            case InvoiceIssued():
                self.documents[event.provider_id].append(event)
                self.rates_each_line |= bool(event.vat_totals)

    def percent(self, invoice: InvoiceIssued, month: str | None, today: date) -> int | None:
        """For a line of this document, which has not been applied yet, that is for this month's supply."""
        provider_id = invoice.provider_id
        if not (invoice.vat_totals or self.rates_each_line):
            number = self.parameters["vat_number"] if invoice.mode == SALES else self.numbers[provider_id]
            return int(self.parameters["vat_percent"]) if number else None
        if month and (earlier := self._as_invoiced(invoice, month)):
            return earlier[0]
        day = min(last_date_of(Month.parse(month)), today) if month else today
        if invoice.mode != SALES and not has_uk_vat_form(self._number_on(provider_id, day)):
            return None
        changes = [*self.made, *sorted(self.planned.values(), key=lambda plan: plan[0])]
        return next((percent for at, percent in reversed(changes) if london_date(at) <= day), _DEFAULT)

    def _as_invoiced(self, invoice: InvoiceIssued, month: str) -> list[int | None]:
        """The rates at which the month's supply has been invoiced already, oldest first."""
        earlier = self.documents[invoice.provider_id]
        if invoice.mode == SALES:
            sales = (line for each in earlier if each.mode == SALES for line in each.rated_lines)
            return [line.vat_percent for line in sales if is_charge_for(line, month)]
        return [
            line.vat_percent if has_uk_vat_form(each.supplier.vat_number) else None
            for each in earlier
            if each.statement_id and each.month == month
            for line in each.rated_lines
            if line.kind != "adjustment" or line.month == month
        ]

    def _number_on(self, provider_id: int, day: date) -> str:
        changes, latest = self.changes[provider_id], self.numbers[provider_id]
        applying = (change.vat_number for change in reversed(changes) if change.first_date <= day)
        number = next(applying, changes[0].previous if changes else latest)
        # Whatever replaced a mistyped number is a correction, not a new registration.
        return latest if has_uk_vat_form(number) and not is_uk_vat_number(number) else number
