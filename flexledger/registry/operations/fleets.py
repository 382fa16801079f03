"""Checking and storing part of a list of changes to a fleet. `trades` adds what awards ask, and is what doors call."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from flexledger.core.errors import Problem, quote
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import AssetEnded, AssetsSubmitted, SubmittedAsset
from flexledger.registry.formats.assets import AssetFacts, AssetReader, held_reason
from flexledger.registry.formats.fleet_changes import GIVE_UP, JOIN, MOVE, FleetChange
from flexledger.registry.models import AssetVersion, Provider, Unit
from flexledger.registry.operations import asset_upload
from flexledger.registry.operations.asset_upload import Entry
from flexledger.registry.operations.memberships import Timing, change_units
from flexledger.registry.queries import assets as asset_queries
from flexledger.registry.queries.qualification import before_asset_work
from flexledger.registry.queries.units import Joiner, Members
from flexledger.rules.assets import DOMESTIC

State = AssetVersion.State


class Step(NamedTuple):
    """A change that the registry allows."""

    change: FleetChange
    version: AssetVersion
    """The asset's last valid one, or else its latest."""
    home: Unit | None
    """The unit that it is to be in."""
    zone_ids: tuple[int | None, int | None]
    entry: Entry | None = None
    """Its new site, if it moves house."""


class Outcome(NamedTuple):
    """What a change did. A time is null if the change did not set it."""

    asset: str
    action: str
    unit: str | None
    """The one that the asset is in, or is due to join."""
    leaves_at: datetime | None
    joins_at: datetime | None
    is_changed: bool
    note: str


class _NotAllowed(Exception):
    def __init__(self, *problems: Problem) -> None:
        self.problems = problems


