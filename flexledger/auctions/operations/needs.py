"""Saying what each zone needs in each half hour."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime

from flexledger.auctions import events
from flexledger.auctions.inputs import MAX_NEEDS_AT_ONCE, NeedDraft
from flexledger.auctions.models import Auction, Market, Stage, ZoneNeed
from flexledger.auctions.operations.clearing import in_commits
from flexledger.auctions.operations.markets import stored
from flexledger.auctions.queries.markets import before_gate, refuse_if_closed
from flexledger.auctions.terms import LEAST_NOTICE_MINUTES, Needed, half_hours_of
from flexledger.core.calendar import date_text, from_minute, london_date, london_text, to_minute
from flexledger.core.errors import Busy, Problem, RuleBroken, TooLarge, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.text import squashed
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Zone
from flexledger.rules.auctions import HALF_HOUR
from flexledger.rules.auctions.inputs import OFF_THE_HALF_HOUR

ByZone = dict[int, dict[int, Needed]]

COMMIT_SIZE = 3_000
"""Counting each zone as ten, and each of its half hours as one."""


@checked
def set_needs(
    *,
    market: Market,
    needs: Sequence[NeedDraft],
    replacing: date | None = None,
    dry_run: bool = False,
    by: Actor,
    now: datetime,
) -> int:
    """Set these half hours, on any days, all or none, and give the number that changed.

    Other needs stay, unless these are `replacing` all of one day's.
    """
    if len(needs) > MAX_NEEDS_AT_ONCE:
        raise TooLarge(f"send up to {MAX_NEEDS_AT_ONCE:,} needs at once")

    def calculate(keys: Sequence[int]) -> Iterator[optimistic.Commit[int, int]]:
        with log.snapshot():
            [position] = log.heads(log.MARKET)
            changes, number = _changes(market, needs, replacing, now)
        parts = [
            (day, dict(some))
            for day, by_zone in ({} if dry_run else changes).items()
            for some in in_commits(by_zone.items(), lambda zone: 10 + len(zone[1]), COMMIT_SIZE)
        ]
        list_id = _stage(market, parts, by, now) if len(parts) > 1 else 0

        def write() -> int:
            if list_id:
                log.append(list(_staged_days(market, changes, list_id, now)), by=by, at=now)
            elif parts:
                [(day, by_zone)] = parts
                auction = before_gate(market, day, now=now)
                is_published, auction_id = auction.stage_at(now) == Stage.OPEN, stored(auction, now=now)
                event = events.NeedsSet(auction_id=auction_id, needs=by_zone, is_published=is_published)
                log.append([event], by=by, at=now)
            return number

        yield optimistic.Commit(keys, lambda: log.any_since(position, [events.MarketSet, events.NeedsSet]), write)

    return optimistic.record([0], calculate, giving_up=Busy("other needs kept overtaking these; send them again"))[0]


def _changes(
    market: Market, needs: Sequence[NeedDraft], replacing: date | None, now: datetime
) -> tuple[dict[date, ByZone], int]:
    """All that each changed zone will need, and the number of half hours that change."""
    changes, number = dict[date, ByZone](), 0
    for auction, given in _by_auction(market, needs, replacing, now):
        rows = ZoneNeed.in_force().filter(auction_id=auction.id)
        old = {row.zone_id: row.half_hours for row in (rows if replacing else rows.among("zone_id", given))}
        for zone_id in sorted({*old, *given}):
            before = old.get(zone_id, {})
            merged = ({} if replacing else before) | given.get(zone_id, {})
            after = {start: merged[start] for start in sorted(merged) if merged[start].power_w}
            if changed := sum(before.get(start) != after.get(start) for start in {*before, *after}):
                changes.setdefault(auction.day, {})[zone_id] = after
                number += changed
    return changes, number


def _stage(market: Market, parts: Sequence[tuple[date, ByZone]], by: Actor, now: datetime) -> int:
    """Store each part in a commit of its own, where nothing reads it yet, and give the list's id."""
    list_id, auction_ids = 0, dict[date, int]()
    for day, by_zone in parts:
        with log.locked(log.MARKET):
            if day not in auction_ids:
                auction_ids[day] = stored(before_gate(market, day, now=now), now=now)
            list_id = list_id or log.heads(log.MARKET)[0] + 1
            log.append([events.NeedsStaged(list_id=list_id, auction_id=auction_ids[day], needs=by_zone)], by=by, at=now)
    return list_id


