"""Deciding held assets, assigning zones, and ending assets.

Whether a unit is in an award is known only to `trades`, which passes that in and is what the API and admin call.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta

from django.db.models import Q

from flexledger.core.calendar import date_text, london_at, london_date, london_text
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.lists import chunks
from flexledger.core.values import Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import (
    AssetChangeBroughtForward,
    AssetEnded,
    AssetsRejected,
    AssetsReviewed,
    ReviewedAsset,
)
from flexledger.registry.models import Asset, AssetVersion, Unit, Zone
from flexledger.registry.operations.asset_upload import ASSETS_AT_ONCE, zones_for
from flexledger.registry.operations.asset_zones import zone_doubts, zone_problems
from flexledger.registry.operations.memberships import Timing, leave_on
from flexledger.registry.queries import assets as asset_queries
from flexledger.registry.queries import units as unit_queries
from flexledger.rules.assets import AT_CONNECTION, DOMESTIC
from flexledger.rules.cycles import next_midnight

Hold, State = AssetVersion.Hold, AssetVersion.State
AwardEnds = Callable[[Iterable[int]], dict[int, datetime]]
"""Given the ids of units, gives the end of the last award of each that is in one."""

_ZONE_HOLDS = (Hold.NO_ZONE, Hold.ZONE_UNCLEAR)


class Decision(Input):
    """What staff must add when an asset's zone is unclear, or another asset has its meter point."""

    hv_zone: Zone | None = None
    lv_zone: Zone | None = None
    shares_site: bool = False
    moves_on: date | None = None
    leaves_award_short: bool = False


def _held(version_ids: Sequence[int]) -> list[AssetVersion]:
    versions = list(AssetVersion.objects.select_related("asset").among("id", version_ids))
    refuse_if_any(
        Problem(str(v), f"is {v.state}, not held", "already-decided") for v in versions if v.state != State.HELD
    )
    return versions


def doubts_about(version_ids: Sequence[int], decision: Decision, *, now: datetime) -> Iterator[Problem]:
    """Read them before approving."""
    if decision.hv_zone or decision.lv_zone:
        for version in AssetVersion.objects.select_related("asset", "details").among("id", version_ids):
            yield from zone_doubts(version, decision.hv_zone, decision.lv_zone)
    if decision.moves_on and decision.moves_on > london_date(now) + timedelta(days=366):
        yield Problem(
            "", f"it would not move until {date_text(decision.moves_on)}, over a year from now", "unlikely-date"
        )


def approve_assets(
    *, version_ids: Sequence[int], decision: Decision, award_ends: AwardEnds, by: Actor, now: datetime
) -> dict[Unit, datetime]:
    """Make held assets valid, and give the units that this changes, with the time at which it does."""
    with log.locked(log.MARKET):
        versions = _held(version_ids)
        memberships = asset_queries.memberships((version.asset_id for version in versions), beyond=now)
        timing = Timing(now, award_ends(member.unit_id for found in memberships.values() for member in found))
        changed: dict[Unit, datetime] = {}
        for version in versions:
            units = [member.unit for member in memberships[version.asset_id]]
            effective_at = timing.on_cycle((unit.id for unit in units), submitted_at=version.submitted_at)
            if decision.moves_on:
                if decision.moves_on < london_date(now):
                    raise broken("move-date", "an asset cannot move in the past", "moves_on")
                effective_at = max(effective_at, london_at(decision.moves_on))
                rivals = (
                    claim for claim in _clashing(version, decision, now) if claim.provider_id != version.provider_id
                )
                leaving = {claim.asset_id: claim.provider_id for claim in rivals}
                units += _move_out(leaving, effective_at, version.submitted_at, award_ends, by=by, now=now)
            effective_at = _free_from(version, decision, effective_at, now)
            hv_zone_id, lv_zone_id = _decided_zones(version, decision)
            reviewed = ReviewedAsset(
                version_id=version.id, hv_zone_id=hv_zone_id, lv_zone_id=lv_zone_id, holds=[], effective_at=effective_at
            )
            log.append([AssetsReviewed(provider_id=version.provider_id, assets=[reviewed])], by=by, at=now)
            changed |= dict.fromkeys(units, effective_at)
        table = queries.parameters().baseline_table
        for unit in changed:
            problems = unit_queries.membership_problems(unit, unit_queries.lasting_members(unit), table=table)
            refuse_if_any(problem.within(f"unit {unit.ref}") for problem in problems)
        return changed


