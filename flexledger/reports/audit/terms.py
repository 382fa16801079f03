"""An award's terms at a position in the market chain, worked out from the events before it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from flexledger.core.calendar import Month, to_minute
from flexledger.dispatch.delivery.transports import is_sent_when_raised
from flexledger.dispatch.events import availability, instructions, signals
from flexledger.dispatch.models import Instruction, Signal
from flexledger.eventlog.schema import Recorded
from flexledger.registry.events import ProviderStatusChanged
from flexledger.reports.audit.members import Members
from flexledger.rules import schemes
from flexledger.rules.dispatch import outages
from flexledger.rules.dispatch.assessment import Instructed
from flexledger.rules.members import Capacity, within_capacity
from flexledger.rules.payments.case import Notice, Terms, Utilisation, Window
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.stacking import Holding
from flexledger.trades.events import AcceptedWindow, AwardEnded, AwardMade, AwardStacked, WeekDecided

KINDS = (
    *(AwardMade, AwardEnded, AwardStacked, WeekDecided, signals.SignalRaised, signals.SignalSent),
    *(instructions.InstructionRecorded, instructions.InstructionIssued),
    *(instructions.InstructionChanged, instructions.InstructionRuledUnsent),
    *(availability.UnavailabilityRecorded, availability.UnavailabilityNotified, availability.UnavailabilityChanged),
    *(availability.UnitStopped, availability.UnitRestored, availability.ProvingTestDecided, ProviderStatusChanged),
)


@dataclass
class _Call:
    instructed: Instructed
    is_paid: bool = True
    has_passed: bool | None = None

    def change(self, **facts: Any) -> None:
        self.instructed = self.instructed._replace(**facts)

    def note_sent(self, at: datetime, signal: signals.SignalRaised) -> None:
        if signal.cause in Signal.STARTS and to_minute(signal.ends_at) > self.instructed.sent_until:
            self.change(sent_at=self.instructed.sent_at or at, sent_until=to_minute(signal.ends_at))


@dataclass
class _Notice:
    notice: Notice
    state: str
    notified_at: datetime
    changed_at: datetime


@dataclass
class _Stop:
    start: int
    restored: int | None = None


@dataclass
class _Group:
    award: AwardMade
    windows: list[Window]
    calls: list[_Call] = field(default_factory=list)
    notices: list[_Notice] = field(default_factory=list)


def _windows(given: list[AcceptedWindow]) -> list[Window]:
    return [Window(to_minute(w.starts_at), to_minute(w.ends_at), w.capacity_w, w.price_e4) for w in given]


def _holding(group: _Group, paid: Stretch) -> Holding:
    award, windows = group.award, [w for w in group.windows if w.start < paid.end and w.end > paid.start]
    return Holding(award.ref, frozenset(award.unit_ids), award.scheme, bool(award.is_stacked), False, windows)


class Contracts:
    """Give it the market's events in order, and ask it for terms at any point."""

    def __init__(self, members: Members) -> None:
        self._members = members
        self.by_award: dict[int, _Group] = {}
        self._groups: dict[int, _Group] = {}
        self._groups_of_unit: dict[int, list[_Group]] = defaultdict(list)
        self._stops_of_unit: dict[int, list[_Stop]] = defaultdict(list)
        self._calls: dict[int, _Call] = {}
        self._signals: dict[int, signals.SignalRaised] = {}
        self._notices: dict[int, _Notice] = {}
        self._stops: dict[int, _Stop] = {}
        self._statuses: dict[int, list[tuple[datetime, str]]] = defaultdict(list)

    def apply(self, record: Recorded[Any]) -> None:
        match e := record.event:
            case AwardMade():
                group = _Group(e, _windows(e.windows) if e.is_firm else [])
                self.by_award[e.award_id] = self._groups[e.dispatch_group_id] = group
                for unit_id in e.unit_ids:
                    self._groups_of_unit[unit_id].append(group)
            case AwardEnded():
                group, end = self.by_award[e.award_id], to_minute(e.ends_at)
                group.windows = [replace(w, end=min(w.end, end)) for w in group.windows if w.start < end]
            case AwardStacked():
                group = self.by_award[e.award_id]
                group.award = replace(group.award, is_stacked=True)
            case WeekDecided():
                self.by_award[e.award_id].windows += _windows(e.windows)
            case instructions.InstructionRecorded() | instructions.InstructionIssued():
                self._add_call(e)
            case instructions.InstructionChanged():
                call = self._calls[e.instruction_id]
                call.change(
                    utilisation=replace(call.instructed.utilisation, end=to_minute(e.ends_at)),
                    stands=call.instructed.stands and e.state != "stood-down",
                )
            case instructions.InstructionRuledUnsent() if e.sent_until:
                self._calls[e.instruction_id].change(sent_until=to_minute(e.sent_until))
            case instructions.InstructionRuledUnsent():
                self._calls[e.instruction_id].change(stands=False)
            case signals.SignalRaised():
                self._signals[e.signal_id] = e
                if is_sent_when_raised(e):
                    self._calls[e.instruction_id].note_sent(record.recorded_at, e)
            case signals.SignalSent():
                signal = self._signals[e.signal_id]
                self._calls[signal.instruction_id].note_sent(e.sent_at, signal)
            case availability.UnavailabilityRecorded():
                given = Notice(to_minute(e.starts_at), to_minute(e.ends_at), e.remaining_w, not e.spares_events)
                state = e.state if isinstance(e, availability.UnavailabilityNotified) else "accepted"
                self._notices[e.unavailability_id] = _Notice(given, state, record.recorded_at, record.recorded_at)
                self._groups[e.dispatch_group_id].notices.append(self._notices[e.unavailability_id])
            case availability.UnavailabilityChanged():
                own = self._notices[e.unavailability_id]
                own.notice = replace(own.notice, end=to_minute(e.ends_at))
                own.state, own.changed_at = e.state, record.recorded_at
            case availability.UnitStopped():
                self._stops[e.stop_id] = _Stop(to_minute(e.starts_at))
                self._stops_of_unit[e.unit_id].append(self._stops[e.stop_id])
            case availability.UnitRestored():
                self._stops[e.stop_id].restored = to_minute(e.ends_at)
            case availability.ProvingTestDecided():
                self._calls[e.instruction_id].has_passed = e.has_passed
            case ProviderStatusChanged():
                self._statuses[e.provider_id].append((record.recorded_at, e.status))

    def _add_call(self, e: instructions.InstructionRecorded | instructions.InstructionIssued) -> None:
        whole = Utilisation(to_minute(e.starts_at), to_minute(e.ends_at), e.dispatched_w, e.price_e4)
        call = _Call(Instructed(whole))
        if isinstance(e, instructions.InstructionIssued):
            call.is_paid = e.kind not in Instruction.UNPAID
            call.change(
                utilisation=replace(whole, unpaid_w=e.unpaid_w, set_point_w=e.set_point_w),
                stands=e.state != "stood-down",
                is_restore=e.is_restore,
                notice_minutes=e.notice_minutes,
                sent_at=e.sent_at,
                sent_until=whole.end if e.sent_at else 0,
            )
        self._calls[e.instruction_id] = call
        if e.dispatch_group_id:
            self._groups[e.dispatch_group_id].calls.append(call)

    def terms(self, award_id: int, month: Month, rules_version: int) -> Terms:
        """Under the version of the rules that the result was made with."""
        group = self.by_award[award_id]
        scheme = schemes.named(group.award.scheme)
        scope = scheme.scope(month, group.award.parameters)
        events = [u for u in self._events(group, scope.needed) if scope.needed.start <= u.start < scope.needed.end]
        if rules_version < 2:  # Delivery was measured from the baseline alone.
            events = [replace(u, set_point_w=None) for u in events]
        notices = outages.case_notices(
            self._outages(group, rules_version),
            events,
            needed=scope.needed,
            lowers_events=scheme.notices_lower_events,
            withholds_in_events=rules_version >= 2,
        )
        windows = _holding(group, scope.paid).windows
        if rules_version >= 3 and any(w.price_e4 for w in windows):  # Before, all that was sold was paid for.
            windows = self._within_capacity(group, scope.paid)
        return Terms(scheme.name, group.award.parameters, windows, notices, events)

    def _within_capacity(self, group: _Group, paid: Stretch) -> list[Window]:
        units = group.award.unit_ids if group.award.is_stacked else ()
        near = {other.award.award_id: other for unit in units for other in self._groups_of_unit[unit]}
        own, others = _holding(group, paid), [_holding(other, paid) for other in near.values() if other is not group]
        stays = {key: self._members.stays(key) for each in (own, *others) for key in each.unit_ids}
        capacities = {key: Capacity.of(found) for key, found in stays.items() if found}
        return within_capacity(own, others, capacities, during=paid)

    def _events(self, group: _Group, near: Stretch) -> Iterator[Utilisation]:
        others = (other for unit in group.award.unit_ids for other in self._groups_of_unit[unit] if other is not group)
        displaced = {span for other in others for call in other.calls if (span := call.instructed.displaces())}
        step = schemes.named(group.award.scheme).step_minutes
        for call in group.calls:
            whole = call.instructed.utilisation
            if call.is_paid and whole.start < near.end and whole.end > near.start:
                yield from call.instructed.assessed(displaced=displaced, step_minutes=step)

    def _outages(self, group: _Group, rules_version: int) -> Iterator[outages.Outage]:
        """The first version of the rules paid during a rejected notice or a suspension, and as soon as a stop ended."""
        traded = group.award.traded
        minutes = outages.notice_minutes(traded.product) if traded and rules_version >= 2 else 0
        for own in group.notices:
            if own.state == "accepted":
                yield outages.Outage(own.notice, outages.NOTICE)
            elif own.state == "rejected" and rules_version >= 2:
                yield outages.of_rejected(
                    own.notice, notified_at=own.notified_at, rejected_at=own.changed_at, notice_minutes=minutes
                )
        for stop in (stop for unit_id in group.award.unit_ids for stop in self._stops_of_unit[unit_id]):
            yield outages.of_stop(stop.start, stop.restored, notice_minutes=minutes)
        if rules_version >= 2:
            yield from outages.of_statuses(self._statuses[group.award.provider_id], notice_minutes=minutes)
        tests = ((c.instructed.utilisation.end, c.has_passed) for c in group.calls if c.has_passed is not None)
        is_new = bool(traded and outages.starts_unproven(traded.product, is_traded=bool(traded.opportunity_id)))
        yield from outages.of_tests(sorted(tests), starts_unproven=is_new)
