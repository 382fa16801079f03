"""Creating and updating assets, one or a hundred thousand at a time.

Every row is checked before any is stored. They are then stored in chunks, to keep the market's lock brief; if that is
cut short, sending the same list again stores the rest.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from typing import NamedTuple

from django.db.models import Max

from flexledger.core.errors import MAX_PROBLEMS_LISTED, Conflict, InvalidInput, Problem, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks, chunks_by_weight
from flexledger.eventlog import bulk, log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import AssetsSubmitted, SubmittedAsset
from flexledger.registry.formats.assets import AssetFacts, AssetReader, Record, refs_in
from flexledger.registry.models import Asset, AssetDetails, AssetVersion, MeterPoint, Provider
from flexledger.registry.queries import assets as asset_queries
from flexledger.registry.queries.assets import ENDED, OUTSIDE, state_of
from flexledger.registry.queries.qualification import before_asset_work
from flexledger.rules.assets import AT_CONNECTION

ASSETS_AT_ONCE = 500
PREVIEWED = 50

Hold, State = AssetVersion.Hold, AssetVersion.State


class BadAssets(InvalidInput):
    code = "bad-assets"


@dataclass
class Upload:
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    states: Counter[str] = field(default_factory=Counter)
    """Of those stored. A dry run gives none, or it could be used to find other providers' meter points."""
    outside: list[str] = field(default_factory=list)
    """The refs of those stored whose postcodes are in no zone."""
    first_created: list[AssetFacts] = field(default_factory=list)
    first_updated: list[tuple[AssetFacts, AssetFacts]] = field(default_factory=list)
    """As each is and as it would be. Only a dry run gives these two."""
    problems: list[Problem] = field(default_factory=list)
    unlisted: int = 0
    """Further problems, which are only counted."""

    def note(self, problems: Iterable[Problem]) -> None:
        self.problems += problems
        self.unlisted += len(self.problems[MAX_PROBLEMS_LISTED:])
        del self.problems[MAX_PROBLEMS_LISTED:]


class Entry(NamedTuple):
    place: str
    facts: AssetFacts
    asset_id: int | None
    version_id: int | None
    """The latest version when the row was checked."""
    moves_at: datetime | None = None
    """When a domestic asset moves house, which needs no review of its place in a unit."""


