"""Units' members at a position in the market chain, worked out from the events before it."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from flexledger.core.calendar import END_OF_TIME, to_minute
from flexledger.eventlog.schema import Recorded
from flexledger.registry import events
from flexledger.rules.members import Stay, stays_of

KINDS = (
    *(events.AssetsSubmitted, events.AssetsReviewed, events.AssetEnded),
    *(events.UnitChangeRequested, events.UnitChangeApproved, events.UnitChangeMade),
    *(events.AssetChangeBroughtForward, events.UnitChangeBroughtForward),
)
_Change = events.UnitChangeRequested | events.UnitChangeMade


@dataclass(slots=True)
class _Version:
    capacity_w: int
    start: int
    end: int = END_OF_TIME


@dataclass(slots=True)
class _Membership:
    unit_id: int
    change_id: int
    asset_id: int
    start: int
    joined_position: int
    end: int = END_OF_TIME
    left_position: int | None = None


class Members:
    """Give it the market's events in order, and ask it for a unit's stays at any point."""

    def __init__(self) -> None:
        self._held: dict[int, events.SubmittedAsset] = {}
        self._valid: dict[int, list[_Version]] = defaultdict(list)
        self._requests: dict[int, events.UnitChangeRequested] = {}
        self._of_asset: dict[int, list[_Membership]] = defaultdict(list)
        self._of_unit: dict[int, list[_Membership]] = defaultdict(list)
        self._stays: dict[int, list[Stay]] = {}

    def apply(self, record: Recorded[Any]) -> None:
        self._stays.clear()
        match e := record.event:
            case events.AssetsSubmitted():
                for asset in e.assets:
                    if asset.holds:
                        self._held[asset.version_id] = asset
                    else:
                        self._start(asset, asset.effective_at or e.effective_at or record.recorded_at)
            case events.AssetsReviewed():
                for reviewed in e.assets:
                    if reviewed.effective_at:
                        self._start(self._held[reviewed.version_id], reviewed.effective_at)
            case events.AssetEnded():
                ending: list[_Version | _Membership] = [*self._valid[e.asset_id], *self._of_asset[e.asset_id]]
                for each in ending:
                    each.end = min(each.end, to_minute(e.ends_at))
            case events.AssetChangeBroughtForward():
                sooner = {to_minute(e.due_at): to_minute(e.effective_at)}
                for version in self._valid[e.asset_id]:
                    version.start, version.end = (sooner.get(at, at) for at in (version.start, version.end))
                for member in self._of_asset[e.asset_id]:
                    member.end = sooner.get(member.end, member.end)
            case events.UnitChangeRequested():
                self._requests[e.change_id] = e
            case events.UnitChangeApproved():
                asked = self._requests.pop(e.change_id)
                for member in self._leaving(asked):
                    if member.end == END_OF_TIME:
                        member.end = to_minute(e.effective_at)
                self._join(asked, {key: e.later_starts.get(key, e.effective_at) for key in asked.add}, 0)
            case events.UnitChangeMade():
                for member in self._leaving(e):
                    if member.end > (end := to_minute(e.leaves_at)):
                        member.end, member.left_position = end, member.left_position or record.position
                self._join(e, {key: e.later_starts.get(key, e.joins_at) for key in e.add}, record.position)
            case events.UnitChangeBroughtForward():
                for member in self._of_unit[e.unit_id]:
                    if member.change_id == e.change_id and member.asset_id in e.starts:
                        member.start = to_minute(e.starts[member.asset_id])
                for member in (each for key in e.leaving for each in self._of_asset[key]):
                    if member.unit_id == e.unit_id and member.change_id < e.change_id:
                        member.end = min(member.end, to_minute(e.effective_at))

    def _start(self, asset: events.SubmittedAsset, at: datetime) -> None:
        for earlier in self._valid[asset.asset_id]:
            earlier.end = min(earlier.end, to_minute(at))
        self._valid[asset.asset_id].append(_Version(asset.capacity_w, to_minute(at)))

    def _leaving(self, change: _Change) -> list[_Membership]:
        return [member for key in change.remove for member in self._of_asset[key] if member.unit_id == change.unit_id]

    def _join(self, change: _Change, starts: dict[int, datetime], position: int) -> None:
        for asset_id, at in starts.items():
            member = _Membership(change.unit_id, change.change_id, asset_id, to_minute(at), position)
            self._of_asset[asset_id].append(member)
            self._of_unit[change.unit_id].append(member)

    def stays(self, unit_id: int) -> list[Stay]:
        if unit_id not in self._stays:
            rows = [
                (Stay(m.start, m.end, v.capacity_w, m.joined_position, m.left_position), v.start, v.end)
                for m in self._of_unit[unit_id]
                for v in self._valid[m.asset_id]
            ]
            self._stays[unit_id] = stays_of(rows)
        return self._stays[unit_id]
