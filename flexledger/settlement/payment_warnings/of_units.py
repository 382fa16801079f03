"""What is wrong with the units: their baselines, their readings and their emergency stops."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache
from typing import NamedTuple

from django.db.models import Q

from flexledger.baselines.calculation.unit_assets import assets_by_unit
from flexledger.baselines.queries import nominations
from flexledger.baselines.queries.outlook import MissingBaseline, Prospect, missing_baselines
from flexledger.core.calendar import Month, Span, from_minute, london_text, to_minute
from flexledger.core.errors import quote
from flexledger.core.text import count
from flexledger.dispatch.models import UnitStop
from flexledger.metering import fleets, holds
from flexledger.metering import queries as metering
from flexledger.registry import queries as registry
from flexledger.registry.models import Membership
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries.assets import lasting_beyond
from flexledger.rules.baselines.result import ExpiredProfile, MissingNomination, NoAssets, TooLittleHistory
from flexledger.rules.products import PRODUCTS
from flexledger.settlement.events.warnings import PaymentWarning
from flexledger.settlement.payment_warnings.values import Service
from flexledger.settlement.queries.bills import cut_off_at
from flexledger.trades.models import Award

_OR_ASK = "or ask the operator to set its baseline."
_ASSETS_NAMED = 3


class _Need(NamedTuple):
    """When a unit is first needed, and when that month's readings are due."""

    place: str
    starts_at: datetime
    cut_off_at: datetime


def first_start(service: Service, now: datetime) -> datetime:
    return max(now, next(from_minute(span.start) for span in service.spans if span.end > to_minute(now)))


def warnings(
    provider_id: int, services: Sequence[Service], places: Mapping[int, str], *, now: datetime
) -> Iterator[PaymentWarning]:
    needs, cut_off, parameters = dict[int, _Need](), cache(cut_off_at), registry.parameters()
    for service in sorted(services, key=lambda each: first_start(each, now), reverse=True):
        at = first_start(service, now)
        needs |= {key: _Need(places[key], at, cut_off(Month.containing(at))) for key in service.unit_ids}
    if not needs:
        return
    # A minute meter may send a day at a time too, so every meter is given as long as a half-hourly one.
    recent = Span(to_minute(now) - parameters.silent_half_hourly_hours * 60, to_minute(now) + 1)
    prospects = [
        Prospect(key, each.spans, each.award or _supposed(each, now)) for each in services for key in each.unit_ids
    ]
    missing = missing_baselines(prospects, provider_id=provider_id, overdue_before=recent.start, now=now)
    firsts = {(each.prospect.unit_id, each.code): each for each in sorted(missing, key=lambda each: -each.start)}
    yield from (_of_baseline(each, needs[unit_id], parameters, now) for (unit_id, _), each in firsts.items())
    yield from _silent(provider_id, needs, recent, parameters)
    yield from _held(provider_id, needs, now)
    for stop in UnitStop.objects.filter(ends_at=None).among("unit_id", needs):
        yield PaymentWarning(
            code="emergency-stop",
            place=needs[stop.unit_id].place,
            cause=f"it has been under an emergency stop since {london_text(stop.starts_at)}, and earns nothing",
            remedy="Restore it, leaving time for its product's notice to run.",
            due_at=needs[stop.unit_id].starts_at,
        )


def _supposed(service: Service, now: datetime) -> Award:
    scheme = PRODUCTS[service.product or "scheduled-utilisation"].scheme
    return Award(id=0, direction=service.direction, scheme=scheme, recorded_at=now)


def _of_baseline(
    missing: MissingBaseline, need: _Need, parameters: OperatorParameters, now: datetime
) -> PaymentWarning:
    cause, due_at, remedy = missing.cause, need.cut_off_at, "Ask the operator to set its baseline."
    if missing.code == MissingNomination.code:
        cause = f"no nomination covers {london_text(from_minute(missing.start))}"
        due_at, remedy = nominations.due_at(from_minute(missing.start), parameters), "Send a nomination."
        if due_at <= now:
            due_at, applies_at = nominations.next_deadline(now, parameters)
            remedy = (
                "It is too late to nominate for that time, so ask the operator to set its baseline. "
                f"Send a nomination for the time from {london_text(applies_at)}."
            )
    elif missing.code == TooLittleHistory.code:
        remedy = f"Send its earlier readings, {_OR_ASK}"
    elif missing.code == NoAssets.code:
        due_at, remedy = max(now, from_minute(missing.start)), f"Give it assets, {_OR_ASK}"
    elif missing.code == ExpiredProfile.code:
        remedy = "The operator must load one."
    return PaymentWarning(
        code=missing.code,
        place=need.place,
        cause=cause,
        remedy=remedy,
        due_at=due_at,
        who="operator" if missing.code == ExpiredProfile.code else "provider",
    )


def _silent(
    provider_id: int, needs: Mapping[int, _Need], recent: Span, parameters: OperatorParameters
) -> Iterator[PaymentWarning]:
    """A fleet always has a few silent members. They matter once there are enough to spoil its baseline's history."""
    metered = metering.metered(provider_id=provider_id, needed={key: [recent] for key in needs})
    quiet = [key for key in needs if not metered[key].within([recent]).without_gaps().runs]
    reporting = fleets.members_reporting(quiet, recent) if quiet else {}
    assets = assets_by_unit(list(reporting), recent) if reporting else {}
    lately = f"in the last {count(parameters.silent_half_hourly_hours, 'hour')}"
    for key in quiet:
        code, cause = "no-recent-readings", f"it has no reading {lately}, and time with no reading earns nothing"
        if key in reporting:
            members = assets[key].at(recent.end - 1)
            silent = [member for member in members if member.asset_id not in reporting[key]]
            silent_w, capacity_w = (sum(member.capacity_w for member in own) for own in (silent, members))
            if 100 * silent_w <= parameters.silent_history_percent * capacity_w:
                continue
            named = ", ".join(quote(ref) for ref in sorted(member.ref for member in silent)[:_ASSETS_NAMED])
            code = "silent-assets"
            cause = (
                f"{len(silent):,} of its {count(len(members), 'asset')} sent no reading {lately}"
                f" ({named}{' and others' if silent[_ASSETS_NAMED:] else ''}), and a silent asset earns nothing"
            )
        remedy = "Mend the feed, and send the readings for any time that you are called."
        yield PaymentWarning(
            code=code, place=needs[key].place, cause=cause, remedy=remedy, due_at=needs[key].cut_off_at
        )


def _held(provider_id: int, needs: Mapping[int, _Need], now: datetime) -> Iterator[PaymentWarning]:
    waiting, numbers = holds.waiting().filter(provider_id=provider_id), Counter[int]()
    members = Membership.objects.filter(lasting_beyond(now), unit_id__among=list(needs))
    units = dict(members.filter(asset_id__in=waiting.values("asset_id")).values_list("asset_id", "unit_id"))
    own = waiting.filter(Q(unit_id__among=list(needs)) | Q(asset_id__among=list(units)))
    for unit_id, asset_id, number in own.values_list("unit_id", "asset_id", "number"):
        numbers[unit_id or units[asset_id]] += number
    for key, number in numbers.items():
        yield PaymentWarning(
            code="readings-held",
            place=needs[key].place,
            cause=f"it has {count(number, 'reading')} held as impossible, or flagged as not real by a later file",
            remedy="See readings/held/. Send the true values, or ask the operator to confirm these.",
            due_at=needs[key].cut_off_at,
        )
