"""An award in one operational week, and the order in which a zone's awards are called."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import msgspec
from django.db.models import Q, QuerySet

from flexledger.core.calendar import intersect, london_date, merge
from flexledger.registry import queries as registry
from flexledger.rules.cycles import Week
from flexledger.rules.payments.case import Window
from flexledger.rules.requirements import weekly_spans
from flexledger.trades.events import AcceptedWindow
from flexledger.trades.models import AvailabilityWindow, Award, AwardWeek, Opportunity, Stage
from flexledger.trades.terms import DeclarationTerms, RunLimits


def touching(week: Week, *, firm: bool) -> QuerySet[AvailabilityWindow]:
    return AvailabilityWindow.objects.filter(is_firm=firm, starts_at__lt=week.ends_at, ends_at__gt=week.starts_at)


def windows_in(week: Week, award_ids: Iterable[int], *, firm: bool) -> dict[int, list[Window]]:
    """In order, and cut at the week's edges."""
    found, span = defaultdict(list), week.span
    for row in touching(week, firm=firm).filter(award_id__in=list(award_ids)).order_by("starts_at"):
        found[row.award_id].append(
            Window(max(row.start, span.start), min(row.end, span.end), row.capacity_w, row.price_e4)
        )
    return found


def week_of(award: Award, week: Week) -> AwardWeek:
    return AwardWeek.objects.filter(id=AwardWeek.id_of(award.id, week)).first() or AwardWeek(
        award=award, monday=week.monday
    )


def has_ended_by(award: Award, week: Week) -> bool:
    return award.ends_at is not None and award.ends_at <= week.starts_at


def declaration_for(award: Award, week: Week | None) -> DeclarationTerms | None:
    """The week's own, or else the standing one, as they stood at the cut-off. With no week, today's standing one."""
    rows = award.declarations.order_by("id")
    if week:
        rows = rows.filter(Q(monday=None) | Q(monday=week.monday), declared_at__lt=week.cut_off_at)
    found = rows.filter(monday=week.monday if week else None).last() or rows.filter(monday=None).last()
    return msgspec.convert(found.terms, DeclarationTerms) if found else None


def offer_for(award: Award, week: Week) -> tuple[list[Window], RunLimits]:
    """The awarded periods as narrowed by the declaration. With none, the whole award is on offer."""
    return offer_under(award, week, declaration_for(award, week))


def offer_under(award: Award, week: Week, declared: DeclarationTerms | None) -> tuple[list[Window], RunLimits]:
    awarded = windows_in(week, [award.id], firm=False)[award.id]
    if declared is None:
        return awarded, msgspec.convert(award.limits, RunLimits)
    hours = (
        [week.span]
        if declared.hours is None
        else merge(s for h in declared.hours for s in weekly_spans(week, h.days, h.start, h.end))
    )
    offered = [
        Window(start, end, min(window.capacity_w, declared.capacity_w), window.price_e4)
        for window in (awarded if declared.capacity_w else ())
        for start, end in intersect([(window.start, window.end)], hours)
    ]
    return offered, limits_under(award, declared)


def limits_under(award: Award, declared: DeclarationTerms) -> RunLimits:
    """A limit that the declaration leaves out is the award's."""
    changed = {name: value for name, value in msgspec.structs.asdict(declared.limits).items() if value is not None}
    return msgspec.convert(award.limits | changed, RunLimits)


def utilisation_price(award: Award, week: Week) -> int | None:
    """What an event that starts in the week is paid. An award from a book has no price of its own."""
    reduced = week_of(award, week).reduced_price_e4
    return award.utilisation_price_e4 if reduced is None else reduced


@dataclass(frozen=True, kw_only=True)
class WeekStanding:
    """An award's week, as its provider sees it."""

    monday: date
    cut_off_at: datetime
    accept_by: datetime
    state: str
    offered: list[AcceptedWindow]
    accepted: list[AcceptedWindow]
    utilisation_price: int | None
    juc_periods_won: int | None
    juc_periods_lost: int | None


def standing_in(award: Award, week: Week) -> WeekStanding:
    row, price_e4 = week_of(award, week), award.availability_price_e4 or 0
    state = (row.state or "open") if award.is_weekly else "firm"
    offered = offer_for(award, week)[0] if state == "open" else [Window(s, e, w, price_e4) for s, e, w in row.offered]
    return WeekStanding(
        monday=week.monday,
        cut_off_at=week.cut_off_at,
        accept_by=week.accept_by(hour=registry.parameters().acceptance_hour),
        state="ended" if has_ended_by(award, week) else state,
        offered=[*map(AcceptedWindow.of, offered)],
        accepted=[*map(AcceptedWindow.of, windows_in(week, [award.id], firm=True)[award.id])],
        utilisation_price=utilisation_price(award, week),
        juc_periods_won=row.juc_periods_won,
        juc_periods_lost=row.juc_periods_lost,
    )


def unsealed_weeks(*, now: datetime) -> QuerySet[AwardWeek]:
    """What staff may see. Reduced prices are sealed until the cut-off, four days before the Monday."""
    return AwardWeek.objects.filter(monday__lte=london_date(now) + timedelta(days=4))


def declared_beside(row: AwardWeek) -> QuerySet[AwardWeek]:
    """All that was offered for its week, zone and product, cheapest first."""
    alike = AwardWeek.objects.filter(monday=row.monday, award__zone=row.award.zone_id, award__product=row.award.product)
    offering = alike.exclude(state__in=("", AwardWeek.State.NOT_OFFERED))
    return offering.select_related("award", "provider").order_by("award__utilisation_price_e4", "id")


@dataclass(frozen=True)
class OnCall:
    award: Award
    price_e4: int
    windows: list[Window]


def dispatch_order(*, zone_id: int, product: str, direction: str, week: Week) -> list[OnCall]:
    """Every award with accepted availability in the week, cheapest first, whether or not it won the competition."""
    awards = Award.objects.filter(
        zone_id=zone_id, product=product, direction=direction, starts_at__lt=week.ends_at, ends_at__gt=week.starts_at
    )
    windows = windows_in(week, awards.values_list("id", flat=True), firm=True)
    order = [
        OnCall(a, utilisation_price(a, week) or 0, windows[a.id])
        for a in awards.filter(id__in=windows).select_related("provider")
    ]
    return sorted(order, key=lambda each: (each.price_e4, each.award.id))


def had_competition(*, zone_id: int, direction: str, week: Week) -> bool:
    """Whether a joint utilisation competition has set the zone's order for the week."""
    awarded = Opportunity.objects.filter(zone_id=zone_id, starts_at=week.starts_at, stage=Stage.AWARDED)
    return any(each.terms.term.sets_dispatch_order and each.terms.direction == direction for each in awarded)