def _decided_zones(version: AssetVersion, decision: Decision) -> tuple[int | None, int | None]:
    refuse_if_any(zone_problems(decision.hv_zone, decision.lv_zone))
    if set(_ZONE_HOLDS) & set(version.holds.split()) and not (decision.hv_zone or decision.lv_zone):
        raise broken("asset-zone", "its postcode does not settle its zone, so give one", str(version))
    return (
        decision.hv_zone.id if decision.hv_zone else version.hv_zone_id,
        decision.lv_zone.id if decision.lv_zone else version.lv_zone_id,
    )


def _clashing(version: AssetVersion, decision: Decision, now: datetime) -> list[asset_queries.Claim]:
    """The valid assets that cannot stand beside this one. A share that staff allowed stands while it is unchanged."""
    lasting = version.asset.versions.filter(state=State.VALID, ends_at=None, metering=version.metering)
    settled = set(lasting.values_list("meters__meter_point_id", flat=True))
    return [
        claim
        for claim in asset_queries.rivals_of(version, now=now)
        if claim.state == State.VALID
        and (
            AT_CONNECTION in (claim.metering, version.metering)
            or (claim.contests(version) and not decision.shares_site and claim.meter_point_id not in settled)
        )
    ]


def _move_out(
    leaving: dict[int, int], at: datetime, asked_at: datetime, award_ends: AwardEnds, *, by: Actor, now: datetime
) -> list[Unit]:
    """End other providers' assets, given as ids with their providers', and give the commercial ones' units."""
    members = [member for found in asset_queries.memberships(leaving, beyond=at).values() for member in found]
    timing = Timing(now, award_ends(member.unit_id for member in members))
    domestic = asset_queries.domestic_among(leaving, now=now)
    units = [member.unit for member in members if member.asset_id not in domestic]
    if at < (earliest := timing.on_cycle((unit.id for unit in units), submitted_at=asked_at)):
        cause = f"the asset is in an award, so the update cycle keeps it from moving before {london_text(earliest)}"
        raise broken("update-cycle", cause, "moves_on")
    for member in members:
        if member.asset_id in domestic:
            if at < timing.leaves_at(member.unit_id):
                raise broken("move-date", "the asset is in an award, so cannot move before tomorrow", "moves_on")
            leave_on(member, at, by=by, now=now)
    log.append([AssetEnded(provider_id=p, asset_id=a, ends_at=at) for a, p in leaving.items()], by=by, at=now)
    return units


def _free_from(version: AssetVersion, decision: Decision, earliest: datetime, now: datetime) -> datetime:
    """When every asset that clashes with this one will have ended."""
    for claim in _clashing(version, decision, now):
        if claim.ends_at is None:
            if decision.shares_site or claim.provider_id == version.provider_id:
                cause = "a site that is metered at its connection can have only one asset"
                raise broken("point-of-connection", cause, str(version))
            cause = "another provider has its meter point: give a date for it to move, or say that they share the site"
            raise broken("duplicate-claim", cause, str(version))
        earliest = max(earliest, claim.ends_at)
    return earliest


@checked
def reject_assets(*, version_ids: Sequence[int], reason: Reason, by: Actor, now: datetime) -> None:
    """The provider sees the reason. An earlier valid version stays in force."""
    with log.locked(log.MARKET):
        by_provider = defaultdict(list)
        for version in _held(version_ids):
            by_provider[version.provider_id].append(version.id)
        events = [AssetsRejected(provider_id=p, version_ids=ids, reason=reason) for p, ids in by_provider.items()]
        log.append(events, by=by, at=now)


