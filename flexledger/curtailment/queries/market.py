"""Who is behind a constraint in a period, and on what terms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime

from django.db.models import Count, Max, OuterRef, Q, QuerySet, Subquery, Sum
from django.db.models.functions import TruncMonth

from flexledger.core.calendar import Span, from_minute, to_minute
from flexledger.core.errors import Problem
from flexledger.core.power import format_mw
from flexledger.curtailment.models import Allotment, Connection, Constraint, Order, Period, Sensitivity
from flexledger.dispatch.models import Unavailability
from flexledger.dispatch.queries import outages
from flexledger.metering import queries as metering
from flexledger.metering.capacity import most_at_asset, most_on_site
from flexledger.rules.payments.scope import Stretch

OLDEST_READING_MINUTES = 60


def connections() -> QuerySet[Connection]:
    return Connection.objects.select_related("award__dispatch_group", "unit", "constraint")


def connections_of(*, provider_id: int) -> QuerySet[Connection]:
    return connections().filter(provider_id=int(provider_id))


def connected_w(unit_ids: Iterable[int]) -> dict[int, int]:
    """By unit, the capacity of its largest connection."""
    rows = Connection.objects.filter(unit_id__among=list(unit_ids))
    return dict(rows.values_list("unit_id").annotate(Max("capacity_w")))


def is_possible(output_w: int, capacity_w: int) -> bool:
    """A connection's capacity bounds its export, but it may import for a site that is much larger."""
    return -most_on_site(capacity_w) <= output_w <= most_at_asset(capacity_w)


def impossible_outputs(constraint: Constraint, outputs: Mapping[str, int]) -> Iterator[Problem]:
    rows = constraint.connections.filter(award__ref__among=list(outputs)).order_by("id")
    for ref, capacity_w in rows.values_list("award__ref", "capacity_w") if outputs else ():
        if not is_possible(watts := outputs[ref], capacity_w):
            size = f"a capacity of {format_mw(capacity_w)} MW"
            cause = f"{format_mw(watts)} MW is impossible for {size}, so it was not used; were kW given as MW?"
            yield Problem(f"outputs.{ref}", cause)


def with_sensitivity(rows: QuerySet[Connection], at: datetime) -> QuerySet[Connection]:
    """Adds `sensitivity_e6`. Before a connection's first factor, there is none."""
    dated = Sensitivity.objects.filter(connection=OuterRef("id"), starts_at__lte=at).order_by("-starts_at", "-id")
    return rows.annotate(sensitivity_e6=Subquery(dated.values("sensitivity_e6")[:1]))


def connected_during(constraint: Constraint, period: Span) -> QuerySet[Connection]:
    return connections().filter(
        constraint=constraint,
        award__starts_at__lte=from_minute(period.start),
        award__ends_at__gte=from_minute(period.end),
    )


def unavailable(constraint: Constraint, period: Span) -> set[int]:
    """The connections that a notice or an emergency stop touches."""
    during = Stretch(*period)
    noticed = outages.notices_touching(during).filter(state__in=Unavailability.STANDING).values("group__award_id")
    stopped = outages.stops_touching(during).values("unit_id")
    return set(constraint.connections.filter(Q(id__in=noticed) | Q(unit_id__in=stopped)).values_list("id", flat=True))


def orders_for(constraint: Constraint, period: Span) -> dict[int, Order]:
    """By connection: its latest order whose window holds the period, or else its standing one.

    One that is unavailable for any of the period has none.
    """
    begun = Order.objects.filter(connection__constraint=constraint, starts_at__lte=from_minute(period.start))
    standing = begun.filter(ends_at=None).values("connection_id").annotate(last=Max("id")).values("last")
    windowed = begun.filter(ends_at__gte=from_minute(period.end)).order_by("id")
    orders, out = (*Order.objects.filter(id__in=standing), *windowed), unavailable(constraint, period)
    return {order.connection_id: order for order in orders if order.connection_id not in out}


def curtailed_until(constraint: Constraint, start: int) -> dict[int, Allotment]:
    """By connection, those that are held down as a period starts, so that their meters hide their output."""
    before = Allotment.objects.filter(period__constraint=constraint, period__ends_at=from_minute(start))
    return {row.connection_id: row for row in before if row.curtailed_w}


def latest_outputs(rows: Iterable[Connection], *, now: datetime) -> dict[int, int]:
    """By connection, its last reading, if that is recent."""
    recent = Span(to_minute(now) - OLDEST_READING_MINUTES - 30, to_minute(now))
    by_provider: dict[int, list[Connection]] = defaultdict(list)
    for row in rows:
        by_provider[row.provider_id].append(row)
    found = {}
    for provider_id, own in by_provider.items():
        series = metering.metered(provider_id=provider_id, needed={row.unit_id: [recent] for row in own})
        for row in own:
            runs: Sequence = series[row.unit_id].within([recent]).without_gaps().runs
            if runs and runs[-1].end >= recent.end - OLDEST_READING_MINUTES:
                found[row.id] = int(runs[-1].watts[-1])
    return found


def allotments_in(period: Period) -> list[Allotment]:
    return list(period.allotments.select_related("connection__award", "connection__unit").order_by("id"))


def uncalled_offers(allotments: Iterable[Allotment]) -> list[Allotment]:
    """Cheapest first."""
    return sorted((row for row in allotments if row.uncalled_w), key=lambda row: row.offer_price_e4 or 0)


def savings_by_month(constraint: Constraint, *, most: int) -> list[tuple[datetime, int, int, int]]:
    """Against the default rule, latest first: the month, its periods, and the watt-minutes and pence saved."""
    months = constraint.periods.annotate(month=TruncMonth("starts_at")).values_list("month").order_by("-month")
    sums = months.annotate(Count("id"), Sum("saved_watt_minutes"), Sum("saved_pence"))[:most]
    return [(month, periods, int(energy), int(pence)) for month, periods, energy, pence in sums]
