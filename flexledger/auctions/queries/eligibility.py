"""Whether units may be sold for a day's half hours. It takes the same few queries for any number of them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from flexledger.auctions.terms import PRODUCT, BidTerms
from flexledger.core.calendar import END_OF_TIME, Span, from_minute, london_text, next_minute, to_minute
from flexledger.core.errors import Problem
from flexledger.dispatch.queries.outages import stops_bearing_on
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit, Zone
from flexledger.registry.queries.units import members_during
from flexledger.rules.auctions import HALF_HOUR, reasons
from flexledger.rules.dispatch import outages
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.queries.eligibility import (
    AnyBaseline,
    awaiting_approval,
    emptiness_problems,
    fit_problems,
    times_sold,
)
from flexledger.trades.queries.leavers import already_sold, most_sold_w


class Obstacle(NamedTuple):
    reason: str
    """A key of `REASONS`."""
    problem: Problem


class Fitness(NamedTuple):
    """Of one bid. Each of its half hours is in one of the two."""

    obstacles: dict[int, list[Obstacle]]
    capacity_w: dict[int, int]

    @property
    def problems(self) -> list[Problem]:
        return list(dict.fromkeys(each.problem for found in self.obstacles.values() for each in found))


class UnitFacts:
    """What some bids' units are made of, and when they are sold or stopped, as one snapshot has it."""

    def __init__(self, bids: Collection[tuple[int, BidTerms]], *, direction: str, now: datetime) -> None:
        """Each bid comes with its zone's id."""
        ids = sorted({unit_id for _, terms in bids for unit_id in terms.unit_ids})
        starts = {start for _, terms in bids for start in terms.offers} or {to_minute(now)}
        during = Span(min(starts), max(starts) + HALF_HOUR)
        self.units = {unit.id: unit for unit in Unit.objects.among("id", ids)}
        self._zones = {zone.id: zone for zone in Zone.objects.among("id", (zone_id for zone_id, _ in bids))}
        self._wanted, self._table = AnyBaseline(PRODUCT, direction), registry.parameters().baseline_table
        stages = list(members_during(ids, max(now, from_minute(during.start)), from_minute(during.end)))
        self._changes, self._members = [next_minute(at) for at, _ in stages[1:]], [found for _, found in stages]
        self._waiting = awaiting_approval([key for key in ids if not all(each[key] for each in self._members)])
        self._sold_elsewhere = already_sold(ids, during=during, scheme=PRODUCT.scheme)
        self._taken: dict[int, list[tuple[int, int, Obstacle]]] = defaultdict(list)
        for unit_id, start, end, obstacle in (*self._sold(ids, during), *self._stopped(ids, during)):
            self._taken[unit_id].append((start, end, obstacle))

    def _sold(self, ids: list[int], during: Span) -> Iterator[tuple[int, int, int, Obstacle]]:
        for unit_id, span, ref in times_sold(ids, during, scheme=PRODUCT.scheme):
            cause = f"is already sold in award {ref} for {london_text(from_minute(max(span.start, during.start)))}"
            problem = Problem(f"unit {self.units[unit_id].ref}", cause, "sold-twice")
            yield unit_id, span.start, span.end, Obstacle(reasons.UNIT_HELD, problem)

    def _stopped(self, ids: list[int], during: Span) -> Iterator[tuple[int, int, int, Obstacle]]:
        for stop in stops_bearing_on(Stretch(*during)).filter(unit_id__among=ids):
            end = to_minute(stop.ends_at) + outages.notice_minutes(PRODUCT.code) if stop.ends_at else END_OF_TIME
            problem = Problem(f"unit {self.units[stop.unit_id].ref}", "is under an emergency stop", "unit-stopped")
            yield stop.unit_id, to_minute(stop.starts_at), end, Obstacle(reasons.UNIT_STOPPED, problem)

    def as_made_up(self, zone_id: int, unit_ids: Iterable[int], stage: int = 0) -> tuple[list[Obstacle], int]:
        """What is wrong with the units' assets, and their capacity, after so many of the changes that are due."""
        found, capacity_w = list[Problem](), 0
        for unit_id in unit_ids:
            unit, members = self.units[unit_id], self._members[stage][unit_id]
            found += emptiness_problems(unit, members, self._waiting)
            found += fit_problems(unit, members, terms=self._wanted, zone=self._zones[zone_id], table=self._table)
            capacity_w += sum(each.capacity_w for each in members)
        return [Obstacle(reasons.NOT_ELIGIBLE, problem) for problem in found], capacity_w

    def fitness(self, zone_id: int, terms: BidTerms) -> Fitness:
        stages = [self.as_made_up(zone_id, terms.unit_ids, stage) for stage in range(len(self._members))]
        taken = [each for unit_id in terms.unit_ids for each in self._taken.get(unit_id, ())]
        sold = [each for unit_id in terms.unit_ids for each in self._sold_elsewhere.get(unit_id, ())]
        if len(stages) == 1 and not (stages[0][0] or taken or sold):
            return Fitness({}, dict.fromkeys(terms.offers, stages[0][1]))
        found = Fitness({}, {})
        for start in terms.offers:
            end = start + HALF_HOUR
            touched = stages[bisect_right(self._changes, start) : bisect_right(self._changes, end - 1) + 1]
            obstacles = [each for own, _ in touched for each in own]
            obstacles += [obstacle for since, until, obstacle in taken if since < end and until > start]
            if obstacles:
                found.obstacles[start] = obstacles
            else:
                # Assets that left another unit cannot be sold again for time in which that unit is sold.
                resold_w = most_sold_w(sold, start, end) if sold else 0
                found.capacity_w[start] = max(min(capacity_w for _, capacity_w in touched) - resold_w, 0)
        return found
