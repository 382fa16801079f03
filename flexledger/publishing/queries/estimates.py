from dataclasses import dataclass
from datetime import date, datetime, timedelta

from django.core.cache import cache

from flexledger.core.calendar import Month, london_at, london_date, to_minute
from flexledger.core.power import WATTS_PER_MW
from flexledger.dispatch.queries import instructions
from flexledger.eventlog.bulk import Minute
from flexledger.publishing.caching import keep
from flexledger.publishing.queries.buying import published_awards
from flexledger.rules.estimate import Earnings, Purchase, Spend, earnings, spend_of
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import AvailabilityWindow

MONTHS = 12

_ON_TOP = [code for code, product in PRODUCTS.items() if product.is_restore]
"""These are sold from kW that another award already holds."""


@dataclass(frozen=True)
class Estimate:
    first_date: date
    last_date: date
    months: dict[Month, Earnings]
    """Those in which something was bought."""
    most_bought_w: int

    @property
    def total(self) -> Earnings:
        return Earnings(*(sum(each[index] for each in self.months.values()) for index in range(len(Earnings._fields))))


def estimate(*, zone_id: int, direction: str, capacity_w: int, now: datetime) -> Estimate:
    """For the twelve months that end with yesterday's."""
    last_date = london_date(now) - timedelta(days=1)
    months = [Month(last_date.year, last_date.month).plus(-back) for back in reversed(range(MONTHS))]
    spends = _spends(zone_id, direction, months, to_minute(london_at(london_date(now))))
    return Estimate(
        london_date(months[0].starts_at),
        last_date,
        {month: earnings(own, capacity_w) for month, own in spends.items() if own},
        max((each.bought_w for own in spends.values() for each in own), default=0),
    )


def _spends(zone_id: int, direction: str, months: list[Month], end: int) -> dict[Month, list[Spend]]:
    spends: dict[Month, list[Spend]] | None = cache.get(key := f"spend:{zone_id}:{direction}:{end}")
    if spends is None:
        held, dispatched = _purchases(zone_id, direction, Stretch(months[0].start, end))
        spends = {month: spend_of(held, dispatched, start=month.start, end=min(month.end, end)) for month in months}
        keep(key, spends, rows=len(held) + len(dispatched))
    return spends


def _purchases(zone_id: int, direction: str, during: Stretch) -> tuple[list[Purchase], list[Purchase]]:
    awards = published_awards().filter(zone_id=zone_id, direction=direction, ends_at__gt=during.starts_at)
    awards, times = awards.exclude(product__in=_ON_TOP), (Minute("starts_at"), Minute("ends_at"))
    per_site = set(awards.filter(parameters__availability_price_per="site").values_list("id", flat=True))
    windows = AvailabilityWindow.objects.filter(
        award__in=awards, is_firm=True, starts_at__lt=during.ends_at, ends_at__gt=during.starts_at
    )
    held = [
        Purchase(start, end, watts, price_e4 * (WATTS_PER_MW if award_id in per_site else watts))
        for award_id, start, end, watts, price_e4 in windows.values_list("award_id", *times, "capacity_w", "price_e4")
    ]
    called = (instructions.touching(during) & instructions.payable()).filter(group__award__in=awards)
    dispatched = [
        Purchase(start, end, abs(watts), abs(watts) * price_e4)
        for start, end, watts, price_e4 in called.values_list(*times, "dispatched_w", "price_e4")
    ]
    return held, dispatched