def _staged_days(market: Market, changes: dict[date, ByZone], list_id: int, now: datetime) -> Iterator[events.NeedsSet]:
    for auction in Auction.objects.filter(market_id=market.id, day__in=list(changes)).order_by("day"):
        refuse_if_closed(auction, now=now)
        yield events.NeedsSet(
            auction_id=auction.id,
            needs={},
            is_published=auction.stage_at(now) == Stage.OPEN,
            list_id=list_id,
            staged_zones=len(changes[auction.day]),
        )


def _by_auction(
    market: Market, needs: Sequence[NeedDraft], replacing: date | None, now: datetime
) -> list[tuple[Auction, ByZone]]:
    zones = dict(Zone.objects.filter(ref__among={need.zone for need in needs}).values_list("ref", "id"))
    own = set(Market.objects.get(id=market.id).zone_ids)
    meant = _refs_by_spelling(own) if any(zones.get(need.zone) not in own for need in needs) else {}
    by_day: dict[date, list[tuple[str, NeedDraft]]] = defaultdict(list, {replacing: []} if replacing else {})
    for index, need in enumerate(needs):
        by_day[london_date(from_minute(need.start))].append((need.place or f"needs[{index}]", need))
    found, problems = [], list[Problem]()
    for day, some in sorted(by_day.items()):
        if replacing and day != replacing:
            problems += (Problem(place, f"is not on {date_text(replacing)}", "half-hour") for place, _ in some)
            continue
        try:
            auction = before_gate(market, day, now=now)
        except RuleBroken as refusal:
            problems += refusal.within(some[0][0]).problems if some else refusal.problems
            continue
        given: ByZone = defaultdict(dict)
        starts = half_hours_of(day)
        for place, need in some:
            if zones.get(need.zone) not in own:
                hint = f"; did you mean {ref}?" if (ref := meant.get(squashed(need.zone))) else ""
                cause = f"{quote(need.zone)} is not one of the market's zones{hint}"
                problems.append(Problem(place, cause, "market-zones"))
            elif causes := list(time_objections(need.start, need.end, starts, gate_at=auction.gate_at)):
                problems += (Problem(place, cause, "half-hour") for cause in causes)
            else:
                problems += _add(need, given[zones[need.zone]], place)
        found.append((auction, given))
    refuse_if_any(problems)
    return found


def _refs_by_spelling(zone_ids: set[int]) -> dict[str, str]:
    """For a row that gives a zone's name, or its ref in another letter case."""
    zones = list(Zone.objects.filter(id__among=zone_ids).order_by("ref").values_list("ref", "name"))
    return {squashed(name): ref for ref, name in zones} | {squashed(ref): ref for ref, _ in zones}


def _add(need: NeedDraft, half_hours: dict[int, Needed], place: str) -> list[Problem]:
    starts = range(need.start, need.end or need.start + HALF_HOUR, HALF_HOUR)
    if twice := [start for start in starts if start in half_hours]:
        cause = f"zone {need.zone} is listed twice for {london_text(from_minute(twice[0]))}"
        return [Problem(place, cause, "half-hour")]
    half_hours.update(dict.fromkeys(starts, Needed(need.power_w, need.ceiling_e4)))
    return []


def time_objections(start: int, end: int | None, day: range, *, gate_at: datetime | None = None) -> Iterator[str]:
    """What keeps a start and an end from being some of a day's half hours."""
    end = start + HALF_HOUR if end is None else end
    if start % HALF_HOUR or end % HALF_HOUR:
        yield OFF_THE_HALF_HOUR
    elif end <= start:
        yield "must end after it starts"
    elif start < day.start or end > day.stop:
        yield f"must be within {date_text(london_date(from_minute(day.start)))}, by the London clock"
    elif gate_at and start < to_minute(gate_at) + LEAST_NOTICE_MINUTES:
        yield f"must start {LEAST_NOTICE_MINUTES} minutes or more after the gate, at {london_text(gate_at)}"
