"""What changed from one version of a statement to the next, and why."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from flexledger.core.series import GAP
from flexledger.core.text import count
from flexledger.rules.case import Case
from flexledger.rules.formats.result import LineDocument
from flexledger.settlement.calculation import Result, chargeable
from flexledger.settlement.cases import recorded_cases
from flexledger.settlement.events.oversight import LineChange
from flexledger.settlement.models import Amendment, AwardResult, Estimate, Revision, Statement
from flexledger.settlement.queries import statements

_ByLine = Mapping[tuple[str, str, str], str]


@dataclass(frozen=True)
class AwardChange:
    result: AwardResult
    before_pence: int
    why: list[str]
    lines: list[LineChange]

    @property
    def difference_pence(self) -> int:
        return self.result.total_pence - self.before_pence


def _differences(old: _ByLine, new: _ByLine, *, absent: str | None) -> list[LineChange]:
    return [
        LineChange(kind=key[0], start=key[1], end=key[2], before=old.get(key, absent), after=new.get(key, absent))
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    ]


def line_changes(before: Sequence[LineDocument], after: Sequence[LineDocument]) -> list[LineChange]:
    old, new = ({(line.kind, line.start, line.end): line.amount for line in lines} for lines in (before, after))
    return _differences(old, new, absent=None)


def energy_changes(before: Result | None, after: Result) -> list[LineChange]:
    """In the MWh that can be charged for. Each one's kind is the name of the line's field."""
    return _differences(chargeable(before), chargeable(after), absent="0")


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


class _Decisions:
    """What staff had decided about a provider's awards when a statement was issued."""

    def __init__(self, statement: Statement) -> None:
        approved = {"provider_id": statement.provider_id, "state": "approved", "position__lt": statement.id}
        self.by_award: dict[int | None, list[tuple[int, str]]] = defaultdict(list)
        for row in Amendment.objects.filter(**approved).exclude(kind=Amendment.Kind.ADJUSTMENT).order_by("id"):
            text = f"staff decided to {row.get_kind_display().lower()}: {row.reason}"
            self.by_award[row.award_id].append((row.position, text))
        for revision in Revision.objects.filter(month=statement.month, **approved).order_by("id"):
            text = f"staff approved the change: {revision.reason}"
            self.by_award[revision.award_id].append((revision.position, text))
        estimates = Estimate.objects.filter(unit__provider_id=statement.provider_id).order_by("id")
        columns = ("unit__dispatch_groups__award", "id", "readings", "unit__ref", "reason")
        for award_id, position, readings, ref, reason in estimates.values_list(*columns):
            text = f"staff estimated {count(readings, 'reading')} of unit {ref}: {reason}"
            self.by_award[award_id].append((position, text))

    def between(self, old: AwardResult, new: AwardResult) -> list[str]:
        return [text for position, text in self.by_award[new.award_id] if old.id < position <= new.id]


def changes_in(statement: Statement) -> list[AwardChange]:
    """Since the version before. The first has none."""
    previous = Statement.objects.filter(superseded_by=statement.id).first()
    if previous is None:
        return []
    news = list(statements.results_in(statement).filter(id__gt=previous.id))
    olds = {row.award_id: row for row in statements.results_in(previous).filter(superseded_by__lt=statement.id)}
    was, now = statements.settled_events(olds.values()), statements.settled_events(news)
    old_cases, new_cases = (recorded_cases(each[key] for key in was.keys() & now.keys()) for each in (was, now))
    decisions, changes = _Decisions(statement), []
    for new in news:
        key, old = new.award_id, olds.get(new.award_id)
        if new.is_held:
            why = [f"it is held: {new.hold_reason}"]
        elif old is None or old.is_held:
            why = ["it is no longer held" if old else "it is new to this statement"]
        else:
            why = [*_input_changes(old_cases[key], new_cases[key]), *decisions.between(old, new)]
        lines = line_changes(*(each[key].lines if key in each else [] for each in (was, now)))
        changes.append(AwardChange(new, old.total_pence if old else 0, why or ["its recovery check changed"], lines))
    return changes
