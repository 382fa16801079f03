"""Finding whose readings a submission holds. A ref names a unit, and an MPAN or MPRN names an asset."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.errors import Problem, quote
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.metering import assets, days, known_units
from flexledger.metering.assets import Member, MeteredAsset, Spell
from flexledger.metering.feeds import Feed
from flexledger.metering.submission import BadRows, Submission, UnitReadings
from flexledger.registry.models import Asset, Membership, Unit


@dataclass
class ProviderReadings:
    """One provider's part of one submission, by feed id."""

    units: dict[int, Feed] = field(default_factory=dict)
    assets: dict[int, Feed] = field(default_factory=dict)


class _Piece(NamedTuple):
    """Readings in a row that have one answer: the asset and channel that they belong to, or why there is none."""

    rows: slice
    asset: MeteredAsset | None = None
    channel: int = days.WHOLE_ASSET
    cause: str = ""


class Placed:
    """A submission's readings by provider and feed. In `submission`, those that have no place are counted as bad.

    Given a provider, anything of another's is as unknown as what does not exist.
    """

    def __init__(self, submission: Submission, *, provider_id: int | None) -> None:
        self.shares: dict[int, ProviderReadings] = defaultdict(ProviderReadings)
        self.repeats = 0
        self._kept: list[UnitReadings] = []
        self._problems: list[Problem] = []
        self._last_hashes: dict[int, bytes] = {}
        self._look_up(submission, provider_id)
        for readings in submission.units:
            if readings.is_asset or (readings.is_meter_point and readings.ref in self._claimants):
                self._place_asset(readings)
            else:
                self._place_unit(readings)
        kept = replace(submission, units=self._kept, problems=[*self._problems, *submission.problems])
        self.submission = replace(kept, bad_rows=submission.bad_rows + submission.readings - kept.readings)

    def _look_up(self, submission: Submission, provider_id: int | None) -> None:
        numbers = [readings.ref for readings in submission.units if readings.is_meter_point]
        self.units = self._units_named([readings.ref for readings in submission.units], provider_id)
        self._claimants = assets.claimants(numbers, provider_id=provider_id) if numbers else {}
        self._named: dict[str, set[int]] = defaultdict(set)
        if asset_refs := [readings.ref for readings in submission.units if readings.is_asset]:
            named = Asset.objects.all() if provider_id is None else Asset.objects.owned_by(provider_id)
            for asset in named.among("ref", asset_refs):
                self._named[asset.ref].add(asset.id)
        groups = [*self._named.values(), *(ids for _, ids in self._claimants.values())]
        self.assets = assets.metered_assets(key for ids in groups for key in ids)
        # A book may name a unit after its one meter. With members, though, it is more than any one of them.
        namesakes = [self.units[number].id for number in numbers if number in self.units]
        members = Membership.objects.among("unit_id", namesakes) if namesakes else ()
        self._with_members = {member.unit_id for member in members}

    def last_hash(self, provider_id: int) -> bytes:
        if provider_id not in self._last_hashes:
            self._last_hashes[provider_id] = log.last_hash_about(provider_id)
        return self._last_hashes[provider_id]

    def _units_named(self, refs: list[str], provider_id: int | None) -> dict[str, Unit]:
        if len(refs) == 1 and provider_id is not None:
            found = [known_units.unit_named(*refs, last_hash=self.last_hash(provider_id))]
        else:
            found = [*Unit.objects.among("ref", refs)]
        return {unit.ref: unit for unit in found if unit and provider_id in (None, unit.provider_id)}

    def _refuse(self, readings: UnitReadings, cause: str) -> None:
        more = len(readings.starts) - 1
        self._problems.append(Problem(readings.place + (f" and {more:,} more" if more else ""), cause))

    def _place_unit(self, readings: UnitReadings) -> None:
        unit = self.units.get(readings.ref)
        if readings.is_meter_point and (unit is None or unit.id in self._with_members):
            self._refuse(readings, f"unknown meter point {quote(readings.ref)}: no valid asset has it")
        elif unit is None:
            is_number = readings.ref.isdigit() and len(readings.ref) in (11, 13)
            advice = "; if it is an MPAN or MPRN, give it as mpan, not as unit" if is_number else ""
            self._refuse(readings, f"unknown unit {quote(readings.ref)}{advice}")
        elif unit.minutes != readings.minutes:
            self._refuse(readings, f"unit {quote(unit.ref)} {_other_length(unit.minutes, readings.minutes)}")
        else:
            self._kept.append(readings)
            feed = Feed(unit.id, unit.minutes, readings.starts, readings.watts)
            self._add(self.shares[unit.provider_id].units, feed, readings)

    def _place_asset(self, readings: UnitReadings) -> None:
        point_id, ids = (None, self._named[readings.ref]) if readings.is_asset else self._claimants[readings.ref]
        if not (candidates := [self.assets[key] for key in sorted(ids) if key in self.assets]):
            self._refuse(readings, f"unknown asset {quote(readings.ref)}: no valid asset has this ref")
            return
        unplaced, causes = list[slice](), dict[str, list[int]]()
        for rows, asset, channel, cause in _pieces(readings, candidates, point_id):
            if asset is None:
                unplaced.append(rows)
                causes.setdefault(cause, [rows.start, 0])[1] += rows.stop - rows.start
                continue
            feed_id = days.asset_feed(asset.id, channel, readings.minutes)
            feed = Feed(feed_id, readings.minutes, readings.starts[rows], readings.watts[rows])
            self._add(self.shares[asset.provider_id].assets, feed, readings)
        for cause, (first, number) in causes.items():
            if number == len(readings.starts):
                self._refuse(readings, cause)
            else:
                which = f"{count(number, 'reading')} from {format_instant(int(readings.starts[first]))}"
                self._problems.append(Problem(f"{readings.place} and others", f"for {which}, {cause}"))
        if not causes:
            self._kept.append(readings)
        elif len(kept := np.delete(np.arange(len(readings.starts)), np.r_[tuple(unplaced)])):
            self._kept.append(replace(readings, starts=readings.starts[kept], watts=readings.watts[kept]))

    def _add(self, feeds: dict[int, Feed], feed: Feed, readings: UnitReadings) -> None:
        """One feed may be reached in pieces, or under two names."""
        if earlier := feeds.get(feed.id):
            starts, watts = np.concatenate([earlier.starts, feed.starts]), np.concatenate([earlier.watts, feed.watts])
            distinct, firsts, which = np.unique(starts, return_index=True, return_inverse=True)
            if (clashes := watts != watts[firsts][which]).any():
                at = format_instant(int(starts[clashes.argmax()]))
                cause = f"{quote(readings.ref)} at {at} has a different value under another of its names"
                raise BadRows([Problem(readings.place, cause)])
            self.repeats += len(starts) - len(distinct)
            feed = Feed(feed.id, feed.minutes, distinct, watts[firsts])
        feeds[feed.id] = feed


