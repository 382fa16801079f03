"""An award's terms at a position in the market chain, worked out from the events before it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from flexledger.core.calendar import END_OF_TIME, Month, subtract, to_minute
from flexledger.dispatch.events import availability, instructions, signals
from flexledger.dispatch.models import Signal
from flexledger.eventlog.schema import Recorded
from flexledger.rules import schemes
from flexledger.rules.case import Notice, Terms, Utilisation, Window
from flexledger.rules.dispatch.assessment import assessed_from, assessed_parts
from flexledger.rules.products import PRODUCTS
from flexledger.rules.scope import Stretch
from flexledger.trades.events import AcceptedWindow, AwardEnded, AwardMade, WeekDecided

KINDS = (
    *(AwardMade, AwardEnded, WeekDecided, signals.SignalRaised, signals.SignalSent),
    *(instructions.InstructionRecorded, instructions.InstructionIssued),
    *(instructions.InstructionChanged, instructions.InstructionRuledUnsent),
    *(availability.UnavailabilityRecorded, availability.UnavailabilityNotified, availability.UnavailabilityChanged),
    *(availability.UnitStopped, availability.UnitRestored, availability.ProvingTestDecided),
)


@dataclass
class _Call:
    start: int
    end: int
    dispatched_w: int
    price_e4: int
    unpaid_w: int = 0
    is_paid: bool = True
    stands: bool = True
    is_restore: bool = False
    notice_minutes: int | None = None
    sent_at: datetime | None = None
    sent_until: int = 0
    has_passed: bool | None = None

    def note_sent(self, at: datetime, signal: signals.SignalRaised) -> None:
        if signal.cause in Signal.STARTS and to_minute(signal.ends_at) > self.sent_until:
            self.sent_at, self.sent_until = self.sent_at or at, to_minute(signal.ends_at)

    def as_sent(self) -> tuple[Utilisation, int] | None:
        """As much as the provider was sent, and the first minute of which it had notice."""
        if not self.stands:
            return None
        whole = Utilisation(self.start, self.end, self.dispatched_w, self.price_e4, self.unpaid_w)
        if self.notice_minutes is None:
            return whole, self.start
        if self.sent_at is None:
            return None
        first = assessed_from(sent_at=self.sent_at, notice_minutes=self.notice_minutes, is_restore=self.is_restore)
        return replace(whole, end=min(self.end, self.sent_until)), first

    def displaces(self) -> tuple[int, int] | None:
        if not (self.is_restore and (sent := self.as_sent())):
            return None
        start = max(self.start, to_minute(self.sent_at)) if self.sent_at else self.start
        return (start, sent[0].end) if start < sent[0].end else None


@dataclass
class _Outage:
    start: int
    end: int
    remaining_w: int | None = None
    spares_events: bool = False
    counts: bool = True


@dataclass
class _Group:
    award: AwardMade
    windows: list[Window]
    calls: list[_Call] = field(default_factory=list)
    notices: list[_Outage] = field(default_factory=list)


def _windows(given: list[AcceptedWindow]) -> list[Window]:
    return [Window(to_minute(w.starts_at), to_minute(w.ends_at), w.capacity_w, w.price_e4) for w in given]


class Contracts:
    """Give it the market's events in order, and ask it for terms at any point."""

    def __init__(self) -> None:
        self.by_award: dict[int, _Group] = {}
        self._groups: dict[int, _Group] = {}
        self._groups_of_unit: dict[int, list[_Group]] = defaultdict(list)
        self._stops_of_unit: dict[int, list[_Outage]] = defaultdict(list)
        self._calls: dict[int, _Call] = {}
        self._signals: dict[int, signals.SignalRaised] = {}
        self._notices: dict[int, _Outage] = {}
        self._stops: dict[int, _Outage] = {}

    def apply(self, record: Recorded[Any]) -> None:
        match e := record.event:
            case AwardMade():
                group = _Group(e, [] if e.traded and e.traded.is_weekly else _windows(e.windows))
                self.by_award[e.award_id] = self._groups[e.dispatch_group_id] = group
                for unit_id in e.unit_ids:
                    self._groups_of_unit[unit_id].append(group)
            case AwardEnded():
                group, end = self.by_award[e.award_id], to_minute(e.ends_at)
                group.windows = [replace(w, end=min(w.end, end)) for w in group.windows if w.start < end]
            case WeekDecided():
                self.by_award[e.award_id].windows += _windows(e.windows)
            case instructions.InstructionRecorded() | instructions.InstructionIssued():
                self._add_call(e)
            case instructions.InstructionChanged():
                call = self._calls[e.instruction_id]
                call.end, call.stands = to_minute(e.ends_at), call.stands and e.state != "stood-down"
            case instructions.InstructionRuledUnsent():
                self._calls[e.instruction_id].stands = False
            case signals.SignalRaised():
                self._signals[e.signal_id] = e
                if e.method == "poll":
                    self._calls[e.instruction_id].note_sent(record.recorded_at, e)
            case signals.SignalSent():
                signal = self._signals[e.signal_id]
                self._calls[signal.instruction_id].note_sent(e.sent_at, signal)
            case availability.UnavailabilityRecorded():
                notice = _Outage(to_minute(e.starts_at), to_minute(e.ends_at), e.remaining_w)
                if isinstance(e, availability.UnavailabilityNotified):
                    notice.spares_events, notice.counts = e.spares_events, e.state == "accepted"
                self._notices[e.unavailability_id] = notice
                self._groups[e.dispatch_group_id].notices.append(notice)
            case availability.UnavailabilityChanged():
                notice = self._notices[e.unavailability_id]
                notice.end, notice.counts = to_minute(e.ends_at), e.state == "accepted"
            case availability.UnitStopped():
                self._stops[e.stop_id] = _Outage(to_minute(e.starts_at), END_OF_TIME, spares_events=True)
                self._stops_of_unit[e.unit_id].append(self._stops[e.stop_id])
            case availability.UnitRestored():
                self._stops[e.stop_id].end = to_minute(e.ends_at)
            case availability.ProvingTestDecided():
                self._calls[e.instruction_id].has_passed = e.has_passed

    def _add_call(self, e: instructions.InstructionRecorded | instructions.InstructionIssued) -> None:
        call = _Call(to_minute(e.starts_at), to_minute(e.ends_at), e.dispatched_w, e.price_e4)
        if isinstance(e, instructions.InstructionIssued):
            call.is_paid, call.stands = e.kind not in ("proving", "test"), e.state != "stood-down"
            call.is_restore, call.notice_minutes, call.unpaid_w = e.is_restore, e.notice_minutes, e.unpaid_w
            call.sent_at, call.sent_until = e.sent_at, call.end if e.sent_at else 0
        self._calls[e.instruction_id] = call
        if e.dispatch_group_id:
            self._groups[e.dispatch_group_id].calls.append(call)

    def terms(self, award_id: int, month: Month) -> Terms:
        group = self.by_award[award_id]
        scheme = schemes.named(group.award.scheme)
        scope = scheme.scope(month, group.award.parameters)
        events = [u for u in self._events(group, scope.needed) if scope.needed.start <= u.start < scope.needed.end]
        reach = Stretch(scope.needed.start, max([scope.needed.end, *(u.end for u in events)]))
        notices = []
        for outage in self._outages(group):
            spans = [(max(outage.start, reach.start), min(outage.end, reach.end))]
            if scheme.notices_lower_events and outage.spares_events:
                spans = subtract(spans, ((u.start, u.end) for u in events))
            notices += [Notice(start, end, outage.remaining_w) for start, end in spans if start < end]
        windows = [w for w in group.windows if w.start < scope.paid.end and w.end > scope.paid.start]
        return Terms(scheme.name, group.award.parameters, windows, notices, events)

    def _events(self, group: _Group, near: Stretch) -> Iterator[Utilisation]:
        others = (other for unit in group.award.unit_ids for other in self._groups_of_unit[unit] if other is not group)
        displaced = {span for other in others for call in other.calls if (span := call.displaces())}
        step = schemes.named(group.award.scheme).step_minutes
        for call in group.calls:
            if call.is_paid and call.start < near.end and call.end > near.start and (sent := call.as_sent()):
                if displaced or sent[1] > call.start:
                    yield from assessed_parts(sent[0], first_minute=sent[1], displaced=displaced, step_minutes=step)
                else:
                    yield sent[0]

    def _outages(self, group: _Group) -> Iterator[_Outage]:
        yield from (notice for notice in group.notices if notice.counts)
        traded = group.award.traded
        yield from (stop for unit_id in group.award.unit_ids for stop in self._stops_of_unit[unit_id])
        unproven_since = 0 if traded and traded.opportunity_id and PRODUCTS[traded.product].needs_proving else None
        for test in sorted((call for call in group.calls if call.has_passed is not None), key=lambda c: c.start):
            if unproven_since is None and not test.has_passed:
                unproven_since = test.end
            elif unproven_since is not None and test.has_passed:
                yield _Outage(unproven_since, test.end)
                unproven_since = None
        if unproven_since is not None:
            yield _Outage(unproven_since, END_OF_TIME)
