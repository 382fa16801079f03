"""What a payment run would pay, and whether one that has been made is still right."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from django.db.models import Min, Prefetch, QuerySet

from flexledger.core.errors import Problem
from flexledger.core.money import pounds
from flexledger.core.working_days import ENGLAND_AND_WALES, Holidays, working_days_later
from flexledger.eventlog import restores
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider, SupplierDetails, SupplierRecord
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries.holidays import holidays_in
from flexledger.rules import bacs
from flexledger.rules.billing import SALES
from flexledger.settlement.events.finance import Allocation, LeftOut
from flexledger.settlement.models import Invoice, PaymentRun, Remittance, RemittanceLine


def bacs_holidays() -> Holidays:
    """Bacs keeps England's, wherever the operator is."""
    return holidays_in(ENGLAND_AND_WALES)


def earliest_pay_date(today: date) -> date:
    """A file that is sent on a day off counts from the next working day."""
    return working_days_later(date.fromordinal(today.toordinal() - 1), bacs.CYCLE_DAYS + 1, bacs_holidays())


def payer_of(parameters: OperatorParameters) -> tuple[str, str, str]:
    return parameters.sort_code, parameters.account_number, parameters.service_user_number


def with_lines(remittances: QuerySet[Remittance]) -> QuerySet[Remittance]:
    lines = Prefetch("lines", RemittanceLine.objects.select_related("invoice"))
    return remittances.select_related("run", "provider", "details").prefetch_related(lines).order_by("id")


def remittances_of(*, provider_id: int) -> QuerySet[Remittance]:
    """A provider learns of a run only once it is approved."""
    return with_lines(Remittance.objects.owned_by(provider_id).filter(run__approved_at__isnull=False))


def restore_hold() -> list[Problem]:
    cause = "the portal was restored, and staff have yet to confirm that they have entered any payments that were lost"
    return [Problem("", cause, "restore-unchecked")] if restores.unchecked(restores.Check.LOST_WORK) else []


class Accounts:
    """Where each provider's money goes."""

    def __init__(self) -> None:
        in_force = SupplierRecord.State.IN_FORCE
        records = list(
            SupplierRecord.objects.filter(state__in=[in_force, *SupplierRecord.PENDING]).select_related("details")
        )
        self.in_force = {each.provider_id: each.details for each in records if each.state == in_force}
        self._asked_for = {each.provider_id: each.details for each in records if each.state != in_force}

    def fault(self, provider_id: int, planned: SupplierDetails | None = None) -> str:
        """Why money cannot go to it, or to the `planned` account. A new address or VAT number is no reason."""
        details, asked_for = self.in_force.get(provider_id), self._asked_for.get(provider_id)
        if asked_for and (not details or asked_for.bank != details.bank):
            return "its bank details are changing, and wait for staff to approve or reject them"
        if not details or not details.account_number:
            return "it has given no bank details"
        return (
            "its bank details have changed since the run was made" if planned and planned.bank != details.bank else ""
        )


def _unpaid_outside_runs() -> QuerySet[Invoice]:
    taken = RemittanceLine.objects.filter(remittance__state__in=Remittance.OPEN).values("invoice_id")
    return Invoice.objects.filter(is_paid=False).exclude(id__in=taken).order_by("id")


def next_due_date(*, after: date) -> date | None:
    invoices = _unpaid_outside_runs().filter(kind=Invoice.Kind.INVOICE, due_date__gt=after)
    day: date | None = invoices.aggregate(first=Min("due_date"))["first"]
    return day


@dataclass(frozen=True)
class Payable:
    provider: Provider
    details_id: int | None
    allocations: list[Allocation]

    @property
    def amount_pence(self) -> int:
        return sum(each.amount_pence for each in self.allocations)


@dataclass(frozen=True)
class Due:
    payable: list[Payable]
    left_out: list[LeftOut]


def _own_part(
    provider: Provider, documents: list[Invoice], accounts: Accounts, *, was_restored: bool
) -> Iterator[Payable | LeftOut]:
    def left_out(pence: int, reason: str) -> LeftOut:
        return LeftOut(provider_id=provider.id, amount_pence=pence, reason=reason)

    purchases = [each for each in documents if each.mode != SALES]
    owed = [each.outstanding_pence for each in purchases]
    parts = bacs.allocate(owed)
    net, fault = sum(parts), accounts.fault(provider.id)
    if net > bacs.MOST_PENCE:
        fault = f"it is over the Bacs limit of {pounds(bacs.MOST_PENCE)}, so pay it another way"
    if repeats := [each.number for each in purchases if was_restored and each.document.caution]:
        yield left_out(sum(owed), f"{', '.join(repeats)} may have been paid before a restore, so settle that by hand")
    elif net and fault:
        yield left_out(net, fault)
    else:
        used = [
            Allocation(invoice_id=x.id, amount_pence=pence) for x, pence in zip(purchases, parts, strict=True) if pence
        ]
        if used:
            yield Payable(provider, accounts.in_force[provider.id].pk if net else None, used)
        if credit := sum(owed) - net:
            yield left_out(credit, "its credit notes come to more than is due, so the rest waits for a later invoice")
    if charges := sum(each.outstanding_pence for each in documents if each.mode == SALES):
        yield left_out(-charges, "charges are on sales invoices, which are settled apart and never set off")


def due(*, due_by_date: date) -> Due:
    """All that is outstanding on invoices due by that day, less every credit note, since one may correct them."""
    documents = defaultdict(list)
    for each in _unpaid_outside_runs().select_related("provider"):
        if each.due_date <= due_by_date or (each.mode != SALES and each.gross_pence < 0):
            documents[each.provider].append(each)
    accounts, was_restored = Accounts(), bool(restores.every())
    found = [
        part
        for provider in sorted(documents, key=lambda each: each.id)
        for part in _own_part(provider, documents[provider], accounts, was_restored=was_restored)
    ]
    return Due([x for x in found if isinstance(x, Payable)], [x for x in found if isinstance(x, LeftOut)])


def _changes_to(remittance: Remittance, accounts: Accounts, credit_notes: list[Invoice]) -> Iterator[str]:
    is_money = bool(remittance.amount_pence)
    if is_money and (fault := accounts.fault(remittance.provider_id, remittance.details)):
        yield fault
    for line in remittance.lines.all():
        left = line.invoice.outstanding_pence
        has_credit_to_spare = not is_money and left < line.amount_pence < 0
        if left != line.amount_pence and not has_credit_to_spare:
            yield f"{line.invoice} now has {pounds(left)} outstanding, and the run has {pounds(line.amount_pence)}"
    if is_money:
        yield from (f"credit note {each} is not in the run" for each in credit_notes)


def changes_since(run: PaymentRun) -> list[Problem]:
    """What has happened since the run was made that would send too much, or to the wrong account."""
    accounts, credit_notes = Accounts(), defaultdict(list)
    for each in _unpaid_outside_runs().exclude(mode=SALES).filter(kind=Invoice.Kind.CREDIT_NOTE):
        credit_notes[each.provider_id].append(each)
    causes = [
        f"{remittance.provider}: {cause}"
        for remittance in with_lines(run.remittances.filter(state__in=Remittance.OPEN))
        for cause in _changes_to(remittance, accounts, credit_notes[remittance.provider_id])
    ]
    if payer_of(registry.parameters()) != run.payer:
        causes.append("the operator's own bank details have changed")
    return [Problem("", cause, "run-out-of-date") for cause in causes]


def has_reached_the_bank(run: PaymentRun) -> bool:
    return run.remittances.filter(amount_pence__gt=0, paid_date__isnull=False).exists()