def _other_length(metered: int, read: int) -> str:
    return (
        f"is metered every {metered} min, but this was read as lasting {read}; "
        f"if it lasts {metered}, say so with the minutes option"
    )


def _pieces(readings: UnitReadings, candidates: list[MeteredAsset], point_id: int | None) -> list[_Piece]:
    """Cut wherever any of the assets changed, since the answer can change nowhere else."""
    starts, cuts = readings.starts, {0, len(readings.starts)}
    earliest, latest = starts.item(0), starts.item(-1)
    for asset in candidates:
        spans: list[Spell | Member] = [*asset.spells, *asset.memberships]
        for span in spans:
            for at in (span.start, span.end):
                if earliest < at <= latest:
                    cuts.add(int(starts.searchsorted(at)))
    return [_answer(readings, slice(first, last), candidates, point_id) for first, last in pairwise(sorted(cuts))]


def _answer(readings: UnitReadings, rows: slice, candidates: list[MeteredAsset], point_id: int | None) -> _Piece:
    at, ref = readings.starts.item(rows.start), readings.ref
    holders = [
        (asset, spell)
        for asset in candidates
        for spell in asset.spells
        if spell.start <= at < spell.end and (point_id is None or point_id in spell.meter_point_ids)
    ]
    if len(holders) > 1:
        holders = [(asset, spell) for asset, spell in holders if not spell.is_history] or holders
    if not holders:
        lacking = (
            f"asset {quote(ref)} had ended" if point_id is None else f"no valid asset had meter point {quote(ref)}"
        )
        return _Piece(rows, cause=f"{lacking} at that time")
    if len(holders) > 1 and len({asset.provider_id for asset, _ in holders}) > 1:
        return _Piece(
            rows, cause=f"{quote(ref)} names assets of more than one provider; say which provider this is for"
        )
    if len(holders) > 1:
        refs = ", ".join(asset.ref for asset, _ in holders[:5])
        return _Piece(
            rows, cause=f"meter point {quote(ref)} has several assets ({refs}); name one with the asset option"
        )
    [(asset, spell)] = holders
    for member in asset.memberships:
        if member.start <= at < member.end and member.minutes != readings.minutes:
            mismatch = _other_length(member.minutes, readings.minutes)
            return _Piece(rows, cause=f"asset {quote(asset.ref)} is in unit {quote(member.unit_ref)}, which {mismatch}")
    if point_id is None or len(spell.meter_point_ids) == 1:
        return _Piece(rows, asset)
    if max(asset.channels[key] for key in spell.meter_point_ids) >= days.CHANNELS:
        return _Piece(rows, cause=f"asset {quote(asset.ref)} has had too many meter points; use the asset option")
    return _Piece(rows, asset, asset.channels[point_id])
