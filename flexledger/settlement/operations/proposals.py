"""Which new results stand by themselves, and which are put to staff as a revision."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import msgspec

from flexledger.core.calendar import Month
from flexledger.eventlog.schema import Event
from flexledger.settlement.calculation import Result, chargeable, is_same_money, substance, total_pence
from flexledger.settlement.counting import Figures
from flexledger.settlement.events.oversight import LineChange, RevisionDecided, RevisionProposed
from flexledger.settlement.events.statements import AwardHeld, AwardSettled
from flexledger.settlement.models import Estimate, Revision
from flexledger.settlement.queries.changes import energy_changes, line_changes, lines_of, why_changed

Cause, State = Revision.Cause, Revision.State


@dataclass(frozen=True)
class AwardMonth:
    """Where one award's month stands, and what it would now come to."""

    standing: Result | None
    figures: Figures
    revisions: list[Revision]

    @property
    def waiting(self) -> Revision | None:
        return next((row for row in self.revisions if row.state == State.WAITING), None)


@dataclass(frozen=True)
class Outcome:
    """What is to stand of an award's month until staff decide."""

    award: AwardMonth
    kept: Result | None
    has_late_history: bool = False

    @property
    def is_new(self) -> bool:
        old, new = self.award.standing, self.kept
        if old is None or new is None:
            return new is not None
        if isinstance(old, AwardSettled) and isinstance(new, AwardSettled) and old.rules_version != new.rules_version:
            # New rules may set out the same figures differently, which is no reason to reissue them.
            return _figures(old) != _figures(new)
        return substance(old) != substance(new)


def _figures(result: AwardSettled) -> object:
    lines = [
        (line.kind, line.start, line.end, line.amount, line.missing_minutes, line.silent_share, line.estimated_minutes)
        for line in result.lines
    ]
    return lines, chargeable(result), result.needs_review, result.rebounds


def _changes(before: Result | None, after: Result) -> list[LineChange]:
    return line_changes(lines_of(before), lines_of(after)) + energy_changes(before, after)


def shows(revision: Revision, before: Result | None, after: Result) -> bool:
    """Whether these are the amounts that staff were shown in it."""
    shown = revision.before_pence, revision.after_pence, msgspec.convert(revision.lines, list[LineChange])
    return shown == (total_pence(before), total_pence(after), _changes(before, after))


def _differs(outcome: Outcome) -> bool:
    """A hold leaves the amount unknown, so it differs even from a settlement of nothing."""
    full = outcome.award.figures.in_full
    if isinstance(full, AwardHeld):
        return isinstance(outcome.kept, AwardSettled)
    return not is_same_money(full, outcome.kept)


def _has_estimate_since(revision: Revision) -> bool:
    month = Month.parse(revision.month)
    entered = Estimate.standing().filter(id__gt=revision.position, unit__dispatch_groups__award=revision.award_id)
    return entered.filter(starts_at__lt=month.ends_at, ends_at__gt=month.starts_at).exists()


def _was_shown(outcome: Outcome) -> bool:
    figures, revisions = outcome.award.figures, outcome.award.revisions
    if not revisions or revisions[-1].state == State.APPROVED:
        return False
    if revisions[-1].state == State.REJECTED and _has_estimate_since(revisions[-1]):
        return False  # Staff have asked again, even if for the same amount.
    return any(shows(revisions[-1], outcome.kept, each) for each in (figures.in_full, figures.as_rejected) if each)


def _overtaken(revision: Revision, outcome: Outcome) -> RevisionDecided:
    is_held = isinstance(outcome.award.figures.in_full, AwardHeld)
    return RevisionDecided(
        provider_id=revision.provider_id,
        revision_id=revision.id,
        state=State.OVERTAKEN.value,
        reason="the award is held" if is_held else "it no longer changes the amount",
    )


def _proposed(outcome: Outcome, why: list[str], *, is_invoiced: bool) -> RevisionProposed:
    """In an open month only the provider's corrections, late readings and late history wait for staff."""
    figures, full = outcome.award.figures, outcome.award.figures.in_full
    return RevisionProposed(
        provider_id=full.provider_id,
        revision_id=0,
        award_id=full.award_id,
        month=full.month,
        cause=Cause.AFTER_INVOICE.value if is_invoiced else figures.cause or Cause.LATE.value,
        before_pence=total_pence(outcome.kept),
        after_pence=total_pence(full),
        lines=_changes(outcome.kept, full),
        corrections=figures.corrections,
        why=[*why, "its baseline uses history that came after the cut-off"] if outcome.has_late_history else why,
    )


def revision_events(outcomes: Sequence[Outcome], *, is_invoiced: bool) -> list[Event]:
    """Put the difference between what stands and everything stored before staff, unless they have seen it."""
    moot = [_overtaken(each.award.waiting, each) for each in outcomes if each.award.waiting and not _differs(each)]
    unseen = [each for each in outcomes if _differs(each) and not _was_shown(each)]
    why = why_changed([(each.kept, each.award.figures.in_full) for each in unseen], held="it would be held")
    return [*moot, *(_proposed(e, why[e.award.figures.in_full.award_id], is_invoiced=is_invoiced) for e in unseen)]


def numbered(events: Sequence[Event]) -> Iterator[Event]:
    """With an id for each new revision. Hold the market's lock."""
    ids = count(Revision.objects.next_id())
    for event in events:
        yield msgspec.structs.replace(event, revision_id=next(ids)) if isinstance(event, RevisionProposed) else event
