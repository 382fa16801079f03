"""Assets that come in a book. Another system has checked them, so they are valid members for all past time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count

from django.db.models import Max

from flexledger.core.calendar import START_OF_TIME
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.values import Ref
from flexledger.eventlog import bulk, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.registry import queries
from flexledger.registry.events import AssetsSubmitted, SubmittedAsset, UnitChangeApproved, UnitChangeRequested
from flexledger.registry.formats.assets import AssetFacts, AssetReader, Record
from flexledger.registry.models import Asset, AssetDetails, AssetVersion, Membership, MeterPoint, Unit, UnitChange
from flexledger.registry.operations.asset_upload import ASSETS_AT_ONCE
from flexledger.registry.queries import assets as asset_queries
from flexledger.rules.assets import AT_CONNECTION, Kind, grouping_problems
from flexledger.rules.products import LV_ZONE

_ERASABLE = ("address", "postcode", "latitude", "longitude", "meter_points", "conflicts")


@dataclass(frozen=True)
class _Listed:
    place: str
    unit: Unit
    facts: AssetFacts


@checked
def import_assets(*, records: dict[Ref, Sequence[Record]], by: Actor, now: datetime) -> dict[int, int]:
    """Takes each unit's assets by its ref, and gives the number that were new by its id. It stores all or none."""
    reader = AssetReader(northern_ireland=queries.parameters().is_northern_ireland)
    with log.locked(log.MARKET):
        units = {unit.ref: unit for unit in Unit.objects.select_related("zone").among("ref", records)}
        problems = [Problem("", f"unknown unit {quote(ref)}") for ref in records if ref not in units]
        listed: dict[tuple[int, str], _Listed] = {}
        for ref, own in records.items():
            for place, record in own if ref in units else ():
                facts = reader.read(place, record, {})
                if isinstance(facts, list):
                    problems += facts
                elif earlier := listed.get(key := (units[ref].provider_id, facts.ref)):
                    problems.append(Problem(place, f"{quote(facts.ref)} is also the ref of {earlier.place}"))
                else:
                    listed[key] = _Listed(place, units[ref], facts)
        by_unit = defaultdict[Unit, list[_Listed]](list)
        for each in (new := _not_stored(listed, problems)):
            by_unit[each.unit].append(each)
        meter_ids = asset_queries.meter_point_ids(number for each in new for number in each.facts.meter_points)
        problems += [*_unit_problems(by_unit), *_meter_point_problems(new, meter_ids, now)]
        if problems:
            raise InvalidInput(problems)
        log.append(list(_events(by_unit, _with_new_meter_points(new, meter_ids))), by=by, at=now)
    return {unit.id: len(own) for unit, own in by_unit.items()}


def _not_stored(listed: dict[tuple[int, str], _Listed], problems: list[Problem]) -> list[_Listed]:
    """A stored asset is compared with what a book first said of it, since it may have changed or left since."""
    known = Asset.objects.filter(ref__among=[ref for _, ref in listed]).values_list("provider_id", "ref", "id")
    ids = {(provider_id, ref): key for provider_id, ref, key in known if (provider_id, ref) in listed}
    versions = AssetVersion.objects.filter(effective_at=START_OF_TIME).select_related("asset", "details")
    first = {version.asset_id: AssetFacts.of(version) for version in versions.among("asset_id", ids.values())}
    joined = Membership.objects.filter(asset_id__among=list(ids.values()), starts_at=START_OF_TIME)
    units = dict(joined.values_list("asset_id", "unit_id"))
    for key, asset_id in ids.items():
        each, old = listed[key], first.get(asset_id)
        if old is None:
            problems.append(Problem(each.place, f"its provider has already registered an asset {quote(key[1])}"))
            continue
        compared = (name for name in AssetFacts._fields if old.meter_points or name not in _ERASABLE)
        differing = [name for name in compared if getattr(old, name) != getattr(each.facts, name)]
        if differing := differing + ([] if units.get(asset_id) == each.unit.id else ["unit"]):
            cause = f"asset {quote(key[1])} is already stored with different {', '.join(differing)}"
            problems.append(Problem(each.place, cause))
    return [each for key, each in listed.items() if key not in ids]


def _unit_problems(by_unit: dict[Unit, list[_Listed]]) -> Iterator[Problem]:
    table, ids = queries.parameters().baseline_table, [unit.id for unit in by_unit]
    formed = set(UnitChange.objects.filter(unit_id__among=ids).values_list("unit_id", flat=True))
    for unit, own in by_unit.items():
        if unit.id in formed:
            cause = f"unit {quote(unit.ref)} already has its assets, and its provider adds any more"
            yield Problem(own[0].place, cause, "unit-has-assets")
        kinds = Counter(Kind(*(getattr(each.facts, name) for name in Kind._fields)) for each in own)
        yield from (problem.within(own[0].place) for problem in grouping_problems(table, kinds))