@checked
def submit_assets(
    *,
    provider: Provider,
    records: Iterable[Record],
    problems: Sequence[Problem] = (),
    dry_run: bool = False,
    skip_bad_rows: bool = False,
    by: Actor,
    now: datetime,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Upload:
    """`problems` are those of rows that could not be read at all."""
    refuse_if_any(before_asset_work(provider))
    upload = Upload()
    upload.note(problems)
    entries = list(_changed_entries(provider, records, upload, now))
    while clashes := connection_clashes(provider, entries, now):
        # A row that is dropped leaves its stored asset as it was, which may clash with another row in turn.
        upload.note(clashes.values())
        entries = [entry for entry in entries if entry.place not in clashes]
    if upload.problems and not skip_bad_rows:
        raise BadAssets(upload.problems, unlisted=upload.unlisted)
    upload.updated = sum(entry.asset_id is not None for entry in entries)
    upload.created = len(entries) - upload.updated
    if dry_run:
        return _with_preview(upload, entries)
    for some in chunks_by_weight(entries, ASSETS_AT_ONCE, _weight):
        zones = queries.zones_by_postcode(entry.facts.postcode for entry in some)
        earlier = earlier_claims(some, now)
        with log.locked(log.MARKET):
            submitted = Chunk(provider, some, zones, earlier, now).submitted(stored_so_far=upload.states.total())
            log.append([AssetsSubmitted(provider_id=provider.id, assets=submitted)], by=by, at=now)
        upload.states.update(_state(asset.holds) for asset in submitted)
        upload.outside += (asset.ref for asset in submitted if Hold.NO_ZONE in asset.holds)
        progress(upload.states.total(), len(entries))
    return upload


def _with_preview(upload: Upload, entries: Sequence[Entry]) -> Upload:
    upload.first_created = [entry.facts for entry in entries if entry.version_id is None][:PREVIEWED]
    updated = [(entry.version_id, entry.facts) for entry in entries if entry.version_id is not None][:PREVIEWED]
    old = AssetVersion.objects.select_related("asset", "details").in_bulk([key for key, _ in updated])
    upload.first_updated = [(AssetFacts.of(old[key]), facts) for key, facts in updated]
    return upload


def _state(holds: Sequence[str]) -> str:
    return OUTSIDE if Hold.NO_ZONE in holds else State.HELD.value if holds else State.VALID.value


def _weight(entry: Entry) -> int:
    """An asset with many meter points takes as long to store as several with the usual one or two."""
    return (len(entry.facts.meter_points) + 1) // 2


class EarlierClaims(NamedTuple):
    last_version_id: int
    by_meter_point: dict[int, list[asset_queries.Claim]]


def earlier_claims(entries: Sequence[Entry], now: datetime) -> EarlierClaims:
    """Any number of assets may share a meter point, so they are read before the lock, and only newer ones under it."""
    last = AssetVersion.objects.aggregate(last=Max("id"))["last"] or 0
    ids = asset_queries.meter_point_ids(number for entry in entries for number in entry.facts.meter_points)
    kept = {}
    for key, claims in asset_queries.claims_on(ids.values(), now=now).items():
        alike = defaultdict[tuple[int, str], dict[int, asset_queries.Claim]](dict)
        for claim in claims:
            # Two assets speak for all that are alike, since at most one of them is the asset that is being sent.
            if len(own := alike[claim.provider_id, claim.metering]) < 2:
                own[claim.asset_id] = claim
        kept[key] = [claim for own in alike.values() for claim in own.values()]
    return EarlierClaims(last, kept)


def _is_revived(version: AssetVersion, record: Mapping[str, object], now: datetime) -> bool:
    """Sending an ended asset registers it again, unless the row is from an export, which lists ended assets too."""
    return state_of(version, now) in (ENDED, State.WITHDRAWN) and not record.get("state")


def _changed_entries(provider: Provider, records: Iterable[Record], upload: Upload, now: datetime) -> Iterator[Entry]:
    reader = AssetReader(northern_ireland=queries.parameters().is_northern_ireland)
    places: dict[str, str] = {}
    for some in chunks(records, 5_000):
        latest = asset_queries.latest_versions(provider_id=provider.id).among("asset__ref", refs_in(some))
        versions = {version.asset.ref: version for version in latest}
        stored = {ref: AssetFacts.of(version) for ref, version in versions.items()}
        for place, record in some:
            facts = reader.read(place, record, stored)
            if isinstance(facts, list):
                upload.note(facts)
            elif places.setdefault(facts.ref, place) != place:
                upload.note([Problem(f"{place}, ref", f"{quote(facts.ref)} is also at {places[facts.ref]}")])
            elif facts == stored.get(facts.ref) and not _is_revived(versions[facts.ref], record, now):
                upload.unchanged += 1
            elif not facts.meter_points:
                upload.note([Problem(f"{place}, meter_points", "is missing: the stored ones were erased")])
            else:
                old = versions.get(facts.ref)
                yield Entry(place, facts, old.asset_id if old else None, old.id if old else None)


def connection_clashes(provider: Provider, entries: Sequence[Entry], now: datetime) -> dict[str, Problem]:
    """A meter at the point of connection sees everything on the site, so any other asset there would count twice."""
    sharers: dict[str, list[tuple[str, str]]] = defaultdict(list)
    ids = asset_queries.meter_point_ids(number for entry in entries for number in entry.facts.meter_points)
    claims, changing = asset_queries.claims_on(ids.values(), now=now), {entry.asset_id for entry in entries}
    own = [
        (n, c)
        for n, key in ids.items()
        for c in claims[key]
        if c.provider_id == provider.id and c.asset_id not in changing
    ]
    refs = {asset.id: asset.ref for asset in Asset.objects.among("id", (claim.asset_id for _, claim in own))}
    for number, claim in own:
        sharers[number].append((refs[claim.asset_id], claim.metering))
    for entry in entries:
        for number in entry.facts.meter_points:
            sharers[number].append((entry.facts.ref, entry.facts.metering))
    at_connection = {n: ref for n, found in sharers.items() for ref, metering in found if metering == AT_CONNECTION}
    clashes = {}
    for entry in entries:
        for number in at_connection.keys() & entry.facts.meter_points:
            if other := next((ref for ref, _ in sharers[number] if ref != entry.facts.ref), None):
                cause = (
                    f"shares meter point {number} with your asset {quote(other)}, and {quote(at_connection[number])} "
                    "is metered at the point of connection; register the site as one asset"
                )
                clashes[entry.place] = Problem(entry.place, cause, "point-of-connection")
    return clashes


def zones_for(found: tuple[list[int], list[int]] | None) -> tuple[int | None, int | None, list[str]]:
    """The HV and LV zones that a postcode makes clear, and the hold if it leaves any doubt."""
    if not found:
        return None, None, [Hold.NO_ZONE.value]
    hv, lv = (ids[0] if len(ids) == 1 else None for ids in found)
    return hv, lv, [Hold.ZONE_UNCLEAR.value] if max(map(len, found)) > 1 else []


class Chunk:
    """Some entries, and what is known of them under the market's lock."""

    def __init__(
        self,
        provider: Provider,
        entries: Sequence[Entry],
        zones: dict[str, tuple[list[int], list[int]]],
        earlier: EarlierClaims,
        now: datetime,
    ) -> None:
        refuse_if_any(before_asset_work(Provider.objects.get(id=provider.id)))
        self.provider, self.entries, self.zones, self.now = provider, entries, zones, now
        assets = Asset.objects.filter(ref__among=[entry.facts.ref for entry in entries]).values_list(
            "id", "provider_id"
        )
        own = [key for key, owner in assets if owner == provider.id]
        latest = AssetVersion.objects.filter(is_latest=True).select_related("asset", "details").among("asset_id", own)
        self.old = {version.asset.ref: version for version in latest}
        self.in_unit = asset_queries.memberships(own, beyond=now)
        self.meter_ids = asset_queries.meter_point_ids(n for entry in entries for n in entry.facts.meter_points)
        self.claims = asset_queries.claims_on(self.meter_ids.values(), now=now, after_version=earlier.last_version_id)
        for key, claims in earlier.by_meter_point.items():
            self.claims[key] += claims

    def submitted(self, *, stored_so_far: int = 0) -> list[SubmittedAsset]:
        if any(getattr(self.old.get(entry.facts.ref), "id", None) != entry.version_id for entry in self.entries):
            raise Conflict(
                f"another request is changing the same assets; {stored_so_far:,} were stored, so send the list again"
            )
        self._number_new_meter_points()
        asset_ids, version_ids = count(Asset.objects.next_id()), count(AssetVersion.objects.next_id())
        details_ids = count((AssetDetails.objects.aggregate(last=Max("id"))["last"] or 0) + 1)
        found, details = [], []
        for entry in self.entries:
            facts = entry.facts
            details.append(
                AssetDetails(
                    id=next(details_ids),
                    address=facts.address,
                    postcode=facts.postcode,
                    latitude=facts.latitude,
                    longitude=facts.longitude,
                    meter_points=" ".join(facts.meter_points),
                    conflicts=facts.conflicts,
                )
            )
            hv_zone_id, lv_zone_id, holds = self._validate(entry)
            found.append(
                SubmittedAsset(
                    version_id=next(version_ids),
                    asset_id=entry.asset_id or next(asset_ids),
                    ref=facts.ref,
                    details_id=details[-1].id,
                    meter_point_ids=[self.meter_ids[number] for number in facts.meter_points],
                    technology=facts.technology,
                    scale=facts.scale,
                    metering=facts.metering,
                    direction=facts.direction,
                    capacity_w=facts.capacity_kw,
                    voltage_v=facts.voltage_kv,
                    connection_agreement=facts.connection_agreement,
                    hv_zone_id=hv_zone_id,
                    lv_zone_id=lv_zone_id,
                    holds=holds,
                    effective_at=None if holds else entry.moves_at,
                )
            )
        bulk.insert(AssetDetails, details)
        return found

    def _number_new_meter_points(self) -> None:
        numbers = dict.fromkeys(
            n for entry in self.entries for n in entry.facts.meter_points if n not in self.meter_ids
        )
        ids = dict(zip(numbers, count((MeterPoint.objects.aggregate(last=Max("id"))["last"] or 0) + 1)))
        bulk.insert(MeterPoint, (MeterPoint(id=key, number=int(number)) for number, key in ids.items()))
        self.meter_ids |= ids

    def _validate(self, entry: Entry) -> tuple[int | None, int | None, list[str]]:
        """The asset's zones, and why it must wait for staff. What staff settled for a valid asset is not reopened."""
        facts, old = entry.facts, self.old.get(entry.facts.ref)
        stands = old and old.effective_at and old.effective_at <= self.now and not old.ends_at
        was = AssetFacts.of(old) if old and stands else None
        if old and was and was.postcode == facts.postcode:
            hv_zone_id, lv_zone_id, holds = old.hv_zone_id, old.lv_zone_id, list[str]()
        else:
            hv_zone_id, lv_zone_id, holds = zones_for(self.zones.get(facts.postcode))
        settled = was.meter_points if was and was.metering == facts.metering else ()
        if any(self._is_contested(entry, number) for number in facts.meter_points if number not in settled):
            holds.append(Hold.DUPLICATE.value)
        if facts.conflicts and not (was and was.conflicts == facts.conflicts):
            holds.append(Hold.CONFLICT.value)
        was_doubted = old and (old.state == State.REJECTED or (old.state == State.HELD and Hold.RESENT in old.holds))
        if was_doubted or (old and old.details.conflicts and not facts.conflicts):
            holds.append(Hold.RESENT.value)
        is_amended = not entry.moves_at and not (was and was.unlocated() == facts.unlocated())
        if old and self.in_unit.get(old.asset_id) and is_amended:
            holds.append(Hold.IN_UNIT.value)
        return hv_zone_id, lv_zone_id, holds

    def _is_contested(self, entry: Entry, number: str) -> bool:
        """The provider's own clashes were refused, but a version that is being replaced may still be in force."""
        key = self.meter_ids[number]
        if not (claims := self.claims.get(key)):
            return False
        ours = asset_queries.Claim(key, 0, entry.asset_id or 0, self.provider.id, entry.facts.metering, "", None)
        return any(claim.contests(ours) for claim in claims)
