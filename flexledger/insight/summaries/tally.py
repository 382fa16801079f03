"""One month's figures while they are being added up, for each day and record."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

from django.utils.text import slugify

from flexledger.core.calendar import Month, london_at, to_minute
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.dispatch.models import ImportedDispatch
from flexledger.insight.models import NO_PRODUCT
from flexledger.insight.periods import ONE_DAY, DateRange
from flexledger.rules import schemes
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award, GroupMember

_CODES = {product.name: code for code, product in PRODUCTS.items()}


class Owner(NamedTuple):
    zone_id: int | None
    provider_id: int
    product: str
    record: str


Sums = dict[tuple[date, Owner], Counter[str]]


def pence(price_e4: int, watt_minutes: int) -> int:
    return round_half_away(price_e4 * watt_minutes, PER_PENNY)


def e8(price_e4: int, watt_minutes: int) -> int:
    """A penny would be too coarse to give back the price of a few kWh."""
    return round_half_away(price_e4 * watt_minutes * 10**6, PER_PENNY)


class Tally:
    def __init__(self, month: Month) -> None:
        self.month, days = month, DateRange.of_month(month)
        self.days = [days.first + ONE_DAY * index for index in range(days.last.day)]
        self._edges = [*(to_minute(london_at(day)) for day in self.days), month.end]
        self.sums: Sums = defaultdict(Counter)
        self.awards: dict[int, Award] = {}
        self.owners: dict[int, Owner] = {}

    def load(self, award_ids: Iterable[int | None]) -> None:
        """Into `awards` and `owners`."""
        if not (new := set(filter(None, award_ids)) - self.awards.keys()):
            return
        imported = ImportedDispatch.objects.filter(award_id__among=new)
        names = dict(imported.values_list("award_id", "product").distinct())
        for award in Award.objects.among("id", new):
            name = names.get(award.id, "")
            usual = award.scheme if schemes.named(award.scheme).has_set_points else NO_PRODUCT
            product = award.product or _CODES.get(name) or slugify(name) or usual
            self.awards[award.id] = award
            self.owners[award.id] = Owner(award.zone_id, award.provider_id, product, f"award:{award.id}")

    def units(self) -> dict[str, list[int]]:
        """Of each award that was loaded, by its record."""
        found = defaultdict(list)
        members = GroupMember.objects.filter(group__award_id__among=set(self.awards))
        for award_id, unit_id in members.values_list("group__award_id", "unit_id"):
            found[self.owners[award_id].record].append(unit_id)
        return found

    def day_of(self, minute: int) -> date:
        """Or the month's nearest day, since a scheme that pays by the week pays for a few days outside it."""
        return self.days[min(max(bisect_right(self._edges, minute), 1), len(self.days)) - 1]

    def by_day(self, start: int, end: int) -> Iterator[tuple[date, int]]:
        """The minutes that fall on each day, as `day_of` has them."""
        while start < end:
            index = max(bisect_right(self._edges, start), 1)
            until = min(end, self._edges[index]) if index < len(self.days) else end
            yield self.day_of(start), until - start
            start = until

    def add(self, day: date, owner: Owner, **amounts: int) -> None:
        sums = self.sums[day, owner]
        for name, amount in amounts.items():
            sums[name] += amount
