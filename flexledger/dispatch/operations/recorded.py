"""Instructions and notices that come in a book."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count

from flexledger.core.calendar import format_interval, from_minute, overlaps
from flexledger.core.errors import Problem, Unknown, quote
from flexledger.core.inputs import checked
from flexledger.core.values import Ref
from flexledger.dispatch.events.availability import UnavailabilityRecorded
from flexledger.dispatch.events.imported import DispatchesImported, DispatchRow
from flexledger.dispatch.events.instructions import InstructionRecorded
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.outages import notices_by_group
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Draft, Objections
from flexledger.rules import schemes
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Notice, Utilisation
from flexledger.trades.models import Award, GroupMember
from flexledger.trades.queries import awards as trades


@dataclass(frozen=True, kw_only=True)
class InstructionDraft(Draft):
    award: Ref
    utilisation: Utilisation

    def problems(self) -> Iterator[Problem]:
        if not 0 < self.utilisation.end - self.utilisation.start <= MAX_UTILISATION_MINUTES:
            yield Problem("end", "must be after the start, by no more than 31 days")


@dataclass(frozen=True, kw_only=True)
class NoticeDraft(Draft):
    award: Ref
    notice: Notice

    def problems(self) -> Iterator[Problem]:
        if self.notice.end <= self.notice.start:
            yield Problem("end", "must be after the start")
        if (self.notice.remaining_w or 0) < 0:
            yield Problem("remaining_mw", "must not be negative")


@checked
def record_instructions(*, drafts: Sequence[InstructionDraft], by: Actor, now: datetime) -> int:
    """Record instructions given outside the portal, and give the number that were new."""
    with log.locked(log.MARKET):
        awards = trades.awards_by_ref(draft.award for draft in drafts)
        group_ids = [award.dispatch_group.id for award in awards.values()]
        stored = instructions.by_group(instructions.payable(), group_ids)
        # Voided ones too, or loading the book again would bring them back.
        known = {(row.group_id, row.as_rule()) for row in Instruction.objects.among("group_id", group_ids)}
        objections = Objections()
        new: dict[Award, list[InstructionDraft]] = defaultdict(list)
        for draft in drafts:
            if draft.award not in awards:
                objections.add(draft, f"unknown award {quote(draft.award)}")
            elif not (draft.utilisation.dispatched_w or schemes.named(awards[draft.award].scheme).has_set_points):
                objections.add(draft, "dispatches nothing, so no delivery could be measured against it")
            elif (awards[draft.award].dispatch_group.id, draft.utilisation) not in known:
                new[awards[draft.award]].append(draft)
        for award, own in new.items():
            earlier = [row.as_rule() for row in stored[award.dispatch_group.id]]
            for index, cause in schemes.named(award.scheme).objections([*earlier, *(d.utilisation for d in own)]):
                if index >= len(earlier):
                    objections.add(own[index - len(earlier)], cause)
        _object_to_double_calls(new, objections)
        objections.refuse_if_any()
        ids = count(Instruction.objects.next_id())
        events = [
            InstructionRecorded(
                provider_id=award.provider_id,
                instruction_id=next(ids),
                dispatch_group_id=award.dispatch_group.id,
                starts_at=from_minute(u.start),
                ends_at=from_minute(u.end),
                dispatched_w=u.dispatched_w,
                price_e4=u.price_e4,
            )
            for award, own in new.items()
            for u in sorted((draft.utilisation for draft in own), key=lambda u: u.start)
        ]
        log.append(events, by=by, at=now)
    return len(events)


def _object_to_double_calls(new: dict[Award, list[InstructionDraft]], objections: Objections) -> None:
    """A unit follows one instruction in any minute, or the same delivery would be paid for twice."""
    drafts = {award.dispatch_group.id: own for award, own in new.items()}
    units = set(GroupMember.objects.filter(group_id__among=set(drafts)).values_list("unit_id", flat=True))
    sharing = GroupMember.objects.filter(unit_id__among=units).order_by("id")
    members = list(sharing.values_list("group_id", "group__award__ref", "unit__ref"))
    # As instructed, whether or not all of it is assessed.
    stored = instructions.by_group(instructions.standing(), (group_id for group_id, _, _ in members))
    calls: dict[str, list[InstructionDraft]] = defaultdict(list)
    for group_id, ref, unit in members:
        calls[unit] += [InstructionDraft(award=ref, utilisation=row.as_rule()) for row in stored[group_id]]
        calls[unit] += drafts.get(group_id, ())
    unanswered = {id(draft) for own in new.values() for draft in own}
    for unit, own in calls.items():
        for later, earlier in overlaps((call.utilisation, call) for call in own):
            draft, other = (later, earlier) if id(later) in unanswered else (earlier, later)
            if id(draft) in unanswered:
                unanswered.remove(id(draft))
                source = other.place or "already stored"
                rival = f"the event {format_interval(other.utilisation)} of award {quote(other.award)} ({source})"
                objections.add(draft, f"overlaps {rival}; unit {quote(unit)} can follow only one instruction at a time")


@checked
def record_imported_rows(*, rows: Mapping[Ref, Sequence[DispatchRow]], by: Actor, now: datetime) -> None:
    """Keep, by the ref of an award of one unit, the rows that its windows and instructions came from."""
    with log.locked(log.MARKET):
        awards = trades.awards_by_ref(rows)
        if unknown := sorted(rows.keys() - awards.keys()):
            raise Unknown(f"unknown award {quote(unknown[0])}")
        units = trades.units_by_award(award.id for award in awards.values())
        events = [
            DispatchesImported(
                provider_id=award.provider_id, award_id=award.id, unit_id=units[award.id][0].id, rows=[*rows[award.ref]]
            )
            for award in map(awards.__getitem__, rows)
        ]
        log.append(events, by=by, at=now)


@checked
def record_unavailability(*, drafts: Sequence[NoticeDraft], by: Actor, now: datetime) -> int:
    """Record accepted notices, and give the number that were new."""
    with log.locked(log.MARKET):
        awards = trades.awards_by_ref(draft.award for draft in drafts)
        stored = notices_by_group(award.dispatch_group.id for award in awards.values())
        known = {(group_id, notice) for group_id, found in stored.items() for notice in found}
        objections, ids, events = Objections(), count(Unavailability.objects.next_id()), []
        for draft in drafts:
            award = awards.get(draft.award)
            if award is None:
                objections.add(draft, f"unknown award {quote(draft.award)}")
            elif (award.dispatch_group.id, draft.notice) not in known:
                known.add((award.dispatch_group.id, draft.notice))
                events.append(
                    UnavailabilityRecorded(
                        provider_id=award.provider_id,
                        unavailability_id=next(ids),
                        dispatch_group_id=award.dispatch_group.id,
                        starts_at=from_minute(draft.notice.start),
                        ends_at=from_minute(draft.notice.end),
                        remaining_w=draft.notice.remaining_w,
                        spares_events=not draft.notice.excuses,
                    )
                )
        objections.refuse_if_any()
        log.append(events, by=by, at=now)
    return len(events)
