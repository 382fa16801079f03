"""When each unit may be called, so that the system operator does not count on it for the opposite."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import QuerySet

from flexledger.core.calendar import format_instant, from_minute, intersect, merge, subtract, to_minute
from flexledger.core.lists import chunks
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.instructions import standing
from flexledger.returns.base import NETWORK, Dates, Return, Row, mw, network_columns, next_week
from flexledger.rules.assets import DEMAND_DOWN, DEMAND_UP
from flexledger.rules.cycles import Week
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import AvailabilityWindow, Award, AwardWeek
from flexledger.trades.queries.awards import units_by_award

_AWARDS_AT_ONCE = 200

Spans = list[tuple[int, int]]


class Risk(NamedTuple):
    start: int
    end: int
    reason: str
    power_w: int
    direction: str


def _windows(dates: Dates) -> QuerySet[AvailabilityWindow]:
    return AvailabilityWindow.objects.filter(starts_at__lt=dates.stretch.ends_at, ends_at__gt=dates.stretch.starts_at)


def _decided_weeks(award_ids: Sequence[int], dates: Dates) -> dict[int, Spans]:
    """In these, only what was accepted can be called."""
    weeks = AwardWeek.objects.filter(monday__range=(dates.first - timedelta(days=7), dates.last))
    spans = defaultdict[int, Spans](list)
    for row in weeks.filter(award_id__among=award_ids).exclude(state__in=AwardWeek.UNDECIDED).order_by("monday"):
        spans[row.award_id].append(Week(row.monday).span)
    return spans


def _risks(
    award: Award, windows: Sequence[AvailabilityWindow], events: Sequence[Instruction], decided: Spans
) -> Iterator[Risk]:
    """Each minute has only its surest reason: an instruction, then a firm window, then one that may be accepted."""
    for event in events:
        direction = DEMAND_UP if event.dispatched_w < 0 else DEMAND_DOWN
        yield Risk(event.start, event.end, "Instructed", event.size_w, direction)
    product, instructed = PRODUCTS.get(award.product), merge((event.start, event.end) for event in events)
    firm = "Scheduled" if product and product.is_scheduled else "May be instructed"
    settled = merge([*instructed, *decided, *((each.start, each.end) for each in windows if each.is_firm)])
    alike = defaultdict[tuple[bool, int], Spans](list)
    for window in windows:
        alike[window.is_firm, window.capacity_w].append((window.start, window.end))
    for (is_firm, power_w), spans in alike.items():
        for start, end in subtract(merge(spans), instructed if is_firm else settled):
            end = min(end, to_minute(award.ends_at)) if award.ends_at else end
            yield Risk(start, end, firm if is_firm else "May be accepted for the week", power_w, award.direction)


def _of_awards(award_ids: Sequence[int], dates: Dates) -> Iterator[Row]:
    windows, events, period = defaultdict(list), defaultdict(list), [(dates.stretch.start, dates.stretch.end)]
    for window in _windows(dates).filter(award_id__among=award_ids):
        windows[window.award_id].append(window)
    for event in standing(dates.stretch).filter(group__award_id__among=award_ids).select_related("group"):
        if event.group and event.dispatched_w:
            events[event.group.award_id].append(event)
    decided, units = _decided_weeks(award_ids, dates), units_by_award(award_ids)
    for award in Award.objects.filter(id__among=award_ids).select_related("provider", "zone").order_by("id"):
        product = PRODUCTS.get(award.product)
        shared = network_columns(award.zone) | {
            "Cause": f"{award.zone.constraint_trigger or 'Network constraint'} in {award.zone.name}",
            "Provider": award.provider.name,
            "Award": award.ref,
            "Product": product.name if product else "",
        }
        for risk in sorted(_risks(award, windows[award.id], events[award.id], decided[award.id])):
            for start, end in intersect([risk[:2]], period) if risk.start < risk.end else ():
                row = shared | {
                    "Start": from_minute(start),
                    "End": from_minute(end),
                    "Start in UTC": format_instant(start),
                    "End in UTC": format_instant(end),
                    "Reason": risk.reason,
                    "Direction": risk.direction,
                    "Group power (MW)": mw(risk.power_w),
                }
                yield from (row | {"Unit ID": unit.ref} for unit in units[award.id])


def _read(dates: Dates, now: datetime) -> Iterator[Row]:
    offered = _windows(dates).order_by().values_list("award_id", flat=True).distinct()
    called = standing(dates.stretch).order_by().values_list("group__award_id", flat=True).distinct()
    for award_ids in chunks(sorted({*offered, *called}), _AWARDS_AT_ONCE):
        yield from _of_awards(award_ids, dates)


RETURN = Return(
    name="risk-of-conflict",
    title="Risk of Conflict report",
    about="For the system operator, each week. A row is a time in which one unit may be called under an award. A unit "
    "that is stopped or declared unavailable is still listed, because it can come back at any time.",
    permission="trades.view_award",
    columns={
        "Unit ID": "The unit's ref.",
        "Start": "When the risk starts, by the London clock.",
        "End": "When it ends.",
        "Reason": "Instructed, Scheduled, May be instructed, or May be accepted for the week if that is undecided.",
        "Cause": "The constraint, and the zone that has it.",
        "Direction": "demand-down is for using less or generating more, and demand-up is the opposite.",
        "Group power (MW)": "Of all the award's units together. It is repeated for each, so do not add it up.",
        "Provider": "The company that runs the unit.",
        "Award": "The award's ref.",
        "Product": "The service that it provides.",
        **NETWORK,
        "Start in UTC": "The start as text, which tells apart the hour that the clock shows twice.",
        "End in UTC": "The end, likewise.",
    },
    read=_read,
    sources=lambda dates: [(_windows(dates), 1), (standing(dates.stretch), 1)],
    usual_dates=next_week,
)