class Plan:
    """Make it inside a snapshot, and store it only if nothing that it read has moved."""

    def __init__(self, provider: Provider, changes: Sequence[FleetChange], now: datetime) -> None:
        self.provider, self.now = Provider.objects.get(id=provider.id), now
        self._reader = AssetReader(northern_ireland=queries.parameters().is_northern_ireland)
        self._barriers = list(before_asset_work(self.provider))
        versions = AssetVersion.objects.owned_by(provider.id).select_related("asset", "details").order_by("id")
        found = list(versions.among("asset__ref", (change.asset for change in changes)))
        self._latest = {version.asset.ref: version for version in found}
        self._valid = {version.asset.ref: version for version in found if version.state == State.VALID}
        self.asset_ids = [version.asset_id for version in self._latest.values()]
        self.memberships = asset_queries.memberships(self.asset_ids, beyond=now)
        named = queries.units_of(provider_id=provider.id).filter(ref__among={change.unit for change in changes})
        self._units = {unit.ref: unit for unit in named}
        self.unit_ids = {unit.id for unit in self._units.values()}
        self.unit_ids.update(member.unit_id for own in self.memberships.values() for member in own)
        self._zones: dict[str, tuple[list[int], list[int]]] = {}
        self.steps, self.problems = list[Step](), list[Problem]()
        for change in changes:
            try:
                self.steps.append(self._step(change))
            except _NotAllowed as refused:
                self.problems += refused.problems
        if entries := [step.entry for step in self.steps if step.entry]:
            self.refuse(list(asset_upload.connection_clashes(self.provider, entries, now).values()))
            self._claims = asset_upload.earlier_claims(entries, now)

    def refuse(self, problems: Sequence[Problem]) -> None:
        """Each is placed at the change that it stops."""
        places = {problem.place for problem in problems}
        self.problems += problems
        self.steps = [step for step in self.steps if step.change.place not in places]

    def joiners(self) -> Iterator[Joiner]:
        """With those that stay in their unit at another site."""
        for change, version, home, zone_ids, entry in self.steps:
            if home and (entry or home != self._home(version)):
                yield Joiner(change.place, home, Members.of(version)._replace(zone_ids=zone_ids))

    def _home(self, version: AssetVersion) -> Unit | None:
        return next((m.unit for m in self.memberships[version.asset_id] if m.ends_at is None), None)

    def _step(self, change: FleetChange) -> Step:
        def refused(cause: str, rule: str) -> _NotAllowed:
            return _NotAllowed(Problem(change.place, f"asset {quote(change.asset)} {cause}", rule))

        if change.asset not in self._latest:
            raise refused("is unknown", "unknown-asset")
        if change.unit and change.unit not in self._units:
            raise _NotAllowed(Problem(change.place, f"unknown unit {quote(change.unit)}", "unknown-unit"))
        latest, unit = self._latest[change.asset], self._units.get(change.unit)
        version = self._valid.get(change.asset, latest)
        home, zone_ids = self._home(version), (version.hv_zone_id, version.lv_zone_id)
        if version.scale != DOMESTIC:
            raise refused("is commercial, so the operator must approve a change to its unit", "not-domestic")
        if change.action not in (JOIN, MOVE):
            if unit and home and unit != home:
                raise refused(f"is in unit {home.ref}, not {unit.ref}", "not-a-member")
            return Step(change, version, None, zone_ids)
        if self._barriers:
            raise _NotAllowed(*(problem.within(change.place) for problem in self._barriers))
        stands, entry = version.state == State.VALID and not version.ends_at, None
        if change.site:
            facts = self._moved(change, version)
            if not stands and latest.state == State.HELD and facts == AssetFacts.of(latest):
                return Step(change, version, None, zone_ids)  # The same move was made before, and is held.
            if not stands or facts != AssetFacts.of(version):
                entry = Entry(change.place, facts, version.asset_id, latest.id)
                hv_zone_id, lv_zone_id, holds = asset_upload.zones_for(self._zones.get(facts.postcode))
                zone_ids = hv_zone_id, lv_zone_id
                if holds:
                    return Step(change, version, None, zone_ids, entry)
        if not (stands or entry):
            is_outside = asset_queries.state_of(latest, self.now) == asset_queries.OUTSIDE
            raise refused("is outside every zone" if is_outside else "is not valid, or is ending", "asset-not-valid")
        if change.action == JOIN and home and home != unit:
            raise refused(f"is already in unit {home.ref}; move it instead", "one-unit-for-an-asset")
        if unit and unit.zone_id not in zone_ids:
            raise refused(f"{'would not be' if entry else 'is not'} in zone {unit.zone.ref}", "unit-zone")
        return Step(change, version, unit or (home if home and home.zone_id in zone_ids else None), zone_ids, entry)

    def _moved(self, change: FleetChange, version: AssetVersion) -> AssetFacts:
        """Only its site changes, so a move cannot bring in another change that waits for staff."""
        stored = {change.asset: AssetFacts.of(version)}
        facts = self._reader.read(change.place, {"ref": change.asset, **change.site}, stored)
        if isinstance(facts, list):
            raise _NotAllowed(*facts)
        if not facts.meter_points:
            raise _NotAllowed(Problem(f"{change.place}, meter_points", "is missing"))
        if facts.postcode not in self._zones:
            self._zones |= queries.zones_by_postcode([facts.postcode])
        return facts

    def store(self, timing: Timing, *, by: Actor) -> list[Outcome]:
        """Hold the market's lock."""
        provider_id = self.provider.id
        free_at = {key: timing.free_at(self.memberships[key]) for key in self.asset_ids}
        entries = [s.entry._replace(moves_at=free_at[s.version.asset_id]) for s in self.steps if s.entry]
        moved = {asset.asset_id: asset for asset in self._submitted(entries)}
        held = {key for key, asset in moved.items() if asset.holds}
        homes = {s.version.asset_id: None if s.version.asset_id in held else s.home for s in self.steps}
        made = change_units(
            provider_id=provider_id,
            homes={key: unit.id if unit else None for key, unit in homes.items()},
            memberships=self.memberships,
            timing=timing,
            by=by,
        )
        # One whose new site is held has left the old one all the same.
        ended = held.union(s.version.asset_id for s in self.steps if self._is_given_up(s, free_at))
        endings = [AssetEnded(provider_id=provider_id, asset_id=key, ends_at=free_at[key]) for key in sorted(ended)]
        sites = [AssetsSubmitted(provider_id=provider_id, assets=list(moved.values()))] if moved else []
        log.append([*endings, *sites], by=by, at=self.now)
        left = {key for event in made for key in event.remove}
        joined = {key: event.later_starts.get(key, event.joins_at) for event in made for key in event.add}
        changed = left.union(joined, ended, moved)
        return [
            Outcome(
                asset=step.change.asset,
                action=step.change.action,
                unit=home.ref if (home := homes[key]) else None,
                leaves_at=free_at[key] if key in left else None,
                joins_at=joined.get(key),
                is_changed=key in changed,
                note=self._note(step, moved.get(key)),
            )
            for step, key in ((step, step.version.asset_id) for step in self.steps)
        ]

    def _submitted(self, entries: Sequence[Entry]) -> list[SubmittedAsset]:
        if not entries:
            return []
        return asset_upload.Chunk(self.provider, entries, self._zones, self._claims, self.now).submitted()

    def _is_given_up(self, step: Step, free_at: dict[int, datetime]) -> bool:
        versions, at = (step.version, self._latest[step.change.asset]), free_at[step.version.asset_id]
        live = (version for version in versions if version.state in (State.VALID, State.HELD))
        return step.change.action == GIVE_UP and any(not v.ends_at or v.ends_at > at for v in live)

    def _note(self, step: Step, moved: SubmittedAsset | None) -> str:
        if step.change.action != MOVE:
            return ""
        if moved and moved.holds:
            return held_reason(moved.holds)
        if step.home:
            return ""
        if not moved and (latest := self._latest[step.change.asset]).state == State.HELD:
            return held_reason(latest.holds.split())
        return "It is in no unit at its new site. Have it join one in that zone."
