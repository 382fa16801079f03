"""Recording an instruction that was given outside the portal."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from django.db.models import Max

from flexledger.core.calendar import Span, from_minute, london_text, to_minute
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken
from flexledger.core.inputs import Input, checked
from flexledger.core.money import price_text
from flexledger.core.power import format_mw
from flexledger.core.values import Minute, Price, Reason, Watts
from flexledger.dispatch.events.instructions import InstructionRuledUnsent
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations.instructions import (
    draft_for,
    issue,
    outside_availability,
    refuse_if_claimed,
    refuse_if_ended,
    refuse_unless_scheme_allows,
    rivals_of,
)
from flexledger.dispatch.queries import groups, instructions
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.rules import schemes
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Utilisation
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award
from flexledger.trades.queries import weeks

MOST_TIMES_CAPACITY = 100
"""A small award can belong to a large unit, but beyond this the power was typed in kW."""
USUAL_LEAD = timedelta(days=2)
HIGH_PRICE_E4 = 2_000 * 10_000
"""For an award that has no earlier event to compare with."""


class TelephoneCall(Input):
    start: Minute
    end: Minute
    watts: Watts
    given_at: datetime
    price_e4: Price | None = None
    reason: Reason


def _refuse_outside_term(award: Award, start: int) -> None:
    if not (award.starts_at and award.ends_at):
        return  # A book can bring an award with no times yet.
    if not award.starts_at <= from_minute(start) < award.ends_at:
        term = f"{london_text(award.starts_at)} to {london_text(award.ends_at)}"
        raise broken("outside-award", f"is outside the award's term, {term}", "start")


def _power_doubts(award: Award, call: TelephoneCall) -> Iterator[Problem]:
    """An award from a book may have no availability, and then its earlier events give its size."""
    then = award.windows.filter(is_firm=True, starts_at__lt=from_minute(call.end), ends_at__gt=from_minute(call.start))
    earlier = instructions.payable().filter(group=award.dispatch_group)
    most_w = award.windows.aggregate(most=Max("capacity_w"))["most"] or max((r.size_w for r in earlier), default=0)
    usual_w, asked = min(then.values_list("capacity_w", flat=True), default=most_w), f"{format_mw(call.watts)} MW"
    if most_w and abs(call.watts) > MOST_TIMES_CAPACITY * most_w:
        cause = f"{asked} is far beyond the award's {format_mw(most_w)} MW. Were kW typed as MW?"
        raise broken("dispatch-power", cause, "watts")
    if not most_w:
        yield Problem("watts", f"the award has no capacity against which to check {asked}", "dispatch-power")
    elif abs(call.watts) > usual_w:
        yield Problem("watts", f"{asked} is more than the {format_mw(usual_w)} MW of the award", "dispatch-power")
    elif abs(call.watts) * 100 < usual_w:
        yield Problem("watts", f"{asked} is under 1% of the award's {format_mw(usual_w)} MW", "dispatch-power")


def _call_doubts(call: TelephoneCall) -> Iterator[Problem]:
    if (starts_at := from_minute(call.start)) - call.given_at > USUAL_LEAD:
        cause = f"a call at {london_text(call.given_at)} is more than two days before {london_text(starts_at)}"
        yield Problem("given_at", cause, "dispatch-period")


def _price_doubts(award: Award, price_e4: int | None) -> Iterator[Problem]:
    dearest = instructions.payable().filter(group=award.dispatch_group).aggregate(most=Max("price_e4"))["most"]
    if price_e4 and price_e4 > (2 * dearest if dearest else HIGH_PRICE_E4):
        why = f"over twice the award's dearest event, at {price_text(dearest)}" if dearest else "unusually high"
        yield Problem("price_e4", f"a price of {price_text(price_e4)} is {why}", "dispatch-price")


def _agreed_price(award: Award, call: TelephoneCall) -> int | None:
    """An auction's award has a price for each of its windows, and their mean for any other time."""
    then = award.windows.filter(starts_at__lt=from_minute(call.end), ends_at__gt=from_minute(call.start))
    own = set(then.exclude(utilisation_price_e4=None).values_list("utilisation_price_e4", flat=True))
    if len(own) > 1:
        raise broken("dispatch-price", "covers half hours that were won at different prices; record each apart", "end")
    return own.pop() if own else weeks.utilisation_price(award, groups.week_of(call.start))


@checked
def record_telephone_instruction(
    *, award: Award, call: TelephoneCall, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> Instruction:
    """What the provider agreed to by telephone stands, whatever its limits, so only the impossible is refused.

    An award with no product has no direction, so the sign of the power gives it, and it needs a price.
    """
    with log.locked(log.MARKET):
        if schemes.named(award.scheme).has_set_points:
            raise broken("instruction-fixed", "a connection is instructed only by clearing a period", "award")
        if not 0 < call.end - call.start <= MAX_UTILISATION_MINUTES:
            raise broken("dispatch-period", "must be after the start, by no more than 31 days", "end")
        if call.given_at > now or to_minute(call.given_at) > call.start:
            raise broken("dispatch-period", "must be in the past, and no later than the start", "given_at")
        if not call.watts or (award.product and call.watts < 0):
            raise broken("dispatch-power", "must be more than zero: the award gives the direction", "watts")
        refuse_if_ended(award, call.end)
        _refuse_outside_term(award, call.start)
        if not groups.is_priced(call.start, now=now):
            raise broken("weekly-cut-off", "is in a week whose prices are not yet fixed", "start")
        agreed = _agreed_price(award, call)
        if (agreed is None) == (call.price_e4 is None):
            cause = "is needed, as the award has none" if agreed is None else "must be left out: the award has its own"
            raise broken("dispatch-price", cause, "price_e4")
        is_restore = bool(award.product) and PRODUCTS[award.product].is_restore
        watts = groups.signed(award, call.watts) if award.product else call.watts
        run, called = Span(call.start, call.end), Utilisation(call.start, call.end, watts, agreed or call.price_e4 or 0)
        rivals = rivals_of(award, run, is_restore=is_restore)
        refuse_if_claimed(rivals, run, now)
        refuse_unless_scheme_allows(award, called)
        confirmed.require(
            [
                *_power_doubts(award, call),
                *outside_availability(award, run),
                *_call_doubts(call),
                *_price_doubts(award, call.price_e4),
            ]
        )
        for other in rivals:
            if other.notice_minutes is not None and not (other.sent_at or other.is_ruled_unsent):
                # Or a late receipt would count as its sending, and both would be paid.
                why = "It was given by telephone instead."
                ruling = InstructionRuledUnsent(provider_id=other.provider_id, instruction_id=other.id, reason=why)
                log.append([ruling], by=by, at=now)
        notice_minutes = PRODUCTS[award.product].notice_minutes if is_restore else 0
        event = draft_for(
            award,
            Instruction.Kind.TELEPHONE,
            called,
            is_restore=is_restore,
            notice_minutes=notice_minutes,
            sent_at=call.given_at,
            reason=call.reason,
        )
        return issue([event], by=by, now=now)[0]
