"""Awards as the rules of dispatch see them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
from django.db.models import Max, QuerySet

from flexledger.core.calendar import MINUTES_PER_DAY, Span, aligned, from_minute, london_date
from flexledger.core.errors import quote
from flexledger.core.text import parse_ref
from flexledger.dispatch.events.instructions import Power
from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.dispatch.queries import instructions, outages
from flexledger.registry.models import Zone
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules import schemes
from flexledger.rules.assets import DEMAND_DOWN
from flexledger.rules.cycles import Week
from flexledger.rules.dispatch.limits import Allowance, Group, Reason
from flexledger.rules.dispatch.outages import STOP, UNPROVEN, Outage
from flexledger.rules.payments.case import Notice
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import PRODUCTS, SANDBOX_ZONE, SHORTEST_RUN_MINUTES
from flexledger.trades.models import Award, AwardWeek
from flexledger.trades.queries import awards as trades
from flexledger.trades.terms import RunLimits

_MARGIN_MINUTES = 8 * MINUTES_PER_DAY
"""Instructions this far from a period can still use up its week, its window or its recovery time."""


def awards() -> QuerySet[Award]:
    return Award.objects.select_related("dispatch_group", "provider", "zone")


def week_of(minute: int) -> Week:
    return Week.containing(london_date(from_minute(minute)))


def signed(award: Award, watts: int) -> int:
    return watts if award.direction == DEMAND_DOWN else -watts


def fee_period(award: Award) -> int:
    """The minutes in each clock-aligned period that an outage costs whole."""
    return max(int(award.parameters.get("availability_minutes", 1)), schemes.named(award.scheme).step_minutes)


def blocking(award: Award, own: Sequence[Outage]) -> list[Notice]:
    """Under most schemes an outage takes the whole group out for each period that it costs."""
    if schemes.named(award.scheme).notices_lower_events:
        return [outage.notice for outage in own]
    return [Notice(*span) for span in aligned(((o.notice.start, o.notice.end) for o in own), fee_period(award))]


def _weeks(period: Span) -> Iterator[Week]:
    week = week_of(period.start)
    while week.span.start < period.end:
        yield week
        week = week.plus(1)


def _allowances(weeks: dict[Week, RunLimits], own: Sequence[Instruction]) -> Iterator[Allowance]:
    for week, limits in weeks.items():
        if limits.max_weekly_minutes is not None:
            span = week.span
            used = sum(max(0, min(row.end, span.end) - max(row.start, span.start)) for row in own)
            yield Allowance(span, limits.max_weekly_minutes - used)


def turns(of: Sequence[Award]) -> dict[int, tuple[int, int]]:
    """The provider that was called longest ago in the zone goes first, and among its groups likewise."""
    called = instructions.standing().filter(
        kind=Instruction.Kind.CALLED, group__award__zone__in={a.zone_id for a in of}
    )
    by_group: dict[int | None, int] = {}
    by_provider: dict[int, int] = defaultdict(int)
    for provider_id, group_id, last in called.values_list("provider_id", "group_id").annotate(Max("id")):
        by_group[group_id], by_provider[provider_id] = last, max(last, by_provider[provider_id])
    return {award.id: (by_provider[award.provider_id], by_group.get(award.dispatch_group.id, 0)) for award in of}


def _bar(award: Award, own: Sequence[Outage], period: Span) -> Reason | None:
    for problem in while_barred(award.provider):
        return Reason(problem.rule, problem.cause)
    for outage in own:
        if outage.notice.start <= period.start and period.end <= outage.notice.end:
            if outage.cause == UNPROVEN:
                return Reason("unproven", "it has not passed its proving test")
            if outage.cause == STOP:
                return Reason("emergency-stop", "one of its units has made an emergency stop")
    return None


def groups_for(of: Sequence[Award], period: Span, *, but: Instruction | None = None) -> dict[int, Group]:
    """By award id, for awards that have a product. `but` is an instruction that is being changed."""
    around = Stretch(period.start - _MARGIN_MINUTES, period.end + _MARGIN_MINUTES)
    windows = trades.windows_by_award((award.id for award in of), month=around)
    out = outages.outages_by_group(of, Stretch(period.start - MINUTES_PER_DAY, period.end + MINUTES_PER_DAY))
    neighbours = instructions.sharing_units(award.dispatch_group.id for award in of)
    others = instructions.standing(around).exclude(id=but.id if but else 0)
    calls = instructions.by_group(others, set().union(*neighbours.values()))
    weeks = list(_weeks(period))
    rows = {r.id: r for r in AwardWeek.objects.among("id", (AwardWeek.id_of(a.id, w) for a in of for w in weeks))}
    found, award_ids = {}, {award.dispatch_group.id: award.id for award in of}
    for award in of:
        product, group_id = PRODUCTS[award.product], award.dispatch_group.id
        own_weeks = {week: rows.get(AwardWeek.id_of(award.id, week), AwardWeek()) for week in weeks}
        by_week = {week: msgspec.convert(row.limits or award.limits, RunLimits) for week, row in own_weeks.items()}
        limits, reduced = by_week[weeks[0]], own_weeks[weeks[0]].reduced_price_e4
        rivals = [row for other in neighbours[group_id] for row in calls[other]]
        found[award.id] = Group(
            id=award.id,
            price_e4=(award.utilisation_price_e4 or 0) if reduced is None else reduced,
            windows=windows[award.id],
            notice_minutes=0 if product.is_restore else product.notice_minutes or 0,
            is_whole=product.is_whole,
            min_run_minutes=max(limits.min_run_minutes or 1, SHORTEST_RUN_MINUTES if product.is_whole else 1),
            max_run_minutes=limits.max_run_minutes,
            recovery_minutes=limits.recovery_minutes,
            is_once_a_window=product.is_whole and limits.recovery_minutes is None,
            allowances=list(_allowances(by_week, calls[group_id])),
            unavailable=blocking(award, out[group_id]),
            # Restore displaces any other product's instruction, but not its own proving test.
            calls=[
                Span(row.start, row.end)
                for row in rivals
                if row.is_restore or not product.is_restore or row.group_id == group_id
            ],
            units_shared_with=frozenset(award_ids[g] for g in neighbours[group_id] - {group_id} if g in award_ids),
            barred=_bar(award, out[group_id], period),
        )
    return found


def with_limits(of: Sequence[Award], period: Span) -> list[Award]:
    """Those that have any run limit in the period, of their own or declared for a week."""
    ids = (AwardWeek.id_of(award.id, week) for award in of for week in _weeks(period))
    declared = {row.award_id for row in AwardWeek.objects.among("id", ids) if any((row.limits or {}).values())}
    return [award for award in of if award.id in declared or any(award.limits.values())]


def is_priced(minute: int, *, now: datetime) -> bool:
    """Until its week's cut-off, a price may still be reduced, and a reduced one is sealed."""
    return now >= week_of(minute).cut_off_at


def parse_zone(value: object) -> Zone:
    if zone := Zone.objects.filter(ref=parse_ref(value)).exclude(type=SANDBOX_ZONE).first():
        return zone
    raise ValueError(f"unknown zone {quote(value)}")


class ConsideredAward(NamedTuple):
    award: Award
    price_e4: int | None
    call: Power | None
    code: str
    reason: str


def considered_in(request: DispatchRequest) -> list[ConsideredAward]:
    found = awards().in_bulk([each.award_id for each in request.terms.considered])
    return [ConsideredAward(found[c.award_id], c.price_e4, c.call, c.code, c.reason) for c in request.terms.considered]