def retirement(*, asset: Asset, ends_at: datetime, now: datetime) -> tuple[datetime, list[AssetEnded]]:
    """When it would be given up, which is no later than asked, and any event that this needs."""
    live = list(asset.versions.filter(asset_queries.lasting_beyond(now), state__in=(State.VALID, State.HELD)))
    if any(version.ends_at is None or version.ends_at > ends_at for version in live):
        return ends_at, [AssetEnded(provider_id=asset.provider_id, asset_id=asset.id, ends_at=ends_at)]
    return max((version.ends_at or now for version in live), default=now), []


def with_changes_due(*, now: datetime) -> set[int]:
    """The ids of the assets whose amendment or retirement may be waiting for the cycle."""
    due = AssetVersion.objects.filter(state=State.VALID, ends_at__gt=now)
    # A home that moves or is given up waits for midnight, whenever the award ends.
    return set(due.exclude(scale=DOMESTIC, ends_at__lte=next_midnight(now)).values_list("asset_id", flat=True))


def brought_forward(*, asset_id: int, earliest: datetime, now: datetime) -> Iterator[AssetChangeBroughtForward]:
    """Its changes keep their order, and none moves the date on which a meter point passes to another asset."""
    versions = list(
        AssetVersion.objects.filter(asset_queries.lasting_beyond(now), asset_id=asset_id, state=State.VALID)
    )
    provider_id = versions[0].provider_id if versions else 0
    rivals = {claim.version_id for version in versions for claim in asset_queries.rivals_of(version, now=now)}
    theirs = AssetVersion.objects.filter(id__among=rivals, state=State.VALID).exclude(provider_id=provider_id)
    for due_at in sorted({version.ends_at for version in versions if version.ends_at}):
        starting = (version for version in versions if version.effective_at == due_at)
        ends = (claim.ends_at for version in starting for claim in _clashing(version, Decision(), now))
        earliest = max([earliest, *(at for at in ends if at and at <= due_at)])
        if theirs.filter(effective_at=due_at).exists():
            earliest = max(earliest, due_at)
        if earliest < due_at:
            yield AssetChangeBroughtForward(
                provider_id=provider_id, asset_id=asset_id, due_at=due_at, effective_at=earliest
            )


def assign_zones(*, by: Actor, now: datetime) -> None:
    """After postcodes change, give assets the zones that they lack. No asset ever loses a zone by this."""
    lacking = AssetVersion.objects.filter(
        Q(hv_zone=None) | Q(lv_zone=None), is_latest=True, ends_at=None, state__in=(State.VALID, State.HELD)
    ).select_related("details")
    for ids in chunks(list(lacking.order_by("id").values_list("id", flat=True)), ASSETS_AT_ONCE):
        if not any(_rezoned(list(lacking.filter(id__in=ids)), now)):
            continue
        with log.locked(log.MARKET):
            by_provider = defaultdict(list)
            for provider_id, reviewed in _rezoned(list(lacking.filter(id__in=ids)), now):
                by_provider[provider_id].append(reviewed)
            log.append([AssetsReviewed(provider_id=p, assets=own) for p, own in by_provider.items()], by=by, at=now)


def _rezoned(versions: Sequence[AssetVersion], now: datetime) -> Iterator[tuple[int, ReviewedAsset]]:
    zones = queries.zones_by_postcode(version.details.postcode for version in versions)
    contested = asset_queries.contested([version for version in versions if version.holds], now=now)
    for version in versions:
        hv_zone_id, lv_zone_id, doubts = zones_for(zones.get(version.details.postcode))
        before = version.holds.split()
        holds = (
            doubts + [hold for hold in before if hold not in _ZONE_HOLDS] if set(_ZONE_HOLDS) & set(before) else before
        )
        # While it waited for a zone, staff may have given its meter point to someone else.
        if before and not holds and version.id in contested:
            holds = [Hold.DUPLICATE.value]
        reviewed = ReviewedAsset(
            version_id=version.id,
            hv_zone_id=version.hv_zone_id or hv_zone_id,
            lv_zone_id=version.lv_zone_id or lv_zone_id,
            holds=holds,
            effective_at=now if before and not holds else None,
        )
        if (reviewed.hv_zone_id, reviewed.lv_zone_id, holds) != (version.hv_zone_id, version.lv_zone_id, before):
            yield version.provider_id, reviewed