def _meter_point_problems(new: Sequence[_Listed], meter_ids: dict[str, int], now: datetime) -> Iterator[Problem]:
    """What would hold an uploaded asset as a duplicate refuses these, or the same kW could be paid twice."""
    claims = asset_queries.claims_on(meter_ids.values(), now=now)
    others = {a.id: a.ref for a in Asset.objects.among("id", (c.asset_id for own in claims.values() for c in own))}
    sharers = defaultdict[str, dict[tuple[int, str], str]](dict)
    for number, key in meter_ids.items():
        sharers[number] = {(claim.provider_id, claim.metering): others[claim.asset_id] for claim in claims[key]}
    for each in new:
        ours = each.unit.provider_id, each.facts.metering
        for number in each.facts.meter_points:
            for (provider_id, metering), ref in sharers[number].items():
                if provider_id != ours[0] or AT_CONNECTION in (metering, ours[1]):
                    why = "of another provider" if provider_id != ours[0] else "and one is at the point of connection"
                    yield Problem(
                        each.place, f"shares meter point {number} with asset {quote(ref)}, {why}", "duplicate"
                    )
                    break
            sharers[number].setdefault(ours, each.facts.ref)


def _with_new_meter_points(new: Sequence[_Listed], meter_ids: dict[str, int]) -> dict[str, int]:
    numbers = dict.fromkeys(n for each in new for n in each.facts.meter_points if n not in meter_ids)
    ids = dict(zip(numbers, count((MeterPoint.objects.aggregate(last=Max("id"))["last"] or 0) + 1)))
    bulk.insert(MeterPoint, (MeterPoint(id=key, number=int(number)) for number, key in ids.items()))
    return meter_ids | ids


def _zones(unit: Unit, found: tuple[list[int], list[int]] | None) -> tuple[int | None, int | None]:
    """The unit's zone at its own level. The postcode gives the other, if the zone's type says which that is."""
    hv, lv = (ids[0] if len(ids) == 1 and unit.zone.type else None for ids in found or ([], []))
    return (hv, unit.zone_id) if unit.zone.type == LV_ZONE else (unit.zone_id, lv)


def _events(by_unit: dict[Unit, list[_Listed]], meter_ids: dict[str, int]) -> Iterator[Event]:
    """Those of an upload and an approved change, so that whatever follows a unit's members follows these too."""
    zones = queries.zones_by_postcode({each.facts.postcode for own in by_unit.values() for each in own})
    asset_ids, version_ids, change_ids = (count(m.objects.next_id()) for m in (Asset, AssetVersion, UnitChange))
    details_ids, details = count((AssetDetails.objects.aggregate(last=Max("id"))["last"] or 0) + 1), []
    submitted, changes = defaultdict[int, list[SubmittedAsset]](list), list[UnitChangeRequested]()
    for unit, own in by_unit.items():
        assets = []
        for facts in (each.facts for each in own):
            personal = {name: getattr(facts, name) for name in _ERASABLE}
            details.append(
                AssetDetails(id=next(details_ids), **personal | {"meter_points": " ".join(facts.meter_points)})
            )
            hv_zone_id, lv_zone_id = _zones(unit, zones.get(facts.postcode))
            assets.append(
                SubmittedAsset(
                    version_id=next(version_ids),
                    asset_id=next(asset_ids),
                    ref=facts.ref,
                    details_id=details[-1].id,
                    meter_point_ids=[meter_ids[number] for number in facts.meter_points],
                    **{name: getattr(facts, name) for name in Kind._fields},
                    capacity_w=facts.capacity_kw,
                    voltage_v=facts.voltage_kv,
                    connection_agreement=facts.connection_agreement,
                    hv_zone_id=hv_zone_id,
                    lv_zone_id=lv_zone_id,
                )
            )
        owner, change_id, add = unit.provider_id, next(change_ids), [asset.asset_id for asset in assets]
        submitted[owner] += assets
        changes.append(UnitChangeRequested(provider_id=owner, change_id=change_id, unit_id=unit.id, add=add, remove=[]))
    bulk.insert(AssetDetails, details)
    # Events of one type are projected together, so they are kept together.
    for owner, assets in submitted.items():
        for some in chunks(assets, ASSETS_AT_ONCE):
            yield AssetsSubmitted(provider_id=owner, assets=some, effective_at=START_OF_TIME)
    yield from changes
    for change in changes:
        yield UnitChangeApproved(
            provider_id=change.provider_id, change_id=change.change_id, effective_at=START_OF_TIME, later_starts={}
        )
