"""What is wrong beyond the units: the provider's standing, its signals, its awards' terms and its invoices."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial

from flexledger.core.calendar import Month, date_text, london_at, london_date, london_text
from flexledger.core.power import format_kw
from flexledger.dispatch.models import Channel, Instruction, Method, Signal
from flexledger.dispatch.queries import outages
from flexledger.dispatch.queries.instructions import channel_fault
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider, SupplierRecord
from flexledger.registry.queries import vat
from flexledger.registry.queries.qualification import is_without_api, while_barred
from flexledger.registry.queries.units import members_at
from flexledger.rules import billing
from flexledger.rules.identifiers import has_uk_vat_form, is_uk_vat_number
from flexledger.rules.products import PRODUCTS
from flexledger.settlement.events.warnings import PaymentWarning
from flexledger.settlement.payment_warnings.of_units import first_start
from flexledger.settlement.payment_warnings.values import Service
from flexledger.settlement.queries.bills import provider_address
from flexledger.trades.models import Award

_GIVE_DETAILS = "Give your supplier details."


def warnings(provider_id: int, services: Sequence[Service], *, now: datetime) -> Iterator[PaymentWarning]:
    starts_at = min(first_start(each, now) for each in services)
    provider = Provider.objects.get(id=provider_id)
    for problem in while_barred(provider):
        cause = f"{problem.cause}; it cannot be called, and earns no availability"
        yield PaymentWarning(code=problem.rule, cause=cause, remedy="Speak to the operator.", due_at=starts_at)
    won = [(each.award, each) for each in services if each.award]
    yield from _of_signals(provider, services, now)
    yield from _unproven(services, now)
    yield from _short_of_capacity(won, now)
    yield from _of_invoices(provider_id, Month.containing(starts_at), now)


def _of_signals(provider: Provider, services: Sequence[Service], now: datetime) -> Iterator[PaymentWarning]:
    provider_id = provider.id
    channels = {row.award_id: row for row in Channel.objects.filter(provider_id=provider_id).select_related("user")}
    over = Signal.objects.owned_by(provider_id).filter(cause__in=Signal.STARTS, ends_at__lte=now)
    last = over.exclude(instruction__state=Instruction.State.STOOD_DOWN).exclude(sent_at=None).order_by("-id").first()
    is_lost = last and not (last.delivered_at or last.receipt_at or last.finding == Signal.Finding.FETCHED)
    for service in services:
        product = PRODUCTS.get(service.product)
        if (product and product.notice_minutes is None) or (service.award and not product):
            continue
        own = channels.get(service.award.id) if service.award else None
        channel = own or channels.get(0)
        fault, method = channel_fault(channel), channel.method if channel else Method.POLL
        if channel is None and is_without_api(provider):
            fault = "you do not use the API, and have not chosen how to get your signals"
        if not fault and last and is_lost and last.method == method and not (product and product.signal_is_optional):
            fault = f"your last signal, for {london_text(last.starts_at)}, never reached you by {method}"
        if fault:
            yield PaymentWarning(
                code="signal-channel",
                place=f"award {service.award}" if own else "",
                cause=f"{fault}; an event that you miss is still assessed",
                remedy="Choose how you get your signals, and test that in the sandbox.",
                due_at=first_start(service, now),
            )


def _unproven(services: Sequence[Service], now: datetime) -> Iterator[PaymentWarning]:
    tested = [each for each in services if each.product and PRODUCTS[each.product].needs_proving]
    tests = outages.tests_by_group(each.award.dispatch_group.id for each in tested if each.award)
    for each in tested:
        if not (each.award and outages.is_proven(each.award, tests[each.award.dispatch_group.id])):
            yield PaymentWarning(
                code="proving-test",
                place=f"award {each.award}" if each.award else "",
                cause=f"{PRODUCTS[each.product].name} earns nothing until its units have passed a proving test",
                remedy="Arrange one with the operator" + ("." if each.award else " when you win."),
                due_at=first_start(each, now),
            )


def _short_of_capacity(won: Sequence[tuple[Award, Service]], now: datetime) -> Iterator[PaymentWarning]:
    """Bidding checks the same, so this follows only from assets that have since left."""
    sized = [(award, service) for award, service in won if service.capacity_w]
    at = min((first_start(service, now) for _, service in sized), default=now)
    members = members_at([key for _, service in sized for key in service.unit_ids], at) if sized else {}
    for award, service in sized:
        installed_w = sum(each.capacity_w for key in service.unit_ids for each in members[key])
        if all(members[key] for key in service.unit_ids) and installed_w < service.capacity_w:
            yield PaymentWarning(
                code="installed-capacity",
                place=f"award {award}",
                cause=f"it is for {format_kw(service.capacity_w)} kW, and its units have {format_kw(installed_w)} kW",
                remedy="Add assets. Availability is paid on no more than they have.",
                due_at=first_start(service, now),
            )


def _of_invoices(provider_id: int, month: Month, now: datetime) -> Iterator[PaymentWarning]:
    """What would hold up the first month's invoice, or its payment."""
    parameters = registry.parameters()
    due_at = london_at(london_date(month.ends_at) + timedelta(days=parameters.query_days))
    warn = partial(PaymentWarning, due_at=due_at)
    states = set(SupplierRecord.objects.owned_by(provider_id).values_list("state", flat=True))
    is_self_billed = parameters.invoicing == billing.SELF_BILLING
    if SupplierRecord.State.IN_FORCE not in states and states.intersection(SupplierRecord.PENDING):
        cause = "your bank details are waiting for approval"
        yield warn(code="supplier-details", cause=cause, remedy="The operator must check them.", who="operator")
    elif SupplierRecord.State.IN_FORCE not in states:
        lacking = "bank details" if provider_address(provider_id) else "bank details and no address"
        yield warn(code="supplier-details", cause=f"the operator has no {lacking} for you", remedy=_GIVE_DETAILS)
    if not is_self_billed:
        return
    ours = partial(warn, remedy="The operator must set it before it can invoice.", who="operator")
    if not (parameters.legal_name and parameters.address):
        yield ours(code="operator-details", cause="the operator has not set its legal name and address")
    own = vat.registration(provider_id)
    if not has_uk_vat_form(own.number):
        return
    if not is_uk_vat_number(parameters.vat_number):
        yield ours(code="operator-vat-number", cause="the operator has not set a valid UK VAT number of its own")
    if problem := vat.mistyped(own.number):
        yield warn(code=problem.rule, cause=problem.cause, remedy="Correct it in your supplier details.")
    if not own.agreed_until(london_date(due_at)):
        until = own.agreed_until(london_date(now))
        lack = (
            f"your self-billing agreement ends on {date_text(until)}" if until else "you have no self-billing agreement"
        )
        yield warn(
            code="self-billing-agreement",
            cause=f"{lack}, and your invoice for {month.name} needs one",
            remedy="Accept it among your agreements, or ask the operator to record one.",
        )
