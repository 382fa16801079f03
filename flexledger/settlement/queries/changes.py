"""What changed from one version of a statement to the next, and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flexledger.core.series import GAP
from flexledger.core.text import count
from flexledger.rules.case import Case
from flexledger.rules.formats.result import LineDocument
from flexledger.settlement.events import AwardHeld
from flexledger.settlement.events.oversight import LineChange
from flexledger.settlement.models import Amendment, AwardResult, Estimate, Revision, Statement
from flexledger.settlement.queries import statements


@dataclass(frozen=True)
class AwardChange:
    result: AwardResult
    before_pence: int
    why: list[str]
    lines: list[LineChange]

    @property
    def difference_pence(self) -> int:
        return self.result.total_pence - self.before_pence


def line_changes(before: Sequence[LineDocument], after: Sequence[LineDocument]) -> list[LineChange]:
    old, new = ({(line.kind, line.start, line.end): line.amount for line in lines} for lines in (before, after))
    return [
        LineChange(kind=key[0], start=key[1], end=key[2], before=old.get(key), after=new.get(key))
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    ]


def _input_changes(old: Case, new: Case) -> Iterator[str]:
    for name, was, now in (
        ("event", old.terms.utilisations, new.terms.utilisations),
        ("window of availability", old.terms.windows, new.terms.windows),
        ("period of unavailability", old.terms.notices, new.terms.notices),
    ):
        for verb, found in (("added", set(now) - set(was)), ("removed", set(was) - set(now))):
            if found:
                noun, _, rest = name.partition(" ")
                yield " ".join(filter(None, [count(len(found), noun), rest, verb]))
    for before, after in zip(old.units, new.units, strict=True):
        filled = corrected = moved = 0
        for u in set(old.terms.utilisations) & set(new.terms.utilisations):
            had, has = (unit.metered.by_minute(u.start, u.end) for unit in (before, after))
            filled += int(((had == GAP) & (has != GAP)).sum())
            corrected += int(((had != GAP) & (had != has)).sum())
            moved += int((before.baseline.by_minute(u.start, u.end) != after.baseline.by_minute(u.start, u.end)).sum())
        for minutes, what in (
            (filled, "readings arrived"),
            (corrected, "readings corrected"),
            (moved, "baseline changed"),
        ):
            if minutes:
                yield f"{what} for {count(minutes, 'minute')} of unit {after.ref}"


def _decisions(result: AwardResult, since: int) -> Iterator[str]:
    between = {"award_id": result.award_id, "position__gt": since, "position__lte": result.id, "state": "approved"}
    for amendment in Amendment.objects.filter(**between).exclude(kind=Amendment.Kind.ADJUSTMENT).order_by("id"):
        yield f"staff decided to {amendment.get_kind_display().lower()}: {amendment.reason}"
    for revision in Revision.objects.filter(month=result.month, **between).order_by("id"):
        yield f"staff approved the change: {revision.reason}"
    estimates = Estimate.objects.filter(id__gt=since, id__lt=result.id, unit__dispatch_groups__award=result.award_id)
    for estimate in estimates.select_related("unit").order_by("id"):
        yield f"staff estimated {count(estimate.readings, 'reading')} of unit {estimate.unit.ref}: {estimate.reason}"


def _why(old: AwardResult | None, new: AwardResult) -> list[str]:
    if isinstance(event := statements.event_of(new), AwardHeld):
        return [f"it is held: {event.reason}"]
    if old is None or old.is_held:
        return ["it is no longer held" if old else "it is new to this statement"]
    found = [*_input_changes(statements.case_of(old), statements.case_of(new)), *_decisions(new, old.id)]
    return found or ["its recovery check changed"]


def changes_in(statement: Statement) -> list[AwardChange]:
    """Since the version before. The first has none."""
    previous = Statement.objects.filter(superseded_by=statement.id).first()
    if previous is None:
        return []
    new = list(statements.results_in(statement).filter(id__gt=previous.id))
    olds = {row.award_id: row for row in statements.results_in(previous).filter(superseded_by__lt=statement.id)}
    changes = []
    for result in new:
        old = olds.get(result.award_id)
        lines = line_changes(statements.lines_of(old) if old else [], statements.lines_of(result))
        changes.append(AwardChange(result, old.total_pence if old else 0, _why(old, result), lines))
    return changes
