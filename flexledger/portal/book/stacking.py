"""A book's events where awards share a unit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from flexledger.core.calendar import Span, format_interval, intersect
from flexledger.core.errors import Problem, quote
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations.recorded import InstructionDraft
from flexledger.dispatch.queries import instructions
from flexledger.registry.models import Unit
from flexledger.rules import stacking
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import Award, GroupMember
from flexledger.trades.operations.overlaps import STACK_THEM
from flexledger.trades.queries.awards import units_by_award
from flexledger.trades.queries.overlaps import holdings_on


def merged(drafts: Sequence[InstructionDraft], cautions: list[Problem]) -> list[InstructionDraft]:
    """Where events of stacked awards with the same units overlap, they become one event of the award stored first.

    Any other overlap is left for dispatch to refuse.
    """
    stacked = {a.ref: a for a in Award.objects.filter(is_stacked=True).among("ref", {draft.award for draft in drafts})}
    units = {key: frozenset(found) for key, found in units_by_award(a.id for a in stacked.values()).items()}
    found, alike = [], defaultdict(list)
    for draft in drafts:
        if award := stacked.get(draft.award):
            way = draft.utilisation.dispatched_w > 0
            alike[units[award.id], way, stacking.is_restore(award.scheme)].append(draft)
        else:
            found.append(draft)
    for own in alike.values():
        own.sort(key=lambda draft: stacked[draft.award].id)
        for event, (first, *others) in stacking.as_one_event_a_minute((draft.utilisation, draft) for draft in own):
            found.append(InstructionDraft(place=first.place, award=first.award, utilisation=event))
            cause = f"for {format_interval(event)} it is part of one event of award {quote(first.award)}"
            cautions += [Problem(other.place, cause) for other in others]
    return found


def events_in_others_windows(
    places: dict[str, str], *, during: Span, first_award_id: int, first_event_id: int
) -> Iterator[Problem]:
    """Once a book is stored: where it has put one award's event in a window that another award holds on the unit.

    `places` are those of its awards, by ref. The ids are the first that it used, since what was there before stands.
    """
    members = GroupMember.objects.filter(group__award__ref__among=list(places))
    unit_ids = set(members.values_list("unit_id", flat=True))
    held = holdings_on(unit_ids, during=during)
    ids = {holding: key for key, holding in held.items()}
    rivals = {
        ids[holding]: found
        for holding, others in stacking.neighbours(held.values()).items()
        if (found := [other for other in others if other.windows and holding.excludes(other)])
    }
    groups = dict(Award.objects.filter(id__among=list(rivals)).values_list("dispatch_group", "id"))
    paid = instructions.standing(Stretch(*during)).exclude(kind__in=Instruction.UNPAID)
    for group_id, rows in instructions.by_group(paid, groups).items():
        holding = held[groups[group_id]]
        for other in rivals[ids[holding]]:
            is_new = ids[other] >= first_award_id
            events = ((row.start, row.end) for row in rows if is_new or row.id >= first_event_id)
            if clash := intersect(events, ((w.start, w.end) for w in other.windows)):
                unit = Unit.objects.get(id=min(holding.unit_ids & other.unit_ids))
                cause = (
                    f"for {format_interval(Span(*clash[0]))} unit {quote(unit.ref)} has an event of award "
                    f"{quote(holding.ref)} in a window of award {quote(other.ref)}; {STACK_THEM}"
                )
                yield Problem(places.get(holding.ref) or places[other.ref], cause, "sold-twice")
