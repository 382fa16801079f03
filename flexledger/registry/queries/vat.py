"""The VAT rate and each provider's number on any day, and who has agreed to self-billing."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from django.db.models import Q, QuerySet

from flexledger.core.calendar import date_text, london_date
from flexledger.core.errors import Problem, quote
from flexledger.registry.models import ParameterChange, Provider, SelfBillingAgreement, VatChange
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries.providers import parameters
from flexledger.rules import billing
from flexledger.rules.identifiers import has_uk_vat_form, is_uk_vat_number, is_vat_number


@dataclass(frozen=True)
class Rates:
    changes: list[tuple[date, int]]
    """Each from its first day, in the order in which they were made. A later one overrules an earlier."""

    def on(self, day: date) -> int:
        applying = (percent for first_date, percent in reversed(self.changes) if first_date <= day)
        return next(applying, OperatorParameters().vat_percent)


def rates() -> Rates:
    """A planned change counts from its day, even if the worker that applies it is late."""
    rows = ParameterChange.objects.exclude(state=ParameterChange.State.CANCELLED).filter(changes__has_key="vat_percent")
    in_order = sorted(rows, key=lambda row: (row.position is None, row.position or row.starts_at, row.id))
    return Rates([(london_date(row.starts_at or row.set_at), row.changes["vat_percent"]) for row in in_order])


@dataclass(frozen=True)
class Registration:
    """One provider's VAT numbers and self-billing agreements."""

    number: str
    changes: list[VatChange]
    agreements: list[SelfBillingAgreement]

    def number_on(self, day: date) -> str:
        applying = (change.vat_number for change in reversed(self.changes) if change.first_date <= day)
        return next(applying, self.changes[0].previous if self.changes else self.number)

    def agreed_until(self, today: date) -> date | None:
        """The last day of the agreement that is in force, if one is."""
        days = (row.last_date or billing.agreement_last_date(today) for row in self.agreements if not row.ended_at)
        return max((day for day in days if day >= today), default=None)

    def agreement_problem(self, today: date) -> Problem | None:
        if self.agreed_until(today):
            return None
        cause = "the provider has no self-billing agreement"
        if last := max(self.agreements, key=_last_day, default=None):
            how = f"was ended on {date_text(london_date(last.ended_at))}" if last.ended_at else ""
            cause = f"the provider's self-billing agreement {how or f'ran out on {date_text(_last_day(last))}'}"
        return Problem("", cause, "self-billing-agreement")


def _last_day(row: SelfBillingAgreement) -> date:
    return london_date(row.ended_at) if row.ended_at else row.last_date or date.max


def registrations(provider_ids: Collection[int] | None = None) -> dict[int, Registration]:
    """By default, every provider's."""
    providers = Provider.objects.all() if provider_ids is None else Provider.objects.filter(id__in=provider_ids)
    numbers, changes, agreements = dict(providers.values_list("id", "vat_number")), defaultdict(list), defaultdict(list)
    for change in VatChange.objects.order_by("id").among("provider_id", numbers):
        changes[change.provider_id].append(change)
    for agreement in SelfBillingAgreement.objects.order_by("id").among("provider_id", numbers):
        agreements[agreement.provider_id].append(agreement)
    return {key: Registration(number, changes[key], agreements[key]) for key, number in numbers.items()}


def registration(provider_id: int) -> Registration:
    return registrations([provider_id])[provider_id]


def agreements_in_force(*, provider_id: int, today: date) -> QuerySet[SelfBillingAgreement]:
    own = SelfBillingAgreement.objects.owned_by(provider_id).filter(ended_at=None)
    return own.filter(Q(last_date=None) | Q(last_date__gte=today)).order_by("id")


def mistyped(number: str) -> Problem | None:
    """Its holder is probably registered, so paying it without VAT would be as wrong as printing the number."""
    if has_uk_vat_form(number) and not is_uk_vat_number(number):
        return Problem("", f"the provider's VAT number, {quote(number)}, fails its check", "supplier-vat-number")
    return None


def concern(own: Registration, *, is_self_billed: bool, today: date) -> str:
    """What staff should put right before it holds an invoice, if anything."""
    if problem := mistyped(own.number):
        return problem.cause
    if own.number and not is_vat_number(own.number):
        return f"{quote(own.number)} is not a VAT number, so the provider is paid without VAT"
    if not (is_self_billed and is_uk_vat_number(own.number)):
        return ""
    if (until := own.agreed_until(today)) and until - today <= billing.AGREEMENT_WARNING:
        return f"the provider's self-billing agreement runs out on {date_text(until)}"
    return problem.cause if (problem := own.agreement_problem(today)) else ""


def awaits_agreement(provider_id: int, *, today: date) -> bool:
    """Whether the provider's VAT invoices wait for a self-billing agreement."""
    own, is_self_billed = registration(provider_id), parameters().invoicing == billing.SELF_BILLING
    return is_self_billed and is_uk_vat_number(own.number) and not own.agreed_until(today)


def concerns(*, today: date) -> list[tuple[Provider, str]]:
    """For every provider that is not terminated. What holds a terminated one's invoice shows on its bill."""
    is_self_billed, every = parameters().invoicing == billing.SELF_BILLING, registrations()
    providers = Provider.objects.exclude(status=Provider.Status.TERMINATED).filter(id__in=every).order_by("name", "id")
    found = ((each, concern(every[each.id], is_self_billed=is_self_billed, today=today)) for each in providers)
    return [(provider, text) for provider, text in found if text]
