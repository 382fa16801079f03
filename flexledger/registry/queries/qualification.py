"""Where a provider stands in commercial qualification."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple

from django.db.models import OuterRef, QuerySet, Subquery

from flexledger.core.calendar import london_date, london_text
from flexledger.core.errors import Problem, Unknown
from flexledger.registry.models import Acceptance, Agreement, Provider, SupplierRecord
from flexledger.registry.queries.providers import parameters
from flexledger.registry.queries.vat import registration
from flexledger.rules import billing
from flexledger.rules.products import PRODUCTS, Product
from flexledger.rules.qualification import AGREEMENT_SECTIONS, DOCUMENTS, FAILED, PASSED, REFERRED, SELF_BILLING

Status = Provider.Status


def agreements_for(*, provider_id: int) -> QuerySet[Agreement]:
    """The current version of each document, with `accepted_at` if this provider has accepted it."""
    own = Acceptance.objects.owned_by(provider_id).filter(agreement=OuterRef("id"))
    accepted = own.order_by("-id").values("accepted_at")[:1]
    return Agreement.objects.filter(is_current=True).annotate(accepted_at=Subquery(accepted))


def supplier_record(*, provider_id: int, in_force: bool) -> SupplierRecord | None:
    """The details that are in force, or else those that are waiting for staff."""
    states = [SupplierRecord.State.IN_FORCE] if in_force else SupplierRecord.PENDING
    return SupplierRecord.objects.owned_by(provider_id).filter(state__in=states).select_related("details").first()


class GivenDetails(NamedTuple):
    in_force: SupplierRecord | None
    latest: SupplierRecord


def given_details(*, provider_id: int) -> GivenDetails:
    if (latest := SupplierRecord.objects.owned_by(provider_id).order_by("id").last()) is None:
        raise Unknown("you have not given any supplier details")
    return GivenDetails(supplier_record(provider_id=provider_id, in_force=True), latest)


def needs_one_more_approval(record: SupplierRecord) -> bool:
    """Whether the next approval is the last. A change of bank needs two."""
    in_force = supplier_record(provider_id=record.provider_id, in_force=True)
    return bool(record.checked_by or (in_force and in_force.details.bank == record.details.bank))


def pqq_problems(provider: Provider) -> Iterator[Problem]:
    if provider.contracted_date:
        return
    if not provider.pin_answered_at:
        yield Problem("", "the periodic indicative notice has not been answered", "pin-response")
    causes = {
        "": "the pre-qualification questionnaire has not been answered",
        REFERRED: "the operator is considering the pre-qualification questionnaire",
        FAILED: f"the pre-qualification questionnaire was not passed: {'; '.join(provider.pqq_reasons)}",
    }
    if provider.pqq_outcome != PASSED:
        yield Problem("", causes[provider.pqq_outcome], "pqq")


def is_without_api(provider: Provider) -> bool:
    """Answers that failed bind nobody, so they do not limit a provider whose contract then came in a book."""
    return provider.pqq_answers.get("will_build_api") is False and provider.pqq_outcome != FAILED


def product_problems(provider: Provider, product: Product) -> Iterator[Problem]:
    if product.needs_api and is_without_api(provider):
        cause = f"{product.name} needs a connection to the API, and you said that you will not build one"
        yield Problem("", cause, "api-needed")


def products_open_to(provider: Provider) -> list[Product]:
    return [product for product in PRODUCTS.values() if not any(product_problems(provider, product))]


def documents_needed() -> dict[str, str]:
    """Their titles. Where providers send their own invoices, nobody needs a self-billing agreement."""
    return DOCUMENTS if parameters().invoicing == billing.SELF_BILLING else AGREEMENT_SECTIONS


def _was_agreed_elsewhere(provider: Provider, agreement: Agreement | None) -> bool:
    """A contract from another system stands for the terms as they were when it came, or as they are first published."""
    if provider.contract_recorded_at is None:
        return False
    return agreement is None or agreement.version == 1 or agreement.published_at <= provider.contract_recorded_at


def agreement_problems(provider: Provider) -> Iterator[Problem]:
    current = {agreement.document: agreement for agreement in agreements_for(provider_id=provider.id)}
    for document, title in documents_needed().items():
        rule = "self-billing-agreement" if document == SELF_BILLING else "service-agreement"
        if _was_agreed_elsewhere(provider, current.get(document)):
            continue
        if document not in current:
            yield Problem(document, f"the operator has not yet published its {title}", rule)
        elif not getattr(current[document], "accepted_at", None):
            yield Problem(document, f"{current[document]} has not been accepted", rule)


class AgreementStanding(NamedTuple):
    document: str
    agreement: Agreement | None
    """Its current version, if one is published."""
    accepted_at: datetime | None
    until: date | None
    """The last day of the self-billing agreement that is in force."""
    has_lapsed: bool
    is_due: bool


def agreement_standings(provider: Provider, *, now: datetime) -> list[AgreementStanding]:
    """For each document that is needed or published."""
    current = {agreement.document: agreement for agreement in agreements_for(provider_id=provider.id)}
    needed, lacking = documents_needed(), {problem.place for problem in agreement_problems(provider)}
    vat, found = registration(provider.id), []
    for document in (each for each in DOCUMENTS if each in needed or each in current):
        runs_out = document == SELF_BILLING and document in needed
        until = vat.agreed_until(london_date(now)) if runs_out else None
        has_lapsed = runs_out and not until and bool(vat.agreements or vat.number)
        agreement, is_due = current.get(document), document in lacking or (has_lapsed and bool(vat.number))
        accepted_at = getattr(agreement, "accepted_at", None)
        found.append(AgreementStanding(document, agreement, accepted_at, until, has_lapsed, is_due))
    return found


def before_accepting(provider: Provider, document: str) -> list[Problem]:
    """A provider that came in a book, or is terminated, can be owed money without being able to trade."""
    if document == SELF_BILLING and provider.vat_number:
        return []
    return list(if_terminated(provider)) or list(pqq_problems(provider))


def before_contract(provider: Provider) -> Iterator[Problem]:
    """The steps that must be done before staff can award the overarching contract."""
    yield from pqq_problems(provider)
    yield from agreement_problems(provider)
    if not supplier_record(provider_id=provider.id, in_force=False):
        yield Problem("", "supplier details have not been given", "supplier-details")


def before_asset_work(provider: Provider) -> Iterator[Problem]:
    if provider.status == Status.QUALIFYING:
        yield Problem("", "the operator has not yet awarded an overarching contract", "overarching-contract")
    yield from if_terminated(provider)


def if_terminated(provider: Provider) -> Iterator[Problem]:
    if provider.status == Status.TERMINATED:
        yield Problem("", f"the account is terminated: {provider.status_reason}", "terminated")


def while_barred(provider: Provider) -> Iterator[Problem]:
    if provider.status == Status.SUSPENDED:
        yield Problem("", f"the provider is suspended: {provider.status_reason}", "suspended")
    yield from if_terminated(provider)


def before_trading(provider: Provider, *, now: datetime) -> Iterator[Problem]:
    if provider.status == Status.QUALIFYING:
        yield from before_contract(provider)
        yield from before_asset_work(provider)
        return
    yield from while_barred(provider)
    if provider.status != Status.TERMINATED:
        yield from agreement_problems(provider)
        if provider.standstill_ends_at and now < provider.standstill_ends_at:
            yield Problem("", f"the standstill lasts until {london_text(provider.standstill_ends_at)}", "standstill")


class Progress(NamedTuple):
    provider: Provider
    self_billing_until: date | None
    outstanding: list[Problem]
    products: list[str]


def progress(provider: Provider, *, now: datetime) -> Progress:
    until = registration(provider.id).agreed_until(london_date(now))
    products = [product.code for product in products_open_to(provider)]
    return Progress(provider, until, list(before_trading(provider, now=now)), products)
